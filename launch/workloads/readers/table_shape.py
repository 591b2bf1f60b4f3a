"""Finding the separator and the header of a delimited table, from its first lines."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from launch.workloads.readers.cells import (
    SEPARATORS,
    SPACES,
    filled_cells,
    split_plain,
    split_quoted,
    split_row,
)
from launch.workloads.readers.delimited import DelimitedTable
from launch.workloads.readers.layout import usual_width
from launch.workloads.readers.roles import Picks, Roles, simple
from launch.workloads.readers.source import Source
from launch.workloads.readers.values import is_figure

_HEADER_WITHIN = 60
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|```")  # but no spreadsheet's #DIV/0!
_HEADER_MARK = re.compile(r"^(#Fields:|[#%]+)\s*")

Lines = list[tuple[int, str]]


def find_delimited(source: Source, roles: Roles, picks: Picks, least_width: int) -> DelimitedTable:
    if not source.sample:
        raise source.error("the file is empty")
    if wrapping := _wrapping([line for _, line in source.sample]):
        source.unwrap(lambda lines: lines.str.strip_chars(wrapping))
    lines = list(_whole_rows(source.sample))
    return _by_header(source, lines, roles, picks) or _by_shape(source, lines, least_width)


def table_of(
    source: Source, separator: str, header: list[str] | None, data: Lines, first: int
) -> DelimitedTable:
    """The table whose data starts at line `first`, with these lines."""
    rows = [line for _, line in data if not _COMMENT.match(line)] or [line for _, line in data]
    return DelimitedTable(
        source=source,
        separator=separator,
        header=header,
        sample=[filled_cells(line, separator) for line in rows],
        first_line=first,
        full_width=usual_width([split_row(line, separator) for line in rows]),
    )


def _wrapping(lines: list[str]) -> str:
    """What a spreadsheet adds to rows that it took for one cell each: quotes, or empty cells after them."""
    for mark in '",;':
        inner = [line.strip(mark) for line in lines]
        wrapped = all(line.endswith(mark) for line in lines) and not any(mark in line for line in inner)
        if wrapped and any(all(separator in line for line in inner) for separator in SEPARATORS):
            return mark
    return ""


def _whole_rows(lines: Lines) -> Iterator[tuple[int, str]]:
    """The lines, with those of a quoted cell that spans several made one."""
    odd = [place for place, (_, line) in enumerate(lines) if line.count('"') % 2]
    closing = dict(pairwise(odd))
    place = 0
    while place < len(lines):
        last = closing.get(place, place)
        text = "\n".join(line for _, line in lines[place : last + 1])
        if last > place and not any(split_quoted(text, separator) for separator in SEPARATORS):
            last, text = place, lines[place][1]
        yield lines[place][0], text
        place = last + 1


def _by_header(source: Source, lines: Lines, roles: Roles, picks: Picks) -> DelimitedTable | None:
    """The separator and line that give the most known names."""
    wanted = {simple(part) for parts in picks.values() for part in parts if isinstance(part, str)}
    best, best_score = None, 0
    for separator in SEPARATORS:
        for place, (number, line) in enumerate(lines[:_HEADER_WITHIN]):
            header = filled_cells(_HEADER_MARK.sub("", line), separator)
            named = len(wanted.intersection(map(simple, header))) if wanted else 0
            if not named and any(map(is_figure, header)):
                continue
            score = _known_names(header, roles) + 2 * named
            if score > best_score:
                table = table_of(source, separator, header, lines[place + 1 :], number + 1)
                if _heads(table, lines, place, score):
                    best, best_score = table, score
    return best


def _known_names(header: list[str], roles: Roles) -> int:
    candidates = roles.candidates(header)
    return min(len(candidates), len({position for named in candidates.values() for position, _ in named}))


def _heads(table: DelimitedTable, lines: Lines, place: int, score: int) -> bool:
    """Whether the line at `place`, which has some known names, is the header of the rows below it."""
    header, below = table.header or [], table.sample
    if not below:
        return score > 1 or not place
    if _HEADER_MARK.match(lines[place][1]):
        prose = any(name.count("(") != name.count(")") for name in header)
        if prose or len(header) > table.full_width:
            return False
    if len(header) == 2 and any(row != header and set(row) & set(header) for row in below):
        return False  # it is only data, as "a b" is in a list of ties between a, b and c
    if score == 1:
        return not place and table.width == len(header)
    split = sum(len(split_plain(text, table.separator)) > 1 for _, text in lines[place + 1 :])
    return 2 * split >= len(below) or len(header) == 1


def _by_shape(source: Source, lines: Lines, least_width: int) -> DelimitedTable:
    """The separator that gives rows of one width. Lines above the first row with figures are not data."""
    lines = [entry for entry in lines if not _COMMENT.match(entry[1])] or lines

    def evenness(separator: str) -> float:
        widths = [len(filled_cells(line, separator)) for _, line in lines]
        share = sum(width >= least_width for width in widths) / len(widths)
        return 1 if share > 0.5 else share

    separator = max(SEPARATORS, key=evenness)
    words = [word for _, line in lines for word in line.split() if "," in word]
    if separator == "," and evenness(SPACES) == 1 and all(re.fullmatch(r"-?\d+,\d+", word) for word in words):
        separator = SPACES  # the commas are decimal marks
    table = table_of(source, separator, None, lines, 1)
    width, rows = table.width, table.sample
    if width == 1:  # a list, in which a comma or a space is part of the id
        table = replace(table, separator=SEPARATORS[0], full_width=1)
    figures = [position for position in range(min(width, 100)) if table.holds_numbers(position)]

    def is_data(row: list[str]) -> bool:
        found = sum(position < len(row) and is_figure(row[position]) for position in figures)
        return len(row) >= min(width, least_width) and (2 * found > len(figures) or not figures)

    start = next((place for place, row in enumerate(rows) if is_data(row)), 0)
    above = rows[start - 1] if start else []
    header = above if len(above) == width and not any(map(is_figure, above)) else None
    while start and not header and len(rows[start - 1]) == width and any(map(is_figure, rows[start - 1])):
        start -= 1  # a damaged first row, which is to be counted as one
    return replace(table, header=header, sample=rows[start:], first_line=lines[start][0])
