"""How a table is laid out: its separator, its header, and which column plays which role."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from core.config import nearest
from launch.workloads.findings import excerpt
from launch.workloads.readers.source import Source

SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", "::", SPACES)
_HEADER_WITHIN = 60
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?")
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+|\d:\d\d|\d \w{3,9} \d{4}")
_UNIT = re.compile(r"([(\[]|[ _])([kmg]i?b|b|bytes|s|sec|seconds|ms|utc|gmt)[)\]]?$")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|```")  # but no spreadsheet's #DIV/0!
_HEADER_MARK = re.compile(r"^(#Fields:|[#%]+)\s*")

Picks = Mapping[str, int | str | list[int | str] | None]
"""The user's own choice of columns, by role."""


@dataclass(frozen=True, slots=True)
class Roles:
    """What a kind of table holds."""

    names: Mapping[str, str]  # for each role, the names that it usually has, the likeliest first
    required: tuple[str, ...]
    key: str | None = None  # the scenario key that picks the columns


@dataclass(slots=True)
class Layout:
    separator: str
    first_line: int  # of the data
    header: list[str] | None
    sample: list[list[str]]  # the first rows of data
    header_line: str | None = None  # files that were joined repeat it
    columns: dict[str, list[int]] = field(default_factory=dict)

    @property
    def width(self) -> int:
        return _usual_width(self.sample)

    def values(self, position: int) -> list[str]:
        return [row[position] for row in self.sample if position < len(row) and row[position]]

    def holds_numbers(self, position: int) -> bool:
        """Whether most of a column is numbers or dates."""
        values = self.values(position)
        return 2 * sum(map(is_figure, values)) > len(values)

    def unit(self, role: str) -> str | None:
        """The unit that a column's name ends with, in lower case, as in "Size (KB)" or "start_ms"."""
        match = _UNIT.search(self.name(role).lower()) if role in self.columns else None
        return match[2] if match else None

    def name(self, role: str) -> str:
        header = self.header or []
        return " + ".join(header[at] if at < len(header) else f"column {at}" for at in self.columns[role])


def is_figure(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or (len(cell) < 40 and _DATE.search(cell) and cell[0] != "/"))


def split_quoted(text: str, separator: str) -> list[str] | None:
    """The cells of one row, or None where its quotes do not pair up."""
    if separator == SPACES:
        text = text.replace("\t", " ")
    try:
        rows = csv.reader([text.strip(" ")], delimiter=separator[0], skipinitialspace=True, strict=True)
        return next(rows)
    except csv.Error:
        return None


def split_plain(line: str, separator: str) -> list[str]:
    return line.split(None if separator == SPACES else separator)


def find_layout(source: Source, roles: Roles, picks: Picks, least_width: int = 2) -> Layout:
    """Columns are those picked, and those that a header names. Some required ones may still be missing."""
    lines = source.sample()
    if wrapping := _wrapping([line for _, line in lines]):
        source.wrapping = wrapping
        lines = source.sample()
    lines = list(_whole_rows(lines))
    picked = {
        role: pick if isinstance(pick, list) else [pick] for role, pick in picks.items() if pick is not None
    }
    layout = _by_header(lines, roles, picked) or _by_shape(lines, least_width)
    if layout.header:
        layout.columns = _usual_columns(layout.header, roles, layout.sample)
    chosen = {
        role: [_position(source, layout, f"{roles.key}.{role}", part) for part in parts]
        for role, parts in picked.items()
    }
    taken = {position for positions in chosen.values() for position in positions}
    layout.columns = {role: at for role, at in layout.columns.items() if at[0] not in taken} | chosen
    for role, (position, *_) in layout.columns.items():
        names = _names(layout.header or [], roles)
        if role not in chosen and names.count(names[position]) > 1:
            raise source.error(f"two columns are named {layout.name(role)!r}", layout.first_line - 1)
    return layout


def require_columns(source: Source, layout: Layout, roles: Roles) -> None:
    missing = [role for role in roles.required if role not in layout.columns]
    if missing:
        row = layout.header or (layout.sample[0] if layout.sample else [])
        seen = f"{'the header' if layout.header else 'the first row'} is {excerpt(', '.join(row))}"
        fix = f"set {roles.key}" if roles.key else f"the header must name {', '.join(roles.required)}"
        raise source.error(f"found no {missing[0]} column, as {seen}; {fix}")


def _wrapping(lines: list[str]) -> str:
    """What a spreadsheet adds to rows that it took for one cell each: quotes, or empty cells after them."""
    for mark in '",;':
        inner = [line.strip(mark) for line in lines]
        wrapped = all(line.endswith(mark) for line in lines) and not any(mark in line for line in inner)
        if wrapped and any(all(separator in line for line in inner) for separator in _SEPARATORS):
            return mark
    return ""


def _whole_rows(lines: list[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """The lines, with those of a quoted cell that spans several made one."""
    odd = [place for place, (_, line) in enumerate(lines) if line.count('"') % 2]
    closing = dict(pairwise(odd))
    place = 0
    while place < len(lines):
        last = closing.get(place, place)
        text = "\n".join(line for _, line in lines[place : last + 1])
        if last > place and not any(split_quoted(text, separator) for separator in _SEPARATORS):
            last, text = place, lines[place][1]
        yield lines[place][0], text
        place = last + 1


def _cells(line: str, separator: str) -> list[str]:
    quoted = split_quoted(line, separator) if '"' in line and separator != "::" else None
    cells = [cell.strip() for cell in quoted or split_plain(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _simple(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def _names(header: list[str], roles: Roles) -> list[str]:
    """Simple spellings, less a unit at the end that is no part of a usual name such as response_bytes."""
    usual = set(" ".join(roles.names.values()).split())
    return [_simple(name if _simple(name) in usual else _UNIT.sub("", name.lower())) for name in header]


def _usual_width(rows: Sequence[list[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _usual_columns(header: list[str], roles: Roles, rows: Sequence[list[str]] = ()) -> dict[str, list[int]]:
    def is_unused(position: list[int]) -> bool:
        return all(row[position[0] :][:1] in ([], [""], ["-"]) for row in rows)

    names = _names(header, roles)
    columns: dict[str, list[int]] = {}
    for role, usual in roles.names.items():
        found = [[names.index(name)] for name in usual.split() if name in names]
        if free := [position for position in found if position not in columns.values()]:
            columns[role] = min(free, key=is_unused)
    return columns


def _by_header(
    lines: list[tuple[int, str]], roles: Roles, picked: dict[str, list[int | str]]
) -> Layout | None:
    """The separator and line that give the most known names."""
    wanted = {_simple(part) for parts in picked.values() for part in parts if isinstance(part, str)}
    best, best_score = None, 0
    for separator in _SEPARATORS:
        rows = [_cells(line, separator) for _, line in lines]
        for place, (number, line) in enumerate(lines[:_HEADER_WITHIN]):
            header = _cells(_HEADER_MARK.sub("", line), separator)
            named = len(wanted.intersection(map(_simple, header)))
            score = len(_usual_columns(header, roles)) + 2 * named
            if score <= best_score or (not named and any(map(is_figure, header))):
                continue
            below = rows[place + 1 :]
            if score == 1:
                fits = not place and (not below or _usual_width(below) == len(header))
            else:
                split = sum(len(split_plain(text, separator)) > 1 for _, text in lines[place + 1 :])
                fits = 2 * split >= len(below) or len(header) == 1
            if fits and not _recurs(header, below):
                best, best_score = (
                    Layout(separator, number + 1, header, below, line if len(header) > 1 else None),
                    score,
                )
    return best


def _recurs(header: list[str], below: list[list[str]]) -> bool:
    """Whether a would-be header is only data, as "a b" is in a list of ties between a, b and c."""
    return len(header) == 2 and any(row != header and set(row) & set(header) for row in below)


def _by_shape(lines: list[tuple[int, str]], least_width: int) -> Layout:
    """The separator that gives rows of one width. Lines above the first row with figures are not data."""
    lines = [entry for entry in lines if not _COMMENT.match(entry[1])] or lines

    def evenness(separator: str) -> float:
        widths = [len(_cells(line, separator)) for _, line in lines]
        share = sum(width >= least_width for width in widths) / len(widths)
        return 1 if share > 0.5 else share

    separator = max(_SEPARATORS, key=evenness)
    words = [word for _, line in lines for word in line.split() if "," in word]
    if separator == "," and evenness(SPACES) == 1 and all(re.fullmatch(r"\d+,\d+", word) for word in words):
        separator = SPACES  # the commas are decimal marks
    layout = Layout(separator, 1, None, [_cells(line, separator) for _, line in lines])
    width, rows = layout.width, layout.sample
    figures = [position for position in range(width) if layout.holds_numbers(position)]

    def is_data(row: list[str]) -> bool:
        found = sum(position < len(row) and is_figure(row[position]) for position in figures)
        return len(row) >= min(width, least_width) and (2 * found > len(figures) or not figures)

    start = next((place for place, row in enumerate(rows) if is_data(row)), 0)
    above = rows[start - 1] if start else []
    header = above if len(above) == width and not any(map(is_figure, above)) else None
    while start and not header and len(rows[start - 1]) == width and any(map(is_figure, rows[start - 1])):
        start -= 1  # a damaged first row, which is to be counted as one
    return Layout(separator, lines[start][0], header, rows[start:])


def _position(source: Source, layout: Layout, key: str, part: int | str) -> int:
    header = layout.header or []
    if isinstance(part, int):
        width = max([len(header), *map(len, layout.sample)])
        if part >= width:
            raise source.error(f"{key} is {part}, but the {width} columns are numbered 0 to {width - 1}")
        return part
    for spell in (str.strip, str.casefold, _simple):
        names = [spell(name) for name in header]
        if names.count(spell(part)) > 1:
            raise source.error(f"{key} is {part!r}, and two columns have that name; give a position from 0")
        if spell(part) in names:
            return names.index(spell(part))
    hint = (
        nearest(part, [name[:40] for name in header[:40]]) if header else "found no header, so give positions"
    )
    raise source.error(f"{key}: no column is named {part!r}; {hint}")
