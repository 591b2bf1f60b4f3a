"""Reading a finished run's `requests.csv` back."""

import csv
import math
from array import array
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path

import numpy as np

from launch.telemetry.snapshot import TIERS
from protocol.errors import InputError
from protocol.tables import BoolArray, FloatArray

_COLUMNS = ("outcome", "latency_ms", "time", *(f"{tier}_bytes" for tier in TIERS))


@dataclass(frozen=True, slots=True)
class RequestRows:
    delivered: BoolArray
    latency_ms: FloatArray  # NaN where none was measured, and for a failed request
    time: FloatArray
    tier_bytes: FloatArray  # [request, tier]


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
