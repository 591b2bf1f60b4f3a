"""The two tables of a sweep: a row for each point, and means over the seeds."""

import csv
import math
import statistics
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from scipy.special import stdtrit

from launch.results.files import as_given, as_text, with_text_as_given, write_csv
from launch.results.notes import notes_of
from launch.results.report import Report, busiest_links
from launch.results.sweep_metrics import METRICS, metrics_of
from launch.telemetry.text import TIER_NAMES
from protocol.errors import InputError

if TYPE_CHECKING:
    from polars import DataFrame

SCENARIO = "scenario"  # the column that names each point's scenario, in a sweep of several
ROUNDING = 1e-9  # the tables keep ten digits
_BUSIEST = "busiest_link_name"


class Row(NamedTuple):
    """One point of a sweep, and what has become of it."""

    labels: dict[str, str]
    status: str  # "done", "failed" or "pending"
    figures: dict[str, float]
    error: str = ""
    notes: tuple[str, ...] = ()
    busiest_link: str = ""  # its name

    @property
    def setting(self) -> tuple[str, ...]:
        """Every label but the seed: the key of a `Summary`."""
        return tuple(value for key, value in self.labels.items() if key != "seed")


class SeedMean(NamedTuple):
    """A mean over seeds. `margin` is half of its Student-t 95% interval, and None for one seed."""

    seeds: int
    mean: float
    margin: float | None


Summary = dict[tuple[str, ...], dict[str, SeedMean]]
"""By the scheme and the value of each key, then by metric."""


def row_of(labels: dict[str, str], report: Report, error: str = "") -> Row:
    busiest = next((link["name"] for link in busiest_links(report)), "")
    status = "failed" if error else "done"
    return Row(labels, status, metrics_of(report), error, tuple(notes_of(report)), busiest)


def seed_mean(values: Sequence[float]) -> SeedMean:
    count = len(values)
    if count == 1:
        return SeedMean(1, values[0], None)
    margin = float(stdtrit(count - 1, 0.975)) * statistics.stdev(values) / math.sqrt(count)
    return SeedMean(count, statistics.fmean(values), margin)


def varied_keys(rows: Sequence[Row]) -> list[str]:
    return [key for key in rows[0].labels if key not in ("scheme", "seed")]


def summarize(rows: Iterable[Row]) -> Summary:
    samples: dict[tuple[str, ...], dict[str, list[float]]] = {}
    for row in rows:
        group = samples.setdefault(row.setting, {})
        for name, value in row.figures.items() if row.status == "done" else ():
            group.setdefault(name, []).append(value)
    return {
        labels: {name: seed_mean(values) for name, values in group.items()}
        for labels, group in samples.items()
    }


def _cell(value: float | None) -> str:
    return "" if value is None else f"{value:.10g}"


def _column(metric: str, keys: Collection[str]) -> str:
    """A metric's column in `points.csv`. If the key `faults` varies, the count of faults needs another."""
    return f"{metric}_count" if metric in keys else metric


def write_points(path: Path, rows: Sequence[Row]) -> None:
    def cells(row: Row) -> list[str]:
        numbers = [_cell(row.figures.get(name)) for name in METRICS]
        texts = map(as_text, (row.busiest_link, row.error))
        return [*map(as_text, row.labels.values()), row.status, *numbers, *texts]

    keys = rows[0].labels
    metrics = [_column(name, keys) for name in METRICS]
    write_csv(path, [*keys, "status", *metrics, _BUSIEST, "error"], map(cells, rows))


def read_points(path: Path) -> list[Row]:
    def row(cells: dict[str, str], keys: Sequence[str]) -> Row:
        labels = {name: as_given(cells[name]) for name in ("scheme", *keys)}
        found = {name: float(cell) for name in METRICS if (cell := cells.get(_column(name, keys)))}
        if not all(map(math.isfinite, found.values())):
            raise ValueError
        for prefix in ("", "fault_"):  # an older sweep has only the counts
            if found.get(f"{prefix}requests") and f"{prefix}failed" in found:
                share = found[f"{prefix}failed"] / found[f"{prefix}requests"]
                found.setdefault(f"{prefix}failed_share", share)
        # The tiers' shares leave a rest only since 0.3.0. Before, they were of the delivered bytes.
        rest = 1 - sum(found.get(f"{tier}_share", math.nan) for tier in TIER_NAMES)
        if found.get("failed") == 0 or rest > ROUNDING:
            found.setdefault("failed_byte_share", rest if found.get("failed") else 0.0)
        return Row(labels, cells["status"], found, cells["error"], busiest_link=cells.get(_BUSIEST, ""))

    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            names = next(csv.reader(file), [])
            keys = names[: names.index("seed") + 1]
            names[len(keys) :] = [_column(name, keys) for name in names[len(keys) :]]  # for an older sweep
            rows = [row(cells, keys) for cells in csv.DictReader(file, names, restval="")]
        if not rows:
            raise ValueError
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, csv.Error):
        raise InputError(
            f"{path} is not the table that a sweep wrote; resume the sweep to restore it"
        ) from None
    return rows


def points_frame(path: Path, keys: Collection[str]) -> "DataFrame":
    """`points.csv`. Each of the varied `keys` is a column of numbers if all its values are."""
    import polars as pl

    metrics = [_column(name, keys) for name in METRICS]
    texts = "scheme", SCENARIO, "status", _BUSIEST, "error"
    types = dict.fromkeys(metrics, pl.Float64) | dict.fromkeys(texts, pl.String)
    table = pl.read_csv(path.read_bytes(), schema_overrides=types, infer_schema_length=None)
    return with_text_as_given(table)


def write_summary(path: Path, keys: Sequence[str], summary: Summary, baseline: str | None = None) -> None:
    """Write `summary.csv`; or, given a `baseline`, `differences.csv`, which names it in one more column."""

    def cells(seeds: int, mean: float, margin: float | None) -> Iterable[str]:
        interval = (None, None) if margin is None else (mean - margin, mean + margin)
        return map(_cell, (seeds, mean, *interval))

    more = {} if baseline is None else {"baseline": as_text(baseline)}
    rows = (
        [*map(as_text, labels), name, *more.values(), *cells(*value)]
        for labels, group in summary.items()
        for name, value in group.items()
    )
    write_csv(path, ["scheme", *keys, "metric", *more, "seeds", "mean", "ci95_low", "ci95_high"], rows)
