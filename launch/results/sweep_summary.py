"""The summary that `sweep` and `reproduce` print at the end."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from rich.console import RenderableType

from launch.results.summary import note_lines, plain, table
from launch.results.sweep_metrics import FAULT_TIMES, METRICS
from launch.results.sweep_tables import Row, SeedMean, Summary, summarize, sweep_notes, varied_keys
from launch.scenario.links import NODE

_MOST_ROWS = 60
_FEWER_SEEDS = "*"

# Each table's columns: a metric and its heading. One table would not fit a terminal.
_TRAFFIC = {
    "traffic_offload": "offload %",
    "net_offload": "net %",
    "supported_requests": "supported %",
    "cost_reduction": "cost cut %",
}
_LATENCY = {
    "latency_mean_ms": "mean ms",
    "latency_p50_ms": "p50 ms",
    "latency_p95_ms": "p95 ms",
    "latency_p99_ms": "p99 ms",
    "failed_share": "failed %",
}
_FAULTS = {
    "fault_latency_p99_ms": "p99 ms",
    "fault_failed_share": "failed %",
    "fault_offload": "offload %",
}
_TIMES = {name: f"{name.removesuffix('_seconds')} s" for name in FAULT_TIMES}


def _cell(metric: str, value: SeedMean | None, seeds: int) -> str:
    if value is None:
        return "–"
    unit, scale = METRICS[metric].unit, METRICS[metric].scale
    whole = unit in ("", "ms") and (value.mean >= 100 or not (value.mean % 1 or value.margin))
    digits = 0 if whole else 2 if unit == "s" or (unit == "ms" and value.mean < 1) else 1
    if metric.endswith("failed_share") and 0 < value.mean < 0.0005:  # it must not read as none
        digits = 1 - math.floor(math.log10(value.mean * scale))
    margin = "" if value.margin is None else f" ±{value.margin * scale:,.{digits}f}"
    return f"{value.mean * scale:,.{digits}f}{margin}{_FEWER_SEEDS * (value.seeds < seeds)}"


def _tables(summary: Summary, chosen: Sequence[str]) -> Iterator[tuple[str, Mapping[str, str]]]:
    """The title and the columns of each table that has something to tell."""
    groups = summary.values()
    traffic = dict(_TRAFFIC)
    if all(group.get("net_offload") == group.get("traffic_offload") for group in groups):
        del traffic["net_offload"]
    shown = [("", traffic)]
    if any("latency_p50_ms" in group or ("failed" in group and group["failed"].mean) for group in groups):
        shown.append(("Latency of delivered requests, and failures", _LATENCY))
    if any("faults" in group for group in groups):
        shown += [("During faults", _FAULTS), ("Until users settle, and agents detect and recover", _TIMES)]
    yield from shown
    if others := [name for name in chosen if not any(name in columns for _, columns in shown)]:
        yield "", {name: f"{name} %" if METRICS[name].unit == "%" else name for name in others}


def _busiest_links(rows: Sequence[Row], keys: Sequence[str], summary: Summary, seeds: int) -> RenderableType:
    """Where the seeds differ, this names the link that was the busiest most often."""
    names: dict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
    for row in rows:
        if row.status == "done" and row.busiest_link:
            names[tuple(value for key, value in row.labels.items() if key != "seed")][row.busiest_link] += 1
    lines = []
    for labels, counts in list(names.items())[:_MOST_ROWS]:
        [(name, count)] = counts.most_common(1)
        name += f" in {count} of {counts.total()} seeds" * (len(counts) > 1)
        lines.append([*labels, name, _cell("busiest_link", summary[labels].get("busiest_link"), seeds)])
    return table([*keys, "link", "load %"], lines, len(keys) + 1, "The busiest link")


def summary_parts(rows: Sequence[Row], chosen: Sequence[str] = ()) -> list[RenderableType]:
    """Tables of the means, which include the `chosen` metrics, and then the points' notes."""
    summary = summarize(rows)
    paths = varied_keys(rows)
    ends = [path.rpartition(".")[2] for path in paths]
    keys = ["scheme", *(end if ends.count(end) == 1 else path for end, path in zip(ends, paths, strict=True))]
    seeds = len({row.labels["seed"] for row in rows})
    one_scheme = bool(paths) and len({labels[0] for labels in summary}) == 1
    parts: list[RenderableType] = []
    incomplete = False
    for title, columns in _tables(summary, chosen):
        skipped = int(one_scheme and bool(parts))  # the first table has named it, and room is short
        lines = [
            [*labels[skipped:], *(_cell(name, group.get(name), seeds) for name in columns)]
            for labels, group in list(summary.items())[:_MOST_ROWS]
        ]
        incomplete |= any(cell.endswith(_FEWER_SEEDS) for line in lines for cell in line[-len(columns) :])
        parts.append(table([*keys[skipped:], *columns.values()], lines, len(keys) - skipped, title))
    if any(NODE in row.busiest_link for row in rows):
        parts.append(_busiest_links(rows, keys, summary, seeds))
    key = f"Means of {seeds} seeds, ± Student-t 95% intervals." if seeds > 1 else "One seed, so no intervals."
    if incomplete:
        key += f" {_FEWER_SEEDS} Only some seeds have this figure."
    if any(0 < row.figures.get("faults_settled", 0) < row.figures.get("faults", 0) for row in rows):
        key += " The time to settle leaves out faults that have none; see faults_settled."
    if len(summary) > _MOST_ROWS:
        key += f" {len(summary) - _MOST_ROWS:,} more rows are in summary.csv."
    key += " Offload is the byte hit ratio, and supported the hit ratio."
    return [*parts, plain(key, "dim"), *note_lines(sweep_notes(rows))]
