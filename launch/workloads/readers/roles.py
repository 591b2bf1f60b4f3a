"""Which column plays which role: the user's choice, else a usual name that the values bear out."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

from core.config import Section, nearest
from launch.workloads.findings import excerpt
from launch.workloads.readers.layout import UNIT, Layout
from launch.workloads.readers.resemblance import resemblance
from launch.workloads.readers.values import Check, Values, filled

# Below these, a field such as "status" or "bytes" is not about the client's request or its answer.
_OTHER_PARTY = re.compile(
    r"upstream|origin|backend|server|refer|agent|tls|geo|cache|cookie|param|^(log|host|file|process)\b|"
    r"kubernetes|container|\b(req|request|source|client)\b.*(bytes|size|length)$|header.*(date|time|user)$",
    re.IGNORECASE,
)


@dataclass(frozen=True, slots=True)
class Role:
    """The names that a column usually has, and what its values must look like."""

    names: str  # the likeliest first. A name with "?" has other meanings too, so a misfit is no error
    fits: Check = lambda values: True
    fits_if_doubtful: Check = lambda values: True  # asked as well of a name with "?"
    merit: Callable[[Values], int] = lambda values: 0  # among columns that fit, it counts before the name


@dataclass(frozen=True)
class Roles:
    """What a kind of table holds."""

    roles: Mapping[str, Role]
    required: tuple[str, ...]
    key: str | None = None  # the scenario key that picks the columns

    @cached_property
    def _names(self) -> dict[str, list[tuple[str, int, bool]]]:
        """For each usual name: its roles, its rank there, and whether it is doubtful."""
        names: dict[str, list[tuple[str, int, bool]]] = {}
        for role, usual in self.roles.items():
            for rank, name in enumerate(usual.names.split()):
                names.setdefault(name.rstrip("?"), []).append((role, rank, name.endswith("?")))
        return names

    def candidates(self, header: list[str]) -> dict[str, list[tuple[int, bool]]]:
        """For each role, the columns with one of its names, the likeliest first, and which are doubtful."""
        found: dict[str, list[tuple[int, int, int, bool]]] = {role: [] for role in self.roles}
        for position, name in enumerate(header):
            spelling, shortened = self._usual_spelling(name)
            for role, rank, doubtful in self._names.get(spelling, ()):
                found[role].append((rank, name.count("."), position, doubtful or shortened))
        return {
            role: [column[2:] for column in sorted(columns)] for role, columns in found.items() if columns
        }

    def _usual_spelling(self, name: str) -> tuple[str, bool]:
        """A name as the roles list it, and whether it is only the end of a dotted path."""
        for spelling in (simple(name), simple(UNIT.sub("", name.lower()))):
            if spelling in self._names:
                return spelling, False
        if "." in name and not _OTHER_PARTY.search(name):
            for parts in (2, 1):
                if (spelling := simple("".join(name.split(".")[-parts:]))) in self._names:
                    return spelling, True
        return "", False


Picks = Mapping[str, list[int | str]]
"""The user's own choice of columns, by role. With no column, the file is read without that role."""


def picks_of(keys: Section) -> Picks:
    given = keys.model_dump(exclude_none=True).items()
    return {role: [] if pick is False else pick if isinstance(pick, list) else [pick] for role, pick in given}


def simple(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def assign_roles(layout: Layout, roles: Roles, picks: Picks) -> dict[str, int]:
    """Set `layout.columns`, where some required roles may stay missing.

    Returns the roles that stay empty though a doubtful name suggested a column, with that column.
    """
    columns = layout.columns = {
        role: [_position(layout, f"{roles.key}.{role}", part) for part in parts]
        for role, parts in picks.items()
        if parts
    }
    passed_over = {}
    for role, named in roles.candidates(layout.header or []).items():
        free = {at: doubtful for at, doubtful in named if at not in layout.positions}
        if role in picks or not free:
            continue
        usual, values = roles.roles[role], {at: layout.values(at) for at in free}
        fitting = [
            at
            for at, doubtful in free.items()
            if not filled(values[at])
            or (usual.fits(values[at]) and (not doubtful or usual.fits_if_doubtful(values[at])))
        ]
        if fitting:
            columns[role] = [max(fitting, key=lambda at: (bool(filled(values[at])), usual.merit(values[at])))]
            _refuse_twins(layout, columns[role][0])
        elif sure := [at for at, doubtful in free.items() if not doubtful]:
            refuse_column(layout, roles, role, sure[0])
        else:
            passed_over[role] = next(iter(free))
    return passed_over


def check_guesses(layout: Layout, roles: Roles, picks: Picks) -> None:
    """Refuse a file whose required columns are missing, or whose guessed ones have the wrong values."""
    for role in roles.required:
        if role not in layout.columns:
            refuse(layout, roles, f"found no {role} column")
    for role, (position, *_) in layout.columns.items():
        values = layout.values(position)
        if (
            role not in picks
            and role in roles.roles
            and filled(values)
            and not roles.roles[role].fits(values)
        ):
            refuse_column(layout, roles, role, position)


def refuse_column(layout: Layout, roles: Roles, role: str, position: int) -> NoReturn:
    refuse(layout, roles, f"{described(layout, position)}, which do not fit the role {role!r}")


def refuse(layout: Layout, roles: Roles, cause: str) -> NoReturn:
    """Say what is wrong, what the file looks like, and which key to set."""
    row = layout.header or (layout.sample[0] if layout.sample else [])
    seen = f"{'its fields are' if layout.header else 'its first row is'} {excerpt(', '.join(row))}"
    fix = f"set {roles.key}" if roles.key else f"the header must name {', '.join(roles.required)}"
    looks = resemblance(layout)
    if looks and roles.key not in looks.kinds:
        fix = f"it looks like {looks.description}. If not, {fix}"
    raise layout.source.error(f"{cause}; {seen}; {fix}")


def described(layout: Layout, position: int) -> str:
    examples = list(dict.fromkeys(filled(layout.values(position))))[:2]
    return f"{excerpt(layout.name_at(position))} has values such as {' and '.join(map(excerpt, examples))}"


def _refuse_twins(layout: Layout, position: int) -> None:
    name = layout.name_at(position)
    twins = [at for at, other in enumerate(layout.header or ()) if simple(other) == simple(name)]
    if len(twins) > 1 and layout.separator:
        raise layout.source.error(f"two columns are named {name!r}")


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
    hint = (
        nearest(part, [name[:60] for name in header[:80]]) if header else "found no header, so give positions"
    )
    raise source.error(f"{key}: no column is named {part!r}; {hint}")
