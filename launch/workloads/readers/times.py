"""Columns of times: numbers in some unit, or dates in their many spellings. A date with no zone is UTC."""

import math
import re
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl

from launch.workloads.readers.numbers import Column, Numbers
from launch.workloads.readers.rows import by_distinct
from launch.workloads.readers.values import is_figure
from protocol.errors import InputError
from protocol.tables import FloatArray

_DAY = 86_400
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_1970, _SPREADSHEET_2100 = 25_569, 73_051
_LATEST = 1e13
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:^|[\s:T_])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?![:\d])\s*(?:([ap])\.?m\b\.?)?"
    r"\s*(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d\d)(\d\d)(\d\d)")
_ISO, _APACHE = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}", r"^[0-9]{2}/[A-Z][a-z]{2}/[0-9]{4}:"
# The spellings that Polars reads, each with how it starts. All others are read one by one.
_COMMON_SPELLINGS = (
    *((_ISO, f"%Y-%m-%d{gap}%H:%M:%S%.f{zone}") for gap in "T " for zone in ("%#z", "")),
    *((_APACHE, f"%d/%b/%Y:%H:%M:%S%.f{zone}") for zone in (" %z", "")),
)
_NOT_IN_A_NUMBER = re.compile(r"[:/]|\w-\d+-|[a-z]{3}|\.\d\d?\.", re.IGNORECASE)


class Times:
    """Reads a column as seconds. A cell that is no time comes back as NaN."""

    def __init__(self, column: Column, unit: str | None, decimal: str | None, spelling: str | None) -> None:
        self._column, self._spelling = column, spelling
        self._numbers = Numbers(column, decimal)
        self._are_dates: bool | None = None
        self._day_first: bool | None = None
        self._days: dict[str, float] = {}
        self._spreadsheet = self._dateless = False
        self.per_second = _PER_SECOND[unit] if unit else None
        self.note: str | None = None  # a reading that was inferred
        self.doubt: InputError | None = None  # a reading that holds within this file only

    def read(self, cells: pl.Series) -> FloatArray:
        if self._are_dates is None:
            first = cells.filter(cells != "")[:100].to_list()
            spelled = self._spelling and any(not math.isnan(self._date(cell)) for cell in first)
            self._are_dates = spelled or _are_dates(first)
            self._dateless = 2 * sum(bool(_CLOCK.fullmatch(cell)) for cell in first) > len(first)
            self.note = "its times have no date, and were taken to be of one day" if self._dateless else None
        if self._are_dates:
            return self._read_dates(cells)
        values = self._numbers.read(cells)
        if self.per_second is None and not np.isnan(values).all():
            self.per_second = self._infer_unit(values[~np.isnan(values)])
        with np.errstate(over="ignore"):
            if self._spreadsheet:
                values = np.round((values - _SPREADSHEET_1970) * _DAY)
        values /= self.per_second or 1
        return np.where(np.abs(values) < _LATEST, values, np.nan)

    def _read_dates(self, cells: pl.Series) -> FloatArray:
        times = np.full(len(cells), np.nan)
        for start, spelling in () if self._spelling or not len(cells) else _COMMON_SPELLINGS:
            if re.match(start, cells[0]) and not np.isnan(_parse(cells[:1], start, spelling)[0]):
                times = _parse(cells, start, spelling)
                break
        others = np.isnan(times)
        if others.any():
            times[others] = by_distinct(cells.filter(pl.Series(others)), self._date, pl.Float64).to_numpy()
        return times

    def _infer_unit(self, values: FloatArray) -> float:
        layout = self._column.layout
        name = layout.name(self._column.role).lower()
        if values.min() > _SPREADSHEET_1970 and values.max() < _SPREADSHEET_2100:
            whole_seconds = np.abs(values * _DAY - np.round(values * _DAY)).max() < 0.1
            self._spreadsheet = "date" in name or bool(whole_seconds and (values != values.round(4)).any())
        if self._spreadsheet:
            self.note = "times were read as a spreadsheet's days"
            return 1
        typical = float(np.median(values))  # no Unix time before the year 5000 reaches 1e11 seconds
        unit = "ns" if typical > 1e17 else "us" if typical > 1e14 else "ms" if typical > 1e11 else "s"
        if unit == "s" and layout.unit(self._column.role) == "ms":
            unit = "ms"
        self.note = None if unit == "s" else f"times were read as {unit}"
        return _PER_SECOND[unit]

    def _date(self, cell: str) -> float:
        try:
            if self._spelling:
                moment = datetime.strptime(cell, self._spelling)
            elif cell[4:5] == "-" and cell[10:11] in "T " and len(cell) in range(10, 36):
                moment = datetime.fromisoformat(cell)
            else:
                return self._spelled_out(cell)
        except (ValueError, re.error):
            return math.nan if self._spelling else self._spelled_out(cell)
        return (moment - (_EPOCH.replace(tzinfo=UTC) if moment.tzinfo else _EPOCH)).total_seconds()

    def _spelled_out(self, cell: str) -> float:
        day, seconds = _split_clock(cell)
        if day not in self._days:
            try:
                self._days[day] = (self._day(day) - _EPOCH.date()).days * _DAY
            except (ValueError, OverflowError):
                return seconds if self._dateless and cell and not day else math.nan
        return self._days[day] + seconds

    def _day(self, text: str) -> date:
        if match := _YEAR_FIRST.fullmatch(text):
            return date(*(int(part) for part in match.groups() if part))
        if re.fullmatch(r"\d{5}", text):
            return _EPOCH.date() + timedelta(int(text) - _SPREADSHEET_1970)
        if match := _YEAR_LAST.fullmatch(text):
            if self._day_first is None:
                self._day_first = self._settle_order()
            day, month = (match[1], match[3]) if self._day_first else (match[3], match[1])
            return date(_year(match[4]), int(month), int(day))
        [name] = [word[:3] for word in re.findall(r"[a-z]+", text.lower()) if word[:3] in _MONTHS]
        first, second = re.findall(r"\d+", text)
        day, year = (second, first) if len(first) == 4 else (first, second)
        return date(_year(year), _MONTHS.index(name) + 1, int(day))

    def _settle_order(self) -> bool:
        """Whether the day comes before the month, from the first date in the column that shows it."""
        doubtful: dict[str, tuple[int, str]] = {}
        for lines, cells in self._column.cells():
            for row in cells.str.extract(f"^{_YEAR_LAST.pattern}", 0).arg_unique():
                if match := _YEAR_LAST.match(cells[row]):
                    if match[2] == "." or (int(match[1]) > 12) != (int(match[3]) > 12):
                        return int(match[3]) <= 12
                    doubtful.setdefault(match[0], (int(lines[row]), cells[row]))
        for line, cell in list(doubtful.values())[:1]:
            self.doubt = self._column.layout.source.error(
                f"in {cell!r} the day or the month may come first; "
                'set workload.time_format, such as "%d/%m/%Y %H:%M:%S"',
                line,
            )
        if self.doubt and len(doubtful) > 1:
            raise self.doubt
        return True  # within one day, either reading gives the same order and gaps


def _parse(cells: pl.Series, start: str, spelling: str) -> FloatArray:
    moments = cells.str.to_datetime(spelling, time_unit="us", strict=False)
    seconds = moments.dt.epoch("us").to_numpy() / 1e6
    return np.where(cells.str.contains(start).to_numpy(), seconds, np.nan)


def _are_dates(cells: list[str]) -> bool | None:
    sample = [cell for cell in cells if any(map(str.isdigit, cell))]
    dates = sum(bool(_NOT_IN_A_NUMBER.search(cell) or _COMPACT.fullmatch(cell)) for cell in sample)
    return (2 * dates > len(sample) or not any(map(is_figure, sample))) if sample else None


def _split_clock(cell: str) -> tuple[str, float]:
    """The text of the day, and the seconds since its midnight in UTC."""
    if compact := _COMPACT.fullmatch(cell):
        cell = "{} {}:{}:{}".format(*compact.groups())
    clock = _CLOCK.search(cell)
    if not clock:
        return cell, 0.0
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = clock.groups()
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    second = float((seconds or "0").replace(",", "."))
    zone = (int(zone_hours) * 60 + int(zone_minutes or 0)) * (-1 if sign == "-" else 1) if sign else 0
    day = f"{cell[: clock.start()]} {cell[clock.end() :]}".strip(" ,[]")
    valid = hour <= 24 and int(minutes) < 60 and second < 61
    return re.sub(r" +[A-Z]{2,3}T$", "", day), (
        hour * 60 + int(minutes) - zone
    ) * 60 + second if valid else math.nan


def _year(text: str) -> int:
    year = int(text)
    return year if len(text) > 2 else year + (1900 if year >= 69 else 2000)
