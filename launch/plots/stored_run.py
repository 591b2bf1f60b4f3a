"""Reading a finished run back from its `report.json` and `requests.csv`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
import polars as pl

from launch.results.files import PART_COLUMNS, PARTS_FILE, with_text_as_given
from launch.results.report import FORMAT, Report
from launch.results.topology import StoredTopology
from launch.telemetry.snapshot import TIERS
from protocol.errors import InputError
from protocol.tables import BoolArray, FloatArray

_COLUMNS = ("outcome", "latency_ms", "time", "size", *(f"{tier}_bytes" for tier in TIERS))
_TYPES = {
    **dict.fromkeys(("user", "content", "outcome"), pl.String),
    **dict.fromkeys(("time", "latency_ms", "rate_mbps"), pl.Float64),
    **dict.fromkeys(("bs", *_COLUMNS[3:]), pl.Int64),
}
# A cell that is not a number becomes null, so that the message can name its line.
_CSV_OPTIONS: dict[str, Any] = {
    "encoding": "utf8-lossy",
    "ignore_errors": True,
    "truncate_ragged_lines": True,
}


@dataclass(frozen=True, slots=True)
class PlottedRequests:
    """The columns of `requests.csv` that the pictures use."""

    delivered: BoolArray
    latency_ms: FloatArray  # NaN where none was measured, and for a failed request
    time: FloatArray
    size: FloatArray
    tier_bytes: FloatArray  # [request, tier]
    parts_ms: FloatArray | None = None  # [request, part], of a traced run

    @classmethod
    def of(cls, table: pl.DataFrame) -> Self:
        delivered = (table["outcome"] == "delivered").to_numpy()
        latency = np.where(delivered, table["latency_ms"].to_numpy(), np.nan)
        parts = table[PART_COLUMNS].to_numpy() if PART_COLUMNS[0] in table.columns else None
        size, tiers = table["size"].to_numpy().astype(float), table[_COLUMNS[4:]].to_numpy().astype(float)
        return cls(delivered, latency, table["time"].to_numpy(), size, tiers, parts)

    @property
    def timed(self) -> BoolArray:
        return ~np.isnan(self.latency_ms)


def read_requests(path: Path) -> pl.DataFrame:
    """`requests.csv`, with ids as text and no latency where the cell is empty; and `parts.csv` beside it."""
    try:
        with path.open("rb") as file:
            table = pl.read_csv(file, schema_overrides=_TYPES, **_CSV_OPTIONS)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path} is not a table that a run wrote: {str(error).splitlines()[0]}") from None
    if missing := [name for name in _COLUMNS if name not in table.columns]:
        raise InputError(f"{path} has no column {missing[0]!r}")
    table = table.with_row_index("line", 2).filter(~pl.all_horizontal(pl.col(_COLUMNS).is_null()))
    if len(broken := table.filter(pl.any_horizontal(pl.col(_COLUMNS[2:]).is_null()))):
        raise InputError(f"{path}, line {broken['line'][0]}: this is not a row that a run wrote")
    if not table["time"].is_finite().all() or table["latency_ms"].is_infinite().any():
        raise InputError(f"{path} holds a number that is not finite")
    table = with_text_as_given(table.drop("line").with_columns(pl.col(pl.String).fill_null("")))
    parts = path.with_name(PARTS_FILE)
    return table.hstack(_read_parts(parts, len(table))) if parts.exists() else table


def _read_parts(path: Path, requests: int) -> pl.DataFrame:
    try:
        with path.open("rb") as file:
            parts = pl.read_csv(file, schema_overrides=dict.fromkeys(PART_COLUMNS, pl.Float64))
        if "tcp_ms" not in parts.columns:  # before version 0.4.0. A request with no trace has no parts
            parts = parts.with_columns(tcp_ms=pl.col(PART_COLUMNS[0]) * 0)
        parts = parts.select(PART_COLUMNS).fill_nan(None)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path} is not a table that a run wrote: {str(error).splitlines()[0]}") from None
    if len(parts) != requests or np.isinf(parts.to_numpy()).any():
        raise InputError(f"{path} does not belong to the {requests:,} rows of requests.csv; remove it")
    return parts


class _Fault(msgspec.Struct):
    kind: str
    target: str
    start: float
    end: float | None = None
    scope: tuple[str, ...] = ()


class _Link(msgspec.Struct):
    name: str
    busy: float


class _Event(msgspec.Struct):
    kind: str
    time: float
    text: str = ""


class RunReport(msgspec.Struct):
    """The parts of `report.json` that the pictures use."""

    format: int
    scheme: str
    command: str = "run"
    versions: dict[str, str] = {}
    predicted: dict[str, float] | None = None
    faults: list[_Fault] | None = None
    events: list[_Event] | None = None
    topology: StoredTopology | None = None
    links: list[_Link] | None = None


def read_report(path: Path, plans: bool = False) -> Report:
    """That of `edgecache plan` is refused, unless `plans` are welcome."""
    try:
        report: Report = json.loads(path.read_bytes())
        known = msgspec.convert(report, RunReport)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not the report of a run: {error}") from None
    if known.format != FORMAT:
        raise InputError(f"{path}: report format {known.format} is not known to this version")
    if known.command == "plan" and not plans:
        raise InputError(f"{path.parent} holds a plan, which has no requests; use simulate or run")
    return report


class StoredRun(NamedTuple):
    name: str  # as the pictures call it
    report: RunReport
    rows: PlottedRequests


def stored_run(name: str, report: Report, requests: pl.DataFrame) -> StoredRun:
    requests = requests.filter(pl.col("outcome") != "interrupted")  # as the metrics leave them out
    if requests.is_empty():
        raise InputError(f"{name} has no requests to plot")
    return StoredRun(name, msgspec.convert(report, RunReport), PlottedRequests.of(requests))


def read_run(folder: Path, name: str) -> StoredRun:
    return stored_run(name, read_report(folder / "report.json"), read_requests(folder / "requests.csv"))
