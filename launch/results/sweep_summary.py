"""The tables that sum up a sweep, for the console, the page and LaTeX."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from launch.results.labels import Labels
from launch.results.sweep_differences import differences, verdict
from launch.results.sweep_metrics import FAULT_TIMES, METRICS
from launch.results.sweep_tables import Row, SeedMean, Summary, summarize, varied_keys
from launch.results.text_table import TextTable
from launch.scenario.links import NODE

_FEWER_SEEDS = "*"


class _Columns(NamedTuple):
    """One table's metrics. One table for all would not fit a terminal."""

    title: str
    headings: Mapping[str, str]  # by metric, as short as the console needs them
    main: Sequence[str] = ()  # those on which the schemes are compared


_TRAFFIC = _Columns(
    "Served by caches",
    {
        "traffic_offload": "offload %",
        "net_offload": "net of refills %",
        "supported_requests": "hit ratio %",
        "cost_reduction": "cost cut %",
    },
    ("traffic_offload", "supported_requests", "cost_reduction"),
)
_LATENCY = _Columns(
    "Latency of delivered requests",
    {f"latency_{key}_ms": f"{key} ms" for key in ("mean", "p50", "p95", "p99")},
    ("latency_mean_ms", "latency_p95_ms"),
)
_ESTIMATE = _Columns(
    "Estimated latency; there is none where a link is overloaded",
    {"estimated_latency_ms": "mean ms", "estimated_load": "fullest link %"},
    ("estimated_latency_ms",),
)
_FAILURES = _Columns(
    "Failures",
    {"failed_share": "failed requests %", "failed_byte_share": "failed bytes %"},
    ("failed_share", "failed_byte_share"),
)
_FAULTS = _Columns(
    "During faults",
    {"fault_latency_p99_ms": "p99 ms", "fault_failed_share": "failed %", "fault_offload": "offload %"},
    ("fault_latency_p99_ms", "fault_offload"),
)
_TIMES = _Columns(
    "Until users settle, and agents detect and recover",
    {name: f"{name.removesuffix('_seconds')} s" for name in FAULT_TIMES},
)


def figure(metric: str, value: SeedMean, sign: str = "") -> str:
    """A mean in the unit of its heading, with half of its interval."""
    unit, scale, size = METRICS[metric].unit, METRICS[metric].scale, abs(value.mean)
    whole = unit in ("", "ms") and (size >= 100 or not (size % 1 or value.margin))
    digits = 0 if whole else 2 if unit == "s" or (unit == "ms" and size < 1) else 1
    if (sign or "failed" in metric) and 0 < size * scale < 0.05:  # it must not read as none
        digits = min(1 - math.floor(math.log10(size * scale)), 6)
    margin = "" if value.margin is None else f" ±{value.margin * scale:,.{digits}f}"
    return f"{value.mean * scale:{sign},.{digits}f}{margin}"


def _difference(metric: str, value: SeedMean) -> str:
    word = verdict(metric, value)
    return word if word == "same" else figure(metric, value, "+") + f" {word}" * (value.margin is not None)


class SweepTables:
    """The tables include the `chosen` metrics. Without `labels`, their headings are the console's."""

    def __init__(
        self,
        rows: Sequence[Row],
        chosen: Sequence[str] = (),
        labels: Labels | None = None,
        most_rows: int = 60,
    ) -> None:
        self._rows, self._chosen, self._labels, self._most_rows = rows, chosen, labels, most_rows
        self._summary = summarize(rows)
        self._seeds = len({row.labels["seed"] for row in rows})

    def _has(self, metric: str) -> bool:
        return any(metric in group for group in self._summary.values())

    def _columns(self) -> Iterator[_Columns]:
        """Those of each table that has something to tell."""
        groups, traffic = self._summary.values(), dict(_TRAFFIC.headings)
        if all(group.get("net_offload") == group.get("traffic_offload") for group in groups):
            del traffic["net_offload"]
        failed = any(row.figures.get("failed") for row in self._rows)
        shown = [_TRAFFIC._replace(headings=traffic)]
        if self._has("latency_p50_ms"):
            shown.append(_LATENCY if failed else _LATENCY._replace(title="Latency; no request failed"))
        shown += [_ESTIMATE] * (self._has("estimated_latency_ms") or self._has("estimated_load"))
        shown += [_FAILURES] * failed + [_FAULTS, _TIMES] * self._has("faults")
        for columns in shown:
            yield columns._replace(
                main=[name for name in columns.headings if name in (*columns.main, *self._chosen)]
            )
        if others := [name for name in self._chosen if not any(name in each.headings for each in shown)]:
            headings = {name: f"{name} %" if METRICS[name].unit == "%" else name for name in others}
            yield _Columns("Other metrics", headings, others)

    def main_metrics(self) -> list[str]:
        return [name for columns in self._columns() for name in columns.main if self._has(name)]

    def _keys(self) -> list[str]:
        paths = ["scheme", *varied_keys(self._rows)]
        if self._labels is not None:
            return [self._labels.key(path, [row.labels[path] for row in self._rows]) for path in paths]
        ends = [path.rpartition(".")[2] for path in paths]
        return [end if ends.count(end) == 1 else path for end, path in zip(ends, paths, strict=True)]

    def _names(self, point: Sequence[str]) -> list[str]:
        return [*(point if self._labels is None else map(self._labels, point))]

    def _table(
        self, title: str, headings: Mapping[str, str], summary: Summary, write: Callable[[str, SeedMean], str]
    ) -> TextTable:
        def cell(metric: str, value: SeedMean | None) -> str:
            return "–" if value is None else write(metric, value) + _FEWER_SEEDS * (value.seeds < self._seeds)

        keys, notes = self._keys(), []
        shown = list(summary.items())[: self._most_rows]
        lines = [
            [*self._names(point), *(cell(name, group.get(name)) for name in headings)]
            for point, group in shown
        ]
        if any(text.endswith(_FEWER_SEEDS) for line in lines for text in line[len(keys) :]):
            notes.append(f"{_FEWER_SEEDS} Only some seeds have this figure.")
        if "settle_seconds" in headings and any(
            0 < row.figures.get("faults_settled", 0) < row.figures.get("faults", 0) for row in self._rows
        ):
            notes.append("The time to settle leaves out faults that have none; see faults_settled.")
        if more := len(summary) - len(shown):
            notes.append(f"{more:,} more rows are in {'summary' if write is figure else 'differences'}.csv.")
        names = headings.values() if self._labels is None else map(self._labels.metric, headings)
        return TextTable([*keys, *names], lines, len(keys), title, " ".join(notes))

    def _busiest_links(self) -> TextTable:
        """Where the seeds differ, this names the link that was the busiest most often."""
        names: dict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
        for row in self._rows:
            if row.status == "done" and row.busiest_link:
                names[row.setting][row.busiest_link] += 1
        summary = {point: self._summary[point] for point in names}
        table = self._table("The busiest link", {"busiest_link": "load %"}, summary, figure)
        lines = []
        for (*point, load), counts in zip(table.rows, names.values(), strict=False):
            [(name, count)] = counts.most_common(1)
            lines.append([*point, name + f" in {count} of {counts.total()} seeds" * (len(counts) > 1), load])
        *keys, load = table.header
        return table._replace(header=[*keys, "link", load], rows=lines, words=table.words + 1)

    def means(self) -> list[TextTable]:
        tables = [self._table(each.title, each.headings, self._summary, figure) for each in self._columns()]
        if any(NODE in row.busiest_link for row in self._rows):
            tables.append(self._busiest_links())
        key = (
            f"Means of {self._seeds} seeds, ± Student-t 95% intervals."
            if self._seeds > 1
            else "One seed, so no intervals."
        )
        return [tables[0].explained(key), *tables[1:]]

    def _differences(self, baseline: str) -> list[TextTable]:
        paired, [name] = differences(self._rows, baseline), self._names([baseline])
        tables = [
            self._table(
                f"{each.title.partition(';')[0]}: difference from {name}",
                {metric: each.headings[metric] for metric in each.main},
                paired,
                _difference,
            )
            for each in self._columns()
            if any(metric in group for metric in each.main for group in paired.values())
        ]
        key = "One seed cannot tell whether a lead is real."
        if self._seeds > 1:
            key = "Paired by seed. A lead is real if its 95% interval leaves out 0."
        return [*(table.explained(key) for table in tables[:1]), *tables[1:]]

    def all(self, baseline: str) -> list[TextTable]:
        return [*self.means(), *self._differences(baseline)]
