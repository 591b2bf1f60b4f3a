"""Delimited tables. Their first lines show the separator and the header.

Polars reads the regular rows, and the others are looked at one by one.
"""

import csv
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import dropwhile, pairwise
from operator import not_
from typing import TypeVar

import numpy as np
import polars as pl

from launch.workloads.readers.files.source import Source
from launch.workloads.readers.formats.layout import Batch, Layout, RowCounter, line_batch, usual_width
from launch.workloads.readers.formats.values import is_figure

SPACES = " "
SEPARATORS = ("\t", ";", ",", "|", "::", SPACES)
_LINES_IN_A_CELL = 50  # a quote that stays open longer is only text
_WIDEST_REGULAR_ROW = 400  # cells. The pattern of a row grows with them, so wider rows are split one by one
_TOTALS = ("Total", "TOTAL", "Totals", "Grand Total", "Sum", "SUM")
_ONE_CHARACTER = "\x1f"  # stands in for a separator of two
_HEADER_WITHIN = 60  # lines, which leaves room for a title and comments above it
_RULE = r"^[+:|,;\s]*(?:--|==|-:|:-)[-=+:|,;\s]*$"  # a line that Markdown or a database's shell has drawn
_COMMENT = re.compile(rf"#(?!N/A|[A-Z/0]+[!?])|%|```|{_RULE}")  # but no spreadsheet's #DIV/0!
_HEADER_MARK = re.compile(r"^(#Fields:|[#%]+)\s*")

T = TypeVar("T")
OddRows = tuple[dict[int, list[str]], list[int], int]
Lines = list[tuple[int, str]]
Score = Callable[[list[str]], int]
"""How many of a row's cells are the names of columns."""


def _split_quoted(text: str, separator: str) -> list[str] | None:
    """The cells of one row, or None where its quotes do not pair up."""
    text = (text.replace("\t", " ") if separator == SPACES else text).strip(" ")
    try:
        return next(csv.reader([text], delimiter=separator[0], skipinitialspace=True, strict=True))
    except csv.Error:
        return None


def _split_plain(line: str, separator: str) -> list[str]:
    return line.split(None if separator == SPACES else separator)


def split_row(line: str, separator: str) -> list[str]:
    """The cells without spaces around them. Quotes that do not pair up are only text."""
    quoted = _split_quoted(line, separator) if '"' in line and separator != "::" else None
    return [cell.strip() for cell in quoted or _split_plain(line, separator)]


def _filled_cells(line: str, separator: str) -> list[str]:
    """The cells of a row, up to the last that is not empty."""
    return list(dropwhile(not_, split_row(line, separator)[::-1]))[::-1]


@dataclass(kw_only=True)
class DelimitedTable(Layout):
    """A table of text with a separator between its cells."""

    separator: str
    first_line: int  # of the data
    full_width: int  # of a usual row, with any empty cells at its end

    def _read(self, counter: RowCounter) -> Iterator[Batch]:
        splitter = Splitter(counter, self)
        held = pl.Series(dtype=pl.String)  # the start of a row whose quoted cell may go on in the next block
        first = 0
        for number, data, table in one_ahead((*text, splitter.plain(*text)) for text in self.source.texts()):
            if table is not None and not len(held):
                cells = self.by_role({at: table[str(at)] for at in self.positions}, padded=False)
                line = partial(lambda text, start, at: str(self.source.lines(text)[at - start]), data, number)
                yield Batch(counter, np.arange(len(table)) + number, line, cells)
            elif (above := max(0, self.first_line - number)) < len(block := self.source.lines(data)):
                first, lines = number + above - len(held), pl.concat([held, block[above:]])
                batch, used = splitter.split(first, lines, final=False)
                first, held = first + used, lines[used:]
                yield batch
        if len(held):
            yield splitter.split(first, held, final=True)[0]


def one_ahead(items: Iterator[T]) -> Iterator[T]:
    """The items, with the next one made on another core while this one is in use."""
    with ThreadPoolExecutor(1) as thread:
        following = thread.submit(next, items, None)
        while (item := following.result()) is not None:
            following = thread.submit(next, items, None)
            yield item


class Splitter:
    """Turns the lines of one table into batches."""

    def __init__(self, counter: RowCounter, layout: DelimitedTable) -> None:
        self._counter, self._layout, self._separator = counter, layout, layout.separator
        self._positions, self._holds_numbers = layout.positions, cache(layout.holds_numbers)
        self._least = 1 + self._positions[-1]
        # A row wider than its header has a separator inside a cell, which shifts the cells after it.
        self._most = len(layout.header) if layout.header else None
        if self._most and layout.width > self._most and counter.skips is not None:
            if layout.separator != SPACES or any(":" in cell for cell in layout.sample[0]):
                raise counter.source.error("the rows have more columns than the header", layout.first_line)
            self._most = layout.width
        self._names = [name.casefold() for name in layout.header or () if name]
        self._mark = _ONE_CHARACTER if layout.separator == "::" else layout.separator

    def plain(self, first: int, data: bytes) -> pl.DataFrame | None:
        """The cells of a text that has only rows of the usual width and no quotes. It needs no lines."""
        layout, width = self._layout, self._layout.full_width
        usable = self._separator not in ("::", SPACES) and self._least <= width <= (self._most or width)
        if not usable or first < layout.first_line or layout.source.unwrapper:
            return None
        row = self._separator.encode() * (width - 1) + b"\n"
        marks = data.translate(None, bytes({*range(256)} - {*row, *b'"'}))[1:]
        if marks != row * (len(marks) // len(row)):
            return None
        table = self._parse(data, sorted({0, *self._positions}))
        return None if table["0"].has_nulls() or table["0"].str.contains(self._no_row("$")).any() else table

    def split(self, first: int, lines: pl.Series, final: bool) -> tuple[Batch, int]:
        """The rows of some lines, and how many of the lines they took."""
        regular = self._regular(tidy := self._tidy(lines))
        odd, covered, used = self._odd_rows(first, lines, regular, final)
        regular = regular.scatter(covered, False) if covered else regular
        text = pl.concat([pl.Series([""]), tidy.filter(regular)]).str.join("\n").cast(pl.Binary).item()
        table = self._parse(text, self._positions).with_columns(place=regular.arg_true())
        if odd:
            rows = [[*(row[at].strip() for at in self._positions), place] for place, row in odd.items()]
            table = pl.concat([table, pl.DataFrame(rows, table.schema, orient="row")]).sort("place")
        cells = self._layout.by_role({at: table[str(at)] for at in self._positions}, padded=False)
        return line_batch(self._counter, first, lines, table["place"], cells), used

    def _tidy(self, lines: pl.Series) -> pl.Series:
        """The lines with a separator of one character, where that changes no cell."""
        if self._separator == "::":
            return lines.str.replace_all("::", _ONE_CHARACTER, literal=True)
        if self._separator == SPACES and lines.str.contains(r"^ | $|  |\t").any():
            single = lines.str.strip_chars(" \t").str.replace_all(r"[ \t]{2,}|\t", " ")
            return lines.zip_with(lines.str.contains('"', literal=True), single)
        return lines

    def _regular(self, lines: pl.Series) -> pl.Series:
        """The lines that have the usual number of well-formed cells, and are no header or comment."""
        width, mark = self._layout.full_width, f"\\x{ord(self._mark):02x}"
        named = min(width, self._most or width)
        if not self._least <= named <= width <= _WIDEST_REGULAR_ROW:
            return pl.repeat(False, len(lines), eager=True)
        cell = rf'[^"{mark}\t]+' if self._separator == SPACES else rf'[^"{mark}]*'
        if self._separator != "::":
            cell = rf'(?:{cell}|"(?:[^"]|"")*")'
        row = rf"^{cell}(?:{mark}{cell}){{{named - 1}}}(?:{mark}){{{width - named}}}$"
        return lines.str.contains(row) & ~lines.str.contains(self._no_row(mark))

    def _no_row(self, end: str) -> str:
        """What may be a comment, a rule, a blank row, totals or a header. `end` is what follows a cell."""
        pattern = rf'^[#%]|{_RULE}|^[\s"\x1a\x{ord(self._mark):02x}]*$|^"?(?:{"|".join(_TOTALS)})"?{end}'
        if len(self._names) > 1:
            names = "|".join(pl.escape_regex(name[:40]) for name in self._names[:40])
            pattern += rf'|^[ "]*(?i:{names})[ "]*{end}'
        return pattern

    def _parse(self, text: bytes, positions: list[int]) -> pl.DataFrame:
        """Some cells of regular lines, without spaces around them. The text starts with a line end."""
        header = self._mark.join(map(str, range(max(self._layout.full_width, self._least)))).encode()
        table = pl.read_csv(header + text, separator=self._mark, columns=positions, infer_schema=False)
        spaces = b' "\t\v\f'.replace(self._mark.encode(), b"")
        padded = not text.isascii() or any(space in text for space in spaces)
        return table.select(pl.all().str.strip_chars()) if padded else table

    def _odd_rows(self, first: int, block: pl.Series, regular: pl.Series, final: bool) -> OddRows:
        """The rows that are not regular, the other lines that they cover, and how many lines were used."""
        remark = "^[#%]" if self._separator == SPACES else "^[#%]( |$)"
        places = (~regular).arg_true()
        ignored = rf"^[\s\x1a{pl.escape_regex(self._separator[0])}]*$|{remark}|{_RULE}"
        places = places.filter(~block.gather(places).str.contains(ignored))
        lines: list[str] = block.to_list() if len(places) else []
        rows: dict[int, list[str]] = {}
        covered: list[int] = []
        for at in places.to_list():
            if covered and at <= covered[-1]:
                continue
            line = lines[at]
            if '"' not in line or self._separator == "::":
                row = _split_plain(line, self._separator)
            elif not final and line.count('"') % 2 and at + _LINES_IN_A_CELL > len(lines):
                return rows, [*covered, *range(at, len(lines))], at
            else:
                row, taken = self._quoted_row(lines[at : at + _LINES_IN_A_CELL])
                covered += range(at + 1, at + taken)
            problem = self._problem(row)
            comment = problem and line.startswith(("#", "%"))
            if comment or not "".join(row).strip(" \t\x1a\u00a0") or self._is_header(row, first + at):
                continue
            if problem:
                self._counter.rows += 1
                self._counter.skip(problem, 1, first + at, line)
                self._counter.check(final=False)
            else:
                rows[at] = row
        return rows, covered, len(block)

    def _is_header(self, row: list[str], line: int) -> bool:
        """Files that were joined repeat their header, and must agree on it."""
        if len(self._names) < 2 or row[0].strip(" #%").casefold() not in self._names:
            return False
        names = [name for cell in row if (name := cell.strip(" #%").casefold())]
        if names != self._names and len(set(names) & set(self._names)) > max(2, len(names) // 2):
            raise self._layout.source.error("a second header names other columns; split the file there", line)
        return names == self._names

    def _quoted_row(self, lines: list[str]) -> tuple[list[str], int]:
        """A quoted cell may span lines. A quote that never closes is only text, and swallows no rows."""
        row = _split_quoted(lines[0], self._separator)
        if row is not None:
            return row, 1
        plain = _split_plain(lines[0], self._separator)
        if not lines[0].count('"') % 2:  # spaces after a closing quote
            return next(csv.reader(lines[:1], delimiter=self._separator, skipinitialspace=True)), 1
        closing = next((at for at in range(1, len(lines)) if lines[at].count('"') % 2), 0)
        row = _split_quoted("\n".join(lines[: closing + 1]), self._separator)
        last = _split_plain(lines[closing], self._separator)
        two_whole_rows = self._looks_whole(plain) and self._looks_whole(last)
        return (plain, 1) if row is None or two_whole_rows or self._problem(row) else (row, closing + 1)

    def _looks_whole(self, row: list[str]) -> bool:
        figures = filter(self._holds_numbers, range(self._layout.width))
        return len(row) >= self._layout.width and any(is_figure(row[at].strip()) for at in figures)

    def _problem(self, row: list[str]) -> str | None:
        if len(row) > 1 and row[0] in _TOTALS and self._counter.skips is not None:
            return "row of totals"
        if len(row) < self._least:
            return "too few columns"
        if self._most is not None and len(row) > self._most and "".join(row[self._most :]).strip():
            return "too many columns"
        return None


def find_delimited(source: Source, known_names: Score, least_width: int) -> DelimitedTable:
    if not source.sample:
        raise source.error("the file is empty")
    if wrapping := _wrapping([line for _, line in source.sample]):
        source.unwrap(lambda lines: lines.str.strip_chars(wrapping))
    lines = list(_whole_rows(source.sample))
    return _by_header(source, lines, known_names) or _by_shape(source, lines, least_width)


def _table(source: Source, mark: str, header: list[str] | None, data: Lines, first: int) -> DelimitedTable:
    """The table whose data starts at line `first`, with these lines."""
    rows = [line for _, line in data if not _COMMENT.match(line)] or [line for _, line in data]
    sample = [_filled_cells(row, mark) for row in rows]
    width = usual_width([split_row(row, mark) for row in rows])
    return DelimitedTable(source, header, sample, separator=mark, first_line=first, full_width=width)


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
        if last > place and not any(_split_quoted(text, separator) for separator in SEPARATORS):
            last, text = place, lines[place][1]
        yield lines[place][0], text
        place = last + 1


def _by_header(source: Source, lines: Lines, known_names: Score) -> DelimitedTable | None:
    """The separator and line that give the most known names."""
    best, best_score = None, 0
    for separator in SEPARATORS:
        for place, (number, line) in enumerate(lines[:_HEADER_WITHIN]):
            header = _filled_cells(_HEADER_MARK.sub("", line), separator)
            if (score := known_names(header)) > best_score:
                table = _table(source, separator, header, lines[place + 1 :], number + 1)
                if _heads(table, lines, place, score):
                    best, best_score = table, score
    return best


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
    split = sum(len(_split_plain(text, table.separator)) > 1 for _, text in lines[place + 1 :])
    return 2 * split >= len(below) or len(header) == 1


def _by_shape(source: Source, lines: Lines, least_width: int) -> DelimitedTable:
    """The separator that gives rows of one width. Lines above the first row with figures are not data."""
    lines = [entry for entry in lines if not _COMMENT.match(entry[1])] or lines

    def evenness(separator: str) -> float:
        widths = [len(_filled_cells(line, separator)) for _, line in lines]
        share = sum(width >= least_width for width in widths) / len(widths)
        return 1 if share > 0.5 else share

    separator = max(SEPARATORS, key=evenness)
    words = [word for _, line in lines for word in line.split() if "," in word]
    if separator == "," and evenness(SPACES) == 1 and all(re.fullmatch(r"-?\d+,\d+", word) for word in words):
        separator = SPACES  # the commas are decimal marks
    table = _table(source, separator, None, lines, 1)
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
