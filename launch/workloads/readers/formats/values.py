"""What the first values of a column look like. A guess about a column must pass one of these checks."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

NOTHING = ("", "-", "null", "NULL", "\\N", "(empty)", "NA", "N/A", "#N/A", "<NA>", "None", "nan", "NaN")
"""The ways in which servers, databases, R, Python and spreadsheets say that a cell has no value."""

ADDRESS = r"(?:[0-9]{1,3}(?:\.[0-9]{1,3}){3}|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]+)"
SITE = r"(?:[A-Za-z0-9_*-]+\.)+[A-Za-z][A-Za-z0-9-]+"
_HTTP_METHODS = "get|head|post|put|delete|options|patch|connect|trace|purge|propfind|report|source"
_OPERATIONS = r"[a-z]?(get|set|put|add|del|read|write|insert|update|remove)\w*|[rw][asm]?|cas|(in|de)cr"

GETS = r"(?i)^(?:m?get.*|read|r[asm]?|(?:rest|website)\.get\.object)$"
DAY = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"  # as in 20240526
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "100ns": 1e7, "ns": 1e9}
_DOTNET, _WINDOWS = 62_135_596_800, 11_644_473_600
CLOCKS = [("100ns", _DOTNET), ("100ns", _WINDOWS), ("us", _WINDOWS), *((unit, 0) for unit in PER_SECOND)]
"""Units, each with the seconds from its start to 1970: .NET's, Windows's, Chrome's and Unix's."""

_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?")
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+|\d:\d\d|\d \w{3,9} \d{4}|[A-Za-z]{3} \d\d?, \d{4}")

_LOOKED_AT = 100  # characters of a cell, so that no pattern takes long
_OUT_OF_ORDER = 0.2  # the share of steps that may go back, since servers log a request when it ends
_LIKELY_TIMES = 6e8, 2.2e9  # 1989 to 2039. The span is short, so that few other numbers fall into it
_ENOUGH_FOR_ORDER = 8  # fewer values may rise, or fail to, by chance
_LONGEST_USUAL_REQUEST = 10  # seconds. Most requests take less, and most points in time lie later

Values = list[str]
Check = Callable[[Values], bool]


def filled(values: Values) -> list[str]:
    return [value for value in values if value not in NOTHING]


def mostly(pattern: str) -> Check:
    """A check that over half of the filled cells match, so that some damaged rows decide nothing."""
    matches = re.compile(pattern, re.IGNORECASE | re.DOTALL).fullmatch
    return lambda values: _over_half(values, lambda cell: matches(cell[:_LOOKED_AT]))


def _over_half(values: Values, test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in filled(values)) > len(filled(values))


def is_figure(cell: str) -> bool:
    """Whether a cell may be a number or a date, and so is no column's name."""
    return bool(_NUMBER.fullmatch(cell) or (len(cell) < 40 and _DATE.search(cell) and cell[0] != "/"))


def numbers(values: Values) -> list[float]:
    plain = (re.fullmatch(r"[-+]?\d{1,30}([.,]\d+)?([eE][-+]?\d\d?)?", value) for value in values)
    return [float(match[0].replace(",", ".")) for match in plain if match]


are_addresses = mostly(rf"(?!(\d+\.)+[3-9]\d\d)\[?{ADDRESS}\]?(:\d+)?( *,.*)?")
are_integers = mostly(r"[-+]?\d+([.,]0+)?")
are_dates = mostly(
    r"\[?(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/. ](\d\d?|[a-z]{3})[-/. ]\d{4})([ T:]\d\d?:\d\d.*)?"
    r"|\d\d?:\d\d(:\d\d([.,]\d+)?)?"
)
are_clock_times = mostly(r"\d\d?:\d\d.*")
are_days = mostly(
    rf"({DAY}(\.0)?|\d{{4}}[-/.]\d+[-/.]\d+|\d\d?[-/. ](\d\d?|[a-z]{{3}})[-/. ]\d{{4}})([ T]00:00:00[.0Z]*)?"
)
are_fractions = mostly(r"(?![1-9]\d{0,2}[.,]\d{3}$)[-+]?\d+[.,]\d*[1-9]\d*")  # 1,234 may be a whole number
are_request_lines = mostly(rf"({_HTTP_METHODS}) +\S.*")
_are_verbs = mostly(rf"{_HTTP_METHODS}|{_OPERATIONS}|replace|[a-z]+\.({_HTTP_METHODS})\.\w+")
are_statuses = mostly(r"(\w+/)?([1-59]\d\d|0+)([.,]0+)?( .*)?|ok|[1-5]([.,]\d+)?e\+0?2")
are_sizes = mostly(rf"({_NUMBER.pattern}) ?([kmgt]i?b|b|bytes?)?")


def are_methods(values: Values) -> bool:
    return "GET" in values or "POST" in values or _are_verbs(values)


def are_figures(values: Values) -> bool:
    return _over_half(values, is_figure)


def are_filled(values: Values) -> bool:
    """Whether nine in ten have a value. A column of accounts has far fewer where most users are anonymous."""
    return 10 * len(filled(values)) >= 9 * len(values)


def vary(values: Values) -> bool:
    return distinct(values) > 1


def distinct(values: Values) -> int:
    return len(set(filled(values)))


def repeat(values: Values) -> bool:
    return len(set(values)) < len(values)


def rise(values: Values) -> bool:
    """Whether they are numbers in order, but for a few that came late."""
    found = numbers(values)
    falls = sum(later < earlier for earlier, later in pairwise(found))
    return 2 * len(found) > len(values) and falls / len(found) <= _OUT_OF_ORDER


def are_sorted(values: Values) -> bool:
    """Whether they vary, and mostly go one way: the oldest first, or the newest."""
    keys: Sequence[Any] = numbers(values) or filled(values)
    steps = [later > earlier for earlier, later in pairwise(keys) if later != earlier]
    return bool(steps) and not _OUT_OF_ORDER < sum(steps) / len(steps) < 1 - _OUT_OF_ORDER


def count_the_rows(values: Values) -> bool:
    found = numbers(values)
    return len(found) > 3 and all(later - earlier == 1 for earlier, later in pairwise(found))


def follow(values: Values, keys: Values) -> bool | None:
    """Whether a key mostly keeps its value, as a content does its size. None if no key repeats.

    Two times in three are enough, since transfers break off and contents change.
    """
    last: dict[str, str] = {}
    kept = []
    for key, value in zip(keys, values, strict=False):
        kept += [last[key] == value] if key in last else []
        last[key] = value
    return 3 * sum(kept) >= 2 * len(kept) if kept else None


def are_unix_times(values: Values) -> bool:
    """Whether nine in ten are likely times by one of the `CLOCKS`."""
    earliest, latest = _LIKELY_TIMES
    seconds = ([number / PER_SECOND[unit] - start for unit, start in CLOCKS] for number in numbers(values))
    dated = sum(any(earliest < time < latest for time in times) for times in seconds)
    return 10 * dated > 9 * len([value for value in filled(values) if value != "0"])


def are_moments(values: Values) -> bool:
    """Whether they can only be points in time, and no durations."""
    return are_unix_times(values) or mostly(rf".*\d:\d\d.*|\d{{14}}|{DAY}[T_]?\d{{4}}.*")(values)


def are_times(values: Values) -> bool:
    """Whether they can be points in time. Small fractions in no order are durations."""
    found = numbers(values)
    small = len(found) >= _ENOUGH_FOR_ORDER and sorted(found)[len(found) // 2] < _LONGEST_USUAL_REQUEST
    durations = small and are_fractions(values)
    dated = mostly(r"[^/].*\d.*\d.*")(values) and not are_addresses(values)  # perhaps by `time_format`
    return (are_figures(values) or dated) and not (durations and not rise(values))


def are_timestamps(values: Values) -> bool:
    """Whether they are points in time, and no ids. Large ids do not rise from row to row by uneven steps."""
    cells = filled(values)
    ticking = len(cells) >= _ENOUGH_FOR_ORDER and 10 * len(set(cells)) > 9 * len(cells) and rise(cells)
    return are_dates(cells) or (ticking and are_unix_times(cells) and not count_the_rows(cells))


def are_ids(values: Values) -> bool:
    return not are_timestamps(values) and not are_fractions(values)
