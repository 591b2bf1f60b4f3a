"""The two tables of a sweep: a row for each point, and means over the seeds."""

import csv
import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from scipy.special import stdtrit

from launch.results.files import as_text, write_csv
from launch.results.report import Report
from launch.telemetry.snapshot import TIERS
from launch.telemetry.text import METRIC_NAMES
from protocol.errors import InputError

_LEVELS = {"device": ("local", "d2d"), "station": ("bs", "peer")}
FIGURES = (
    *METRIC_NAMES,
    "net_offload",
    *(f"{level}_{figure}" for figure in ("offload", "supported") for level in _LEVELS),
    *(f"{tier}_share" for tier in TIERS),
    *("predicted_offload", "device_gap", "station_gap"),
    *("latency_p50_ms", "latency_p95_ms", "latency_p99_ms", "requests", "failed"),
)


class Row(NamedTuple):
    labels: dict[str, str]
    status: str  # "done", "failed" or "pending"
    figures: dict[str, float]
    error: str = ""


class SeedMean(NamedTuple):
    """A mean over seeds. `margin` is half of its Student-t 95% interval, and None for one seed."""

    seeds: int
    mean: float
    margin: float | None


Summary = dict[tuple[str, ...], dict[str, SeedMean]]
"""By the scheme and the value of each key, then by figure."""


def figures(report: Report) -> dict[str, float]:
    """The columns of `FIGURES` that a report has. None is a duration of work, so tables repeat exactly."""
    requests, tiers, planner = (report.get(part) or {} for part in ("requests", "tiers", "planner"))
    found = {
        **(report.get("measured") or {}),
        "net_offload": report.get("net_offload"),
        "predicted_offload": (report.get("predicted") or {}).get("traffic_offload"),
        **{gap: planner.get(gap) for gap in ("device_gap", "station_gap")},
        **{f"latency_{key}_ms": value for key, value in (report.get("latency_ms") or {}).items()},
        "requests": requests.get("issued"),
        "failed": requests.get("failed"),
    }
    if total := sum(tier["bytes"] for tier in tiers.values()):
        found |= {f"{name}_share": tier["bytes"] / total for name, tier in tiers.items()}
        for level, names in _LEVELS.items():
            found[f"{level}_offload"] = sum(tiers[name]["bytes"] for name in names) / total
            found[f"{level}_supported"] = (
                sum(tiers[name]["requests"] for name in names) / requests["delivered"]
            )
    return {name: value for name in FIGURES if (value := found.get(name)) is not None}


def estimate(values: Sequence[float]) -> SeedMean:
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
        group = samples.setdefault(tuple(value for key, value in row.labels.items() if key != "seed"), {})
        for name, value in row.figures.items() if row.status == "done" else ():
            group.setdefault(name, []).append(value)
    return {
        labels: {name: estimate(values) for name, values in group.items()}
        for labels, group in samples.items()
    }


def _cell(value: float | None) -> str:
    return "" if value is None else f"{value:.10g}"


def write_points(path: Path, rows: Sequence[Row]) -> None:
    def cells(row: Row) -> list[str]:
        numbers = [_cell(row.figures.get(name)) for name in FIGURES]
        return [*map(as_text, row.labels.values()), row.status, *numbers, as_text(row.error)]

    write_csv(path, [*rows[0].labels, "status", *FIGURES, "error"], map(cells, rows))


def read_points(path: Path) -> list[Row]:
    def row(cells: dict[str, str]) -> Row:
        names = list(cells)
        labels = {name: cells[name] for name in ("scheme", *names[: names.index("seed")], "seed")}
        found = {name: float(cells[name]) for name in FIGURES if cells.get(name)}
        if not all(map(math.isfinite, found.values())):
            raise ValueError
        return Row(labels, cells["status"], found, cells["error"])

    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            return list(map(row, csv.DictReader(file, restval="")))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, csv.Error):
        raise InputError(
            f"{path} is not the table that a sweep wrote; resume the sweep to restore it"
        ) from None


def write_summary(
    path: Path, keys: Sequence[str], summary: Mapping[tuple[str, ...], dict[str, SeedMean]]
) -> None:
    def cells(seeds: int, mean: float, margin: float | None) -> Iterable[str]:
        interval = (None, None) if margin is None else (mean - margin, mean + margin)
        return map(_cell, (seeds, mean, *interval))

    rows = (
        [*map(as_text, labels), name, *cells(*value)]
        for labels, group in summary.items()
        for name, value in group.items()
    )
    write_csv(path, ["scheme", *keys, "metric", "seeds", "mean", "ci95_low", "ci95_high"], rows)
