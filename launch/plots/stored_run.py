"""Reading a finished run back from its `report.json` and `requests.csv`."""

import csv
import json
import math
from array import array
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from launch.results.report import FORMAT
from launch.telemetry.snapshot import TIERS
from protocol.errors import InputError
from protocol.tables import BoolArray, FloatArray

_COLUMNS = ("outcome", "latency_ms", "time", *(f"{tier}_bytes" for tier in TIERS))


@dataclass(frozen=True, slots=True)
class RequestRows:
    """The columns of `requests.csv` that the pictures use."""

    delivered: BoolArray
    latency_ms: FloatArray  # NaN where none was measured, and for a failed request
    time: FloatArray
    tier_bytes: FloatArray  # [request, tier]

    @property
    def timed(self) -> BoolArray:
        return ~np.isnan(self.latency_ms)


def read_requests(path: Path) -> RequestRows:
    numbers = array("d")
    try:
        with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
            reader = csv.reader(file)
            header = next(reader, [])
            if missing := [name for name in _COLUMNS if name not in header]:
                raise InputError(f"{path} has no column {missing[0]!r}")
            pick = itemgetter(*map(header.index, _COLUMNS))
            for row in filter(None, reader):
                outcome, latency, *rest = pick(row)
                delivered = outcome == "delivered"
                numbers.extend((delivered, float(latency) if latency and delivered else math.nan))
                numbers.extend(map(float, rest))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, IndexError, csv.Error):
        raise InputError(f"{path}, line {reader.line_num}: this is not a row that a run wrote") from None
    table = np.frombuffer(numbers).reshape(-1, len(_COLUMNS))
    if not len(table):
        raise InputError(f"{path} has no requests to plot")
    if not np.isfinite(table[:, 2:]).all() or np.isinf(table[:, 1]).any():
        raise InputError(f"{path} holds a number that is not finite")
    return RequestRows(table[:, 0] > 0, table[:, 1], table[:, 2], table[:, 3:])


class _Fault(msgspec.Struct):
    kind: str
    target: str
    start: float
    end: float | None = None


class _Event(msgspec.Struct):
    kind: str
    time: float


class RunReport(msgspec.Struct):
    """The parts of `report.json` that the pictures use."""

    format: int
    scheme: str
    command: str = "run"
    versions: dict[str, str] = {}
    predicted: dict[str, float] | None = None
    faults: list[_Fault] | None = None
    events: list[_Event] | None = None


def _read_report(path: Path) -> RunReport:
    try:
        report = msgspec.convert(json.loads(path.read_bytes()), RunReport)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not the report of a run: {error}") from None
    if report.format != FORMAT:
        raise InputError(f"{path}: report format {report.format} is not known to this version")
    return report


class StoredRun(NamedTuple):
    name: str  # as the pictures call it
    report: RunReport
    rows: RequestRows


def read_run(folder: Path, name: str) -> StoredRun:
    report = _read_report(folder / "report.json")
    if report.command == "plan":
        raise InputError(f"{folder} holds a plan, which has no requests to plot; use simulate or run")
    return StoredRun(name, report, read_requests(folder / "requests.csv"))
