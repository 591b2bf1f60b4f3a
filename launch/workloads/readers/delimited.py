"""Reading a delimited table. Polars reads the regular rows, and the others are looked at one by one."""

import csv
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import polars as pl

from launch.workloads.readers.cells import SPACES, split_plain, split_quoted
from launch.workloads.readers.layout import Layout
from launch.workloads.readers.rows import Batch, RowCounter, line_batch
from launch.workloads.readers.source import Block
from launch.workloads.readers.values import is_figure

_LINES_IN_A_CELL = 50
_WIDEST_REGULAR_ROW = 400
_TOTALS = ("Total", "TOTAL", "Totals", "Grand Total", "Sum", "SUM")
_ONE_CHARACTER = "\x1f"  # stands in for a separator of two

T = TypeVar("T")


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
        for block, table in _one_ahead(
            (block, splitter.plain_table(block)) for block in self.source.blocks()
        ):
            above = max(0, self.first_line - block.first)
            if table is not None and not len(held):
                yield splitter.plain_batch(block, table)
            elif above < block.count:
                first, lines = block.first + above - len(held), pl.concat([held, block.lines[above:]])
                batch, used = splitter.split(first, lines, final=False)
                first, held = first + used, lines[used:]
                yield batch
        if len(held):
            yield splitter.split(first, held, final=True)[0]


def _one_ahead(items: Iterator[T]) -> Iterator[T]:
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
        self._positions = layout.positions
        self._least = 1 + self._positions[-1]
        # A row wider than its header has a separator inside a cell, which shifts the cells after it.
        self._most = len(layout.header) if layout.header else None
        if self._most and layout.width > self._most and counter.skips is not None:
            if layout.separator != SPACES or any(":" in cell for cell in layout.sample[0]):
                raise counter.source.error("the rows have more columns than the header", layout.first_line)
            self._most = layout.width
        self._names = [name.casefold() for name in layout.header or () if name]
        self._mark = _ONE_CHARACTER if layout.separator == "::" else layout.separator

    def plain_table(self, block: Block) -> pl.DataFrame | None:
        """The quickest way: all cells of a block that has only rows of the usual width, and no quotes."""
        data, width, mark = block.data, self._layout.full_width, self._separator.encode()
        usable = self._least <= width <= (self._most or width) and len(mark) == 1
        if not usable or block.unwrapper or block.first < self._layout.first_line or b'"' in data:
            return None
        if np.count_nonzero(np.frombuffer(data, np.uint8) == mark[0]) != block.count * (width - 1):
            return None
        try:  # with the right number of separators, a short row means a long one too, which is an error
            text = self._numbered_header().encode() + b"\n" + data
            table = pl.read_csv(text, separator=self._separator, infer_schema=False)
        except pl.exceptions.PolarsError:
            return None
        uneven = self._separator == SPACES and (b"\t" in data or any(column.has_nulls() for column in table))
        first = table[:, 0]
        odd = (
            uneven
            or len(table) != block.count
            or first.has_nulls()
            or first.str.contains(self._no_row("$")).any()
        )
        return None if odd else table

    def plain_batch(self, block: Block, table: pl.DataFrame) -> Batch:
        cells = self._layout.by_role({at: table[:, at] for at in self._positions})
        spaces = b" \t\v\f".replace(self._separator.encode(), b"")
        padded = not block.data.isascii() or any(space in block.data for space in spaces)
        lines = np.arange(block.first, block.first + block.count)
        return Batch(self._counter, lines, lambda line: block.lines[line - block.first], cells, padded)

    def split(self, first: int, lines: pl.Series, final: bool) -> tuple[Batch, int]:
        """The rows of some lines, and how many of the lines they took."""
        tidy = self._tidy(lines)
        regular = self._regular(tidy)
        odd: dict[int, list[str]] = {}
        used = len(lines)
        if not regular.all():
            ignored = lines.str.contains(self._ignored())
            odd, covered, used = self._odd_rows(first, lines, (~regular & ~ignored).arg_true(), final)
            regular = regular.scatter(covered, False) if covered else regular
        table = self._parse(tidy.filter(regular)).with_columns(place=regular.arg_true())
        if odd:
            rows = [[*(row[at] for at in self._positions), place] for place, row in odd.items()]
            table = pl.concat([table, pl.DataFrame(rows, table.schema, orient="row")]).sort("place")
        cells = self._layout.by_role({at: table[str(at)] for at in self._positions})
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

    def _no_row(self, after_a_cell: str) -> str:
        """What may be a comment, a blank row or a header."""
        pattern = rf'^[#%]|^[\s"\x1a\x{ord(self._mark):02x}]*$'
        pattern += rf'|^"?(?:{"|".join(_TOTALS)})"?{after_a_cell}'
        if len(self._names) > 1:
            names = "|".join(pl.escape_regex(name[:40]) for name in self._names[:40])
            pattern += rf'|^[ "]*(?i:{names})[ "]*{after_a_cell}'
        return pattern

    def _numbered_header(self) -> str:
        return self._mark.join(map(str, range(self._layout.full_width)))

    def _ignored(self) -> str:
        """Blank lines, and those that can only be comments."""
        comment = "^[#%]" if self._separator == SPACES else "^[#%]( |$)"
        return rf"^[\s\x1a{pl.escape_regex(self._separator[0])}]*$|{comment}"

    def _parse(self, lines: pl.Series) -> pl.DataFrame:
        names = [str(at) for at in self._positions]
        if not len(lines):
            return pl.DataFrame(schema=dict.fromkeys(names, pl.String))
        header = pl.Series([self._numbered_header()])
        text = pl.concat([header, lines]).str.join("\n").cast(pl.Binary).item()
        return pl.read_csv(text, separator=self._mark, columns=names, infer_schema=False).select(names)

    def _odd_rows(
        self, first: int, block: pl.Series, places: pl.Series, final: bool
    ) -> tuple[dict[int, list[str]], list[int], int]:
        """The rows that start at these places, the other lines that they cover, and the lines used."""
        lines: list[str] = block.to_list() if len(places) else []
        rows: dict[int, list[str]] = {}
        covered: list[int] = []
        for at in places.to_list():
            if covered and at <= covered[-1]:
                continue
            line = lines[at]
            if '"' not in line or self._separator == "::":
                row = split_plain(line, self._separator)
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
            raise self._counter.source.error(
                "a second header names other columns; split the file there", line
            )
        return names == self._names

    def _quoted_row(self, lines: list[str]) -> tuple[list[str], int]:
        """A quoted cell may span lines. A quote that never closes is only text, and swallows no rows."""
        row = split_quoted(lines[0], self._separator)
        if row is not None:
            return row, 1
        plain = split_plain(lines[0], self._separator)
        if not lines[0].count('"') % 2:  # spaces after a closing quote
            return next(csv.reader(lines[:1], delimiter=self._separator, skipinitialspace=True)), 1
        closing = next((at for at in range(1, len(lines)) if lines[at].count('"') % 2), 0)
        row = split_quoted("\n".join(lines[: closing + 1]), self._separator)
        last = split_plain(lines[closing], self._separator)
        two_whole_rows = self._looks_whole(plain) and self._looks_whole(last)
        return (plain, 1) if row is None or two_whole_rows or self._problem(row) else (row, closing + 1)

    def _looks_whole(self, row: list[str]) -> bool:
        width, figures = self._shape
        return len(row) >= width and any(is_figure(row[at].strip()) for at in figures)

    @cached_property
    def _shape(self) -> tuple[int, list[int]]:
        """The usual width of a row, and the columns that hold numbers or dates."""
        width = self._layout.width
        return width, list(filter(self._layout.holds_numbers, range(width)))

    def _problem(self, row: list[str]) -> str | None:
        if len(row) > 1 and row[0] in _TOTALS and self._counter.skips is not None:
            return "row of totals"
        if len(row) < self._least:
            return "too few columns"
        if self._most is not None and len(row) > self._most and "".join(row[self._most :]).strip():
            return "too many columns"
        return None
