"""Which column plays which role: the user's choice, a usual name, or a column that is left over.

One rule holds for every guess. If the values speak against it, the right column is taken or the file is
refused. If they cannot decide, the guess stays, and a note names the key that settles it.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NoReturn, Self

from core.config import Section, nearest
from launch.workloads.findings import excerpt
from launch.workloads.readers.formats import values as look
from launch.workloads.readers.formats.layout import Layout
from launch.workloads.readers.formats.values import Check, Values, filled
from launch.workloads.readers.meaning.resemblance import POSITIONS, resemblance
from protocol.notes import WarningNote

# Below these, a field such as "status" or "bytes" is not about the client's request or its answer.
OTHER_PARTY = (
    r"(?i)upstream|origin|backend|server|refer|agent|tls|geo|cache|cookie|param|^(log|host|file|process)\b|"
    r"kubernetes|container|\b(req|request|source|client)\b.*(bytes|size|length)$|header.*(date|time|user)$"
)
# A usual name stays one with these after it. "min" is not among them, since it may mean a minimum.
_AFTER_A_NAME = re.compile(r"([(\[]|[ _])([kmg]i?b|b|bytes|s|sec|seconds|ms|us|ns|utc|gmt|m|km|deg)[)\]]?$")
_NO_TIME = "dur|elaps|taken|expir|modif|birth|releas|publish|sign.?up|regist"
ENDING = r"(^|[ _.-])(end|stop|until|finish)"  # in a column's name
USER_NAMES = """user userid uid username client clientid clientip cip ip ipaddress remoteaddr remotehost host
    device deviceid node nodeid person subscriber"""
_PEOPLE = (
    "^(?!(is|has|new|n|num)_).*(user|client|customer|visitor|viewer|listener|member|account|subscriber|"
    "player|student|person|driver|rider|individual|participant|mmsi|imei|imsi)"
    "[ _.-]?(id|name|no|key|hash|uuid|(local.)?identifier)?$"
)
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3])[0-5]\d[0-5]\d")  # 95900 may be 09:59:00, or count seconds
_DECADE_LATER = 1.2  # of a Unix time of our days, a fifth is about ten years
_ASK_FOR_FORMAT = "set workload.log_format to the server's log_format or LogFormat string"

Picks = Mapping[str, list[int | str]]
"""The user's own choice of columns, by role. With no column, the file is read without that role."""


@dataclass(frozen=True, slots=True)
class Role:
    """The names that a column usually has, and what its values must look like."""

    names: str  # the likeliest first. A name with "?" has other meanings too, so a misfit is no error
    fits: Check = lambda values: True
    fits_if_doubtful: Check = lambda values: True  # asked as well of a name with "?"
    merit: Callable[[Values], int] = lambda values: 0  # among columns that fit, it counts before the name


DATE = Role("date? day? logdate? eventdate?", look.are_times)


@dataclass(frozen=True)
class Roles:
    """What a kind of table holds."""

    roles: Mapping[str, Role]
    required: tuple[str, ...]
    key: str | None = None  # the scenario key that picks the columns

    @cached_property
    def _names(self) -> set[str]:
        return {name.rstrip("?") for role in self.roles.values() for name in role.names.split()}

    def candidates(self, header: list[str]) -> dict[str, dict[int, bool]]:
        """For each role, the columns with one of its names, the likeliest first, and which are doubtful."""
        shallowest = sorted(enumerate(header), key=lambda column: column[1].count("."))
        known = [(at, *spelled) for at, name in shallowest if (spelled := self._usual_spelling(name))]
        found: dict[str, dict[int, bool]] = {}
        for role, usual in self.roles.items():
            for name, (at, spelling, shortened) in product(usual.names.split(), known):
                if spelling == name.rstrip("?"):
                    found.setdefault(role, {})[at] = shortened or name.endswith("?")
        return found

    def known_names(self, picks: Picks, row: list[str]) -> int:
        """How surely a row is the header: the roles that it names, and twice the user's own names."""
        wanted = {simple(part) for parts in picks.values() for part in parts if isinstance(part, str)}
        picked = len(wanted.intersection(map(simple, row))) if wanted else 0
        if not picked and any(map(look.is_figure, row)):
            return 0
        found = self.candidates(row)
        return min(len(found), len({at for named in found.values() for at in named})) + 2 * picked

    def _usual_spelling(self, name: str) -> tuple[str, bool] | None:
        """A name as the roles list it, and whether it is only the end of a dotted path."""
        name = re.sub(r":(token|float|string|int)\w*$", "", name)  # a type, as in RecBole's files
        for spelling in (simple(name), simple(_AFTER_A_NAME.sub("", name.lower()))):
            if spelling in self._names:
                return spelling, False
        if "." in name and not re.search(OTHER_PARTY, name):
            for parts in (2, 1):
                if (spelling := simple("".join(name.split(".")[-parts:]))) in self._names:
                    return spelling, True
        return None


def picks_of(keys: Section) -> Picks:
    given = keys.model_dump(exclude_none=True).items()
    return {role: [] if pick is False else pick if isinstance(pick, list) else [pick] for role, pick in given}


def simple(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


class Choice:
    """The choice of one file's columns, which stands in `layout.columns`."""

    def __init__(self, layout: Layout, roles: Roles, picks: Picks) -> None:
        self.layout, self.roles, self.picks, self.columns = layout, roles, picks, layout.columns
        for role, parts in picks.items():
            self.columns[role] = [_position(layout, f"{roles.key}.{role}", part) for part in parts]
            if not parts:
                del self.columns[role]

    def by_names(self) -> Self:
        """Give out the roles whose usual names the header has.

        The first rows must bear a name out, or the role goes to the next column that fits. If none does, and
        the name has no other usual meaning, the file is refused.
        """
        layout, names = self.layout, list(map(simple, self.layout.header or ()))
        for role, named in self.roles.candidates(layout.header or []).items():
            usual = self.roles.roles[role]
            free = {at: layout.values(at) for at in named if at not in layout.positions}
            if role in self.picks or not free:
                continue
            fitting = [at for at in free if filled(free[at]) and usual.fits(free[at])]
            fitting = [at for at in fitting if not named[at] or usual.fits_if_doubtful(free[at])]
            if fitting := fitting or [at for at in free if not filled(free[at])]:
                self.columns[role] = [max(fitting, key=lambda at: usual.merit(free[at]))]
                if layout.separator and names.count(simple(layout.name(role))) > 1:
                    raise layout.source.error(f"two columns are named {layout.name(role)!r}")
            elif sure := [at for at in free if not named[at]]:
                self.refuse(f"{self._described(sure[0])}, which do not fit the role {role!r}")
            elif role in ("method", "status", "time"):
                self.note(role, f"{self._described(next(iter(free)))}, so it is not the {role}")
        return self

    def check(self) -> None:
        """Refuse a file whose required columns are missing, or whose guessed ones have the wrong values."""
        for role in self.roles.required:
            if role not in self.columns:
                self.refuse(f"found no {role} column")
        for role, usual in self.roles.roles.items():
            values = self.layout.values_of(role)
            if role not in self.picks and filled(values) and not usual.fits(values):
                self.refuse(f"{self._described(self.columns[role][0])}, which do not fit the role {role!r}")

    def left_over(self, *checks: Check, named: str = "", unless: str = OTHER_PARTY) -> dict[int, Values]:
        """The columns with no role that pass the checks, and whose names do not speak against it.

        They are looked at before a file goes without a role, since no list of names is complete.
        """
        layout, found = self.layout, {}
        used = list(map(layout.values, layout.positions))
        for at in range(max(layout.width, len(layout.header or ()))):
            name, values = layout.name_at(at).lower(), layout.values(at)
            wanted = re.search(named, name) and not re.search(unless, name)
            fits = wanted and filled(values) and all(check(values) for check in checks)
            if fits and not any(_says_the_same(values, other) for other in used):
                found[at] = values
        return found

    def settle(self, role: str, sure: Iterable[int], possible: Iterable[int] = ()) -> None:
        """Give the role to the first of the `sure` columns, or else warn of the first `possible` one."""
        if role in self.picks:
            return
        if taken := list(sure)[:1]:
            self.columns[role] = taken
            self.note(role, f"{self._described(taken[0])}, so it was read as the {role}")
        elif doubtful := list(possible):
            self.note(role, f"{self._described(doubtful[0])}, and may be the {role}")

    def settle_time(self, role: str = "time") -> None:
        """Find the day and the time of day, in one column or in two.

        A column of days alone gives way to one with the time of day, which orders the rows of a day.
        """
        layout, day = self.layout, self.columns.pop("date", [])
        own = self.columns.get(role, []) if filled(layout.values_of(role)) else []
        times, named = layout.values_of(role), {_kind_of_time(layout.values(at)): at for at in own}
        if role in self.picks or "moment" in named:
            return
        as_clock = bool(own) and all(map(_TIME_OF_DAY.fullmatch, times))
        if day and filled(dates := layout.values(day[0])):
            named = {"clock": own[0]} if as_clock and min(map(len, times)) == 6 else named
            named.setdefault("moment" if _kind_of_time(dates) == "moment" else "day", day[0])
        for unless in (rf"{OTHER_PARTY}|{_NO_TIME}|\bend", _NO_TIME):  # a server's time is better than none
            if (others := self.left_over(look.are_filled, self._may_time_the_rows, unless=unless)) or named:
                break
        # Of one kind, the column with the most values comes last and is taken.
        ranked = sorted(filter(layout.varies, others), key=lambda at: (look.distinct(others[at]), -at))
        found = {_kind_of_time(others[at]): at for at in ranked} | named
        is_whole = len(named) > 1 or ("number" in named and look.rise(times))
        if "moment" in (named if is_whole else found):
            chosen = [found["moment"]]
        elif "number" not in named and "day" in found:
            chosen = [found[kind] for kind in ("day", "clock") if kind in found]
        else:
            chosen = own or [at for at in others if at == found.get("clock") and look.are_sorted(others[at])]
        if "number" in named and "day" in named and chosen == own:
            if layout.varies(day[0]) and not look.rise(times):
                self.refuse("it has a date, and a time that is no time of day")
            self.settle(role, [], day * (layout.varies(day[0]) or as_clock))
        possible = [] if chosen else ranked or self.left_over(look.are_unix_times, unless=f"{_NO_TIME}|id$")
        self.settle(role, [at for at in chosen if at not in own + day], possible)
        self.columns.update({role: chosen} if chosen else {})
        if chosen == [found.get("day")]:
            self.note(role, f"{self._described(chosen[0])}, and no column was found with the time of day")

    def settle_days(self) -> None:
        """Give a start or an end that is only a time of day its day, from a column that is left over."""
        days = self.left_over(look.are_days, unless=_NO_TIME)
        last = list(self.left_over(look.are_days, named=ENDING, unless=_NO_TIME))
        first = [at for at in days if at not in last]
        for role, day in (("start", first[:1]), ("end", (last or first)[:1])):
            if role not in self.picks and _kind_of_time(self.layout.values_of(role)) == "clock":
                self.columns[role] = [*day, *self.columns[role]]

    def _may_time_the_rows(self, values: Values) -> bool:
        """A film's date of release follows the film, and large ids are spread over decades."""
        if _kind_of_time(values) == "number":
            return look.rise(values) and look.vary(values) and not look.count_the_rows(values)
        owned = any(look.follow(values, self.layout.values_of(owner)) for owner in ("content", "user"))
        found = [number for number in look.numbers(values) if number]
        spread = bool(found) and max(found) > _DECADE_LATER * min(found)
        return look.are_sorted(values) or not (spread or (owned and look.vary(values)))

    def people(self) -> list[int]:
        """The columns that are left over, and are named after people."""
        return list(self.left_over(look.are_ids, look.are_filled, named=_PEOPLE))

    def note(self, role: str, text: str) -> None:
        fix = f"{self.roles.key}.{role} settles it" if self.layout.named else _ASK_FOR_FORMAT
        self.layout.notes.append(WarningNote(f"{text}; {fix}"))

    def refuse(self, cause: str) -> NoReturn:
        """Say what is wrong, what the file looks like, and which key to set."""
        layout, roles = self.layout, self.roles
        row = layout.header or (layout.sample[0] if layout.sample else [])
        seen = f"{'its fields are' if layout.header else 'its first row is'} {excerpt(', '.join(row))}"
        fix = f"set {roles.key}" if roles.key else f"the header must name {', '.join(roles.required)}"
        if "forwarded" in roles.roles and (layout.separator or not layout.named):
            fix += f", or for a web server's log, {_ASK_FOR_FORMAT}"
        looks = resemblance(layout)
        if looks and not (POSITIONS in looks and "latitude" in roles.roles):
            fix = f"it looks like {looks}. If not, {fix}"
        raise layout.source.error(f"{cause}; {seen}; {fix}")

    def _described(self, at: int) -> str:
        examples = list(dict.fromkeys(filled(self.layout.values(at))))[:2]
        return f"{excerpt(self.layout.name_at(at))} has values such as {' and '.join(map(excerpt, examples))}"


def _kind_of_time(values: Values) -> str:
    if all(6e8 < time < 1e10 and time % 86_400 == 0 for time in look.numbers(values) or [0]):
        return "day"  # midnights in Unix time
    kinds = {"day": look.are_days, "clock": look.are_clock_times, "moment": look.are_moments}
    return next((kind for kind, check in kinds.items() if check(values)), "number")


def _says_the_same(values: Values, used: Values) -> bool:
    """Whether a column says what another does, perhaps with a port or further addresses after it."""
    pairs = [(value, other) for value, other in zip(values, used, strict=True) if filled([value])]
    same = sum(value == other or value.startswith((f"{other}:", f"{other},")) for value, other in pairs)
    return 10 * same >= 9 * len(pairs)


def _position(layout: Layout, key: str, part: int | str) -> int:
    header, source = layout.header or [], layout.source
    if isinstance(part, int):
        width = max([len(header), *map(len, layout.sample)])
        if part >= width:
            raise source.error(f"{key} is {part}, but the {width} columns are numbered 0 to {width - 1}")
        return part
    for spell in (str.strip, str.casefold, simple):
        names = [spell(name) for name in header]
        if names.count(spell(part)) > 1:
            raise source.error(f"{key} is {part!r}, and two columns have that name; give a position from 0")
        if spell(part) in names:
            return names.index(spell(part))
    hint = nearest(part, [name[:60] for name in header[:80]]) if header else "with no header, give positions"
    raise source.error(f"{key}: no column is named {part!r}; {hint}")
