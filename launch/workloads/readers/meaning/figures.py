"""Columns of numbers in any convention, and of times in any unit or spelling. A date with no zone is UTC."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl

from launch.workloads.readers.formats.layout import Batch, Layout, by_distinct
from launch.workloads.readers.formats.values import CLOCKS, DAY, PER_SECOND, is_figure, mostly
from protocol.errors import InputError
from protocol.tables import FloatArray

_EITHER = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_OTHER_MINUS = r"^(?:\u2212(.+)|\(([0-9.,]+)\)|([0-9.,]+)-)$"  # typeset, or as accountants write it
_GAPS = "' \u00a0\u202f\u2019"
_GROUPING = {".": f"[,{_GAPS}]", ",": f"[.{_GAPS}]"}
_SPELLING = {
    mark: rf"^[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{2}})*(?:{gap}[0-9]{{3}})+)(?:[{mark}][0-9]*)?"
    rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?$"
    for mark, gap in _GROUPING.items()
}
_DAY = 86_400
_YEAR = 365 * _DAY
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_1970, _SPREADSHEET_2100 = 25_569, 73_051  # in its days, which count from 1900
_LATEST = 1e13  # seconds. Beyond it, a float cannot tell milliseconds apart
_DATES_FROM, _DATES_UNTIL = 10 * _YEAR, 130 * _YEAR  # a time from 1980 to 2100 is taken for a date
_OUTER_ONE_IN = 50  # the outer 2% at each end may be stray, so they do not count for the span of the times
_STRAY_SPANS = 100  # a time is stray if it lies so many spans, and over a year, from the others
_LONG_UNITS = {"m": 1 / 60, "min": 1 / 60, "h": 1 / 3600}  # in a second. Only a column's name gives them
_DURATION_UNITS = PER_SECOND | _LONG_UNITS | {"msec": 1e3}
_HOURS_AND_MORE = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_ZONE = "[A-Z]{2,3}T"  # as CET or CEST
_ZONE_NAME = re.compile(rf"\d:\d\d.* (?!GMT|OCT|SAT)({_ZONE})\b")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:^|[\s:T_])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?![:\d])\s*(?:([ap])\.?m\b\.?)?"
    r"\s*(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_COMPACT = re.compile(rf"({DAY})[T_ ]?(?:([01]\d|2[0-4])(?:([0-5]\d)(?:([0-6]\d)(\d{{3}})?)?)?)?([.,]\d+)?Z?")
_ISO, _APACHE = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}", r"^[0-9]{2}/[A-Z][a-z]{2}/[0-9]{4}:"
# The spellings that Polars reads, each with how it starts. All others are read one by one.
_COMMON_SPELLINGS = (
    *((_ISO, f"%Y-%m-%d{gap}%H:%M:%S%.f{zone}") for gap in "T " for zone in ("%#z", "")),
    *((_APACHE, f"%d/%b/%Y:%H:%M:%S%.f{zone}") for zone in (" %z", "")),
)
_NOT_IN_A_NUMBER = re.compile(r"[:/]|\w-\d+-|[a-z]{3}|\.\d\d?\.|^(19|20)\d{12}$", re.IGNORECASE)


@dataclass
class Numbers:
    """Reads a column in one convention. A cell that is no finite number comes back as NaN."""

    layout: Layout
    role: str
    mark: str | None  # the decimal mark, once it is known
    whole: bool = False
    otherwise: Callable[[str], float] = lambda cell: math.nan

    def read(self, cells: pl.Series) -> FloatArray:
        integers = cells.cast(pl.Int64, strict=False)
        if not integers.has_nulls():
            return integers.to_numpy().astype(np.float64)
        if cells.str.contains(_OTHER_MINUS).any():
            cells = cells.str.replace(_OTHER_MINUS, "-${1}${2}${3}")
        self.mark = self.mark or _proven_mark(cells)
        if self.mark is None and cells.str.contains(_EITHER).any():
            self.mark = self._settle()
        values = (integers if self.mark == "," else cells).cast(pl.Float64, strict=False)
        numbers = values.to_numpy(writable=True)
        if (others := values.is_null()).any():
            numbers[others.to_numpy()] = self._spelled_out(cells.filter(others))
        numbers[np.isinf(numbers)] = np.nan
        return numbers

    def _spelled_out(self, cells: pl.Series) -> FloatArray:
        mark, cells = self.mark or ".", cells.str.normalize("NFKC")
        plain = cells.str.replace_all(_GROUPING[mark], "").str.replace(",", ".", literal=True)
        numbers = plain.cast(pl.Float64, strict=False).to_numpy(writable=True)
        others = ~cells.str.contains(_SPELLING[mark])
        numbers[others.to_numpy()] = by_distinct(cells.filter(others), self._other, pl.Float64).to_numpy()
        return numbers

    def _other(self, cell: str) -> float:
        try:
            return float(cell if cell.isdecimal() else self.otherwise(cell))
        except ValueError:
            return math.nan

    def _settle(self) -> str:
        """The decimal mark of a column that has cells such as 1.234, which can be read in two ways."""
        line, cell, all_round = 0, "", True
        for batch in self.layout.look_ahead(cells=self.layout.columns[self.role]):
            if mark := _proven_mark(cells := batch.text("cells")):
                return mark
            if not cell and len(doubtful := cells.str.contains(_EITHER).arg_true()):
                line, cell = int(batch.line[doubtful[0]]), cells[doubtful[0]]
            all_round &= cells.str.contains(r"[.,]000$|^[^0-9]|^$").all()
        seen, other = (",", ".") if "," in cell else (".", ",")
        semicolons = self.layout.separator == ";"
        if self.whole and (not all_round or (seen == "," and not semicolons)):
            return other
        if not self.whole and (seen == ",") == semicolons:
            return seen
        cause = f'{cell!r} may have decimals or thousands; set workload.decimal to "." or ","'
        raise self.layout.source.error(cause, line)


def _proven_mark(cells: pl.Series) -> str | None:
    """The decimal mark of the first cell that can be read in one way only."""
    marked = cells.filter(cells.str.contains("[.,]"))
    point, comma = (marked.str.contains(_SPELLING[mark]) for mark in ".,")
    proofs = point.filter(point != comma)
    return None if not len(proofs) else "." if proofs[0] else ","


class Times:
    """Reads a column as seconds. A cell that is no time comes back as NaN."""

    def __init__(self, numbers: Numbers, unit: str | None, spelling: str | None) -> None:
        self._numbers, self._unit, self._spelling = numbers, unit, spelling
        self._layout, self._role = numbers.layout, numbers.role
        self._key = f"workload.{'' if 'content' in self._layout.columns else 'contact_'}time_unit"
        self._are_dates: bool | None = None
        self._day_first: bool | None = None
        self._days: dict[str, float] = {}
        self._start = 0.0  # the seconds from the start of its clock to 1970
        self._dateless = self._dated = False
        self.per_second: float | None = None
        self.doubt: InputError | None = None  # a reading that holds within this file only

    def moments(self, batch: Batch) -> FloatArray:
        """Each row's point in time. Rows that have none, or a stray one, are dropped.

        One stray time would stretch the trace, by whose length rates and encounters are divided. But times
        are not stray if over a fifth of the rows have them, nor among fewer than five.
        """
        times = self.read(batch.text(self._role))
        batch.drop(np.isnan(times), "unreadable time")
        # Beside dates, times such as 0, -1 and the years 1 and 9999 mean that the clock was not set.
        unset = (times < _YEAR) | (times > _DATES_UNTIL)
        dates = (times > _DATES_FROM) & (times < _DATES_UNTIL)
        if dates.any() and (unset | dates)[batch.kept].all():
            self._dated |= bool(len(np.unique(times[unset])) <= dates.sum())
        batch.drop(unset & self._dated, "stray time")
        if len(known := times[batch.kept]) >= 5 and np.ptp(known) > _YEAR:
            for ranked in (np.sort(known), np.unique(known)):  # an unset clock gives one time again and again
                inner = [len(ranked) // _OUTER_ONE_IN + 1, -len(ranked) // _OUTER_ONE_IN - 1]
                low, high = ranked.take(inner, mode="wrap")
                far = max(_YEAR, _STRAY_SPANS * (high - low))
                stray = batch.kept & (abs(times - times.clip(low, high)) > far)
                batch.drop(stray & (len(ranked) >= 5 and stray.sum() <= 2 + len(known) // 5), "stray time")
        return times

    def read(self, cells: pl.Series) -> FloatArray:
        if self._are_dates is None:
            self._are_dates = self._hold_dates(cells.filter((cells != "") & (cells != "0")))
        if self._are_dates:
            return self._read_dates(cells)
        values = self._numbers.read(cells)
        if self.per_second is None and len(known := values[~np.isnan(values) & (values != 0)]):
            self.per_second = self._find_clock(known)
        with np.errstate(over="ignore"):
            values = values / (self.per_second or 1) - self._start
        values[~(np.abs(values) < _LATEST)] = np.nan
        return np.round(values) if self.per_second == 1 / _DAY else values

    def _hold_dates(self, cells: pl.Series) -> bool | None:
        first = [cell for cell in cells[:100].to_list() if any(map(str.isdigit, cell))]
        if self._spelling and any(not math.isnan(self._date(cell)) for cell in first):
            return True
        if 2 * sum(bool(_CLOCK.fullmatch(cell)) for cell in first) > len(first):
            self._dateless = True
            self._layout.notes.append("its times have no date, and were taken to be of one day")
        if zone := next(filter(None, map(_ZONE_NAME.search, first)), None):
            self._layout.notes.append(
                f"its time zone {zone[1]} was read as UTC, as such names are ambiguous; +01:00 is not"
            )
        compact = cells[:10_000].str.contains(f"^{_COMPACT.pattern}$")
        if 10 * compact.sum() > 9 * len(compact) and not self._unit:
            example = cells[compact.arg_true()[0]]
            self._layout.notes.append(f"{example!r} was read as a date; {self._key} makes it a number")
            return True
        dates = sum(bool(_NOT_IN_A_NUMBER.search(cell)) for cell in first)
        return (2 * dates > len(first) or not any(map(is_figure, first))) if first else None

    def _read_dates(self, cells: pl.Series) -> FloatArray:
        times = np.full(len(cells), np.nan)
        for start, spelling in () if self._spelling or not len(cells) else _COMMON_SPELLINGS:
            if re.match(start, cells[0]) and not np.isnan(_parse(cells[:1], start, spelling)[0]):
                times = _parse(cells, start, spelling)
                break
        if (others := np.isnan(times)).any():
            times[others] = by_distinct(cells.filter(pl.Series(others)), self._date, pl.Float64).to_numpy()
        return times

    def _find_clock(self, values: FloatArray) -> float:
        """How many of the column's units make a second. Its clock is the first that gives a likely date."""
        layout, name, typical = self._layout, self._layout.name(self._role).lower(), float(np.median(values))
        named = layout.unit(self._role) or layout.unit("start") or layout.unit("end")  # the two share a unit
        if not self._unit and named in _LONG_UNITS and typical < _YEAR:  # above, "min" means a minimum
            layout.notes.append(f"times were read as {named}; {self._key} names another unit")
            return _LONG_UNITS[named]
        if not self._unit and values.min() > _SPREADSHEET_1970 and values.max() < _SPREADSHEET_2100:
            whole_seconds = np.abs(values * _DAY - np.round(values * _DAY)).max() < 0.1
            if "date" in name or (whole_seconds and (values != values.round(4)).any()):
                layout.notes.append("times were read as a spreadsheet's days")
                self._start = _SPREADSHEET_1970 * _DAY
                return 1 / _DAY
        if not self._unit and all(re.fullmatch(DAY, f"{value:.9g}") for value in values[:10_000]):
            raise layout.source.error(f"{name!r} looks like days; write them as 20240526, or set {self._key}")
        stated = self._unit or (named if named in ("ms", "us", "ns") and typical < 1e11 else None)
        unix = {clock: typical / PER_SECOND[clock[0]] - clock[1] for clock in CLOCKS}
        possible = (clock for clock in CLOCKS if stated in (None, clock[0]))
        dated = [clock for clock in possible if _DATES_FROM < unix[clock] < _DATES_UNTIL]
        # No time before the year 5000 reaches 1e11 seconds.
        by_size = "ns" if typical > 1e17 else "us" if typical > 1e14 else "ms" if typical > 1e11 else "s"
        unit, self._start = dated[0] if dated else (stated or by_size, 0)
        if not self._unit and (unit != "s" or (not dated and typical > _YEAR)):
            layout.notes.append(f"times were read as {unit}; {self._key} names another unit")
        return PER_SECOND[unit]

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
        if re.fullmatch(r"\d{5}|\d{9,10}", text):  # a spreadsheet's day, or midnight in Unix time
            return _EPOCH.date() + timedelta(int(text) // _DAY if text[5:] else int(text) - _SPREADSHEET_1970)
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
        dates: dict[tuple[str, ...], tuple[int, str]] = {}  # the parts of each, and its first line and cell
        for batch in self._layout.look_ahead(cells=self._layout.columns[self._role]):
            for row in (cells := batch.text("cells")).str.extract(f"^{_YEAR_LAST.pattern}", 0).arg_unique():
                if match := _YEAR_LAST.match(cells[row]):
                    dates.setdefault(match.groups(), (int(batch.line[row]), cells[row]))
        # A file has more days than years, which tells 24/01/31 from 31/01/24.
        year_first = len({parts[-1] for parts in dates}) > len({parts[0] for parts in dates})
        year_first &= all(len(last) == 2 and int(second) <= 12 for _, _, second, last in dates)
        for first, mark, second, _ in () if year_first else dates:
            if mark == "." or (int(first) > 12) != (int(second) > 12):
                return int(second) <= 12
        for line, cell in list(dates.values())[:1]:
            other = "year" if year_first else "month"
            cause = f"in {cell!r} the day or the {other} may come first; set workload.time_format"
            self.doubt = self._layout.source.error(f'{cause}, such as "%d/%m/%Y %H:%M:%S"', line)
        if self.doubt and len(dates) > 1:
            raise self.doubt
        return True  # within one day, either reading gives the same order and gaps


class Durations:
    """Reads a column of durations as seconds. A cell that is none comes back as NaN.

    A number has the unit that the column's name gives, or else the user's `unit`, or else that of the starts.
    """

    def __init__(self, numbers: Numbers, unit: str | None, starts: Times) -> None:
        self._numbers, self._starts = replace(numbers, otherwise=self._hours_and_more), starts
        named, first = numbers.layout.unit(numbers.role), numbers.layout.values_of(numbers.role)
        self._stated = _DURATION_UNITS.get(named or "") or _DURATION_UNITS.get(unit or "")
        # Beside a spreadsheet's days, a duration is a part of a day, or else it counts seconds.
        self._below_one = mostly(r"0?[.,]\d+|[\d.,]+e-\d+")(first)
        if mostly(r"\d+:\d\d")(first):
            numbers.layout.notes.append("its durations were read as hours:minutes, not as minutes:seconds")

    def read(self, cells: pl.Series) -> FloatArray:
        values = self._numbers.read(cells)
        return np.where(np.abs(values) < _LATEST * self._per_second, values, np.nan) / self._per_second

    @property
    def _per_second(self) -> float:
        of_starts = self._starts.per_second or 1
        return self._stated or (1 if of_starts == 1 / _DAY and not self._below_one else of_starts)

    def _hours_and_more(self, cell: str) -> float:
        if not (match := _HOURS_AND_MORE.fullmatch(cell)):
            return math.nan
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0"))
        return ((hours * 60 + minutes) * 60 + seconds) * self._per_second


def _parse(cells: pl.Series, start: str, spelling: str) -> FloatArray:
    moments = cells.str.to_datetime(spelling, time_unit="us", strict=False)
    seconds = moments.dt.epoch("us").to_numpy() / 1e6
    return np.where(cells.str.contains(start).to_numpy(), seconds, np.nan)


def _split_clock(cell: str) -> tuple[str, float]:
    """The text of the day, and the seconds since its midnight in UTC."""
    if compact := _COMPACT.fullmatch(cell):
        day, hours, minutes, seconds, thousandths, fraction = compact.groups("00")
        cell = f"{day} {hours}:{minutes}:{seconds}.{thousandths if compact[5] else fraction[1:]}"
    if not (clock := _CLOCK.search(cell)):
        return cell, 0.0
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = clock.groups()
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    second = float((seconds or "0").replace(",", "."))
    zone = (int(zone_hours) * 60 + int(zone_minutes or 0)) * (-1 if sign == "-" else 1) if sign else 0
    day = f"{cell[: clock.start()]} {cell[clock.end() :]}".strip(" ,[]")
    valid = hour <= 24 and int(minutes) < 60 and second < 61
    since_midnight = (hour * 60 + int(minutes) - zone) * 60 + second
    return re.sub(f" +{_ZONE}$", "", day), since_midnight if valid else math.nan


def _year(text: str) -> int:
    return int(text) + (0 if len(text) > 2 else 1900 if int(text) >= 69 else 2000)
