"""The rows of a text file, in batches of columns."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress, repeat

import numpy as np

from launch.workloads.findings import Skips, excerpt
from launch.workloads.readers.layout import SPACES, Layout, is_figure, split_plain, split_quoted
from launch.workloads.readers.source import Source
from protocol.tables import BoolArray

_LINES_IN_A_CELL = 50
_ENOUGH_TO_JUDGE = 20_000


@dataclass(slots=True)
class Tally:
    """Counts a file's rows. Without `skips`, a row that cannot be used is an error."""

    source: Source
    skips: Skips | None
    rows: int = 0
    unreadable: int = 0

    def skip(self, reason: str, count: int, line: int, text: str, unreadable: bool = True) -> None:
        if self.skips is None:
            raise self.source.error(f"{reason} in {excerpt(text)}", line)
        self.skips.add(reason, count, line, text)
        self.unreadable += count * unreadable

    def check(self, final: bool) -> None:
        """Refuse a file that is mostly unreadable, since what is left of it would mislead."""
        if self.skips and (final or self.rows > _ENOUGH_TO_JUDGE) and 2 * self.unreadable > self.rows:
            raise self.source.error(f"most rows cannot be read: {self.skips.describe()}")

    def require_some(self, counted: int) -> None:
        if not counted:
            why = f": {self.skips.describe()}" if self.skips and self.skips.reasons else ""
            raise self.source.error(f"no row counts{why}" if why else "the file has no rows of data")


@dataclass(slots=True)
class Batch:
    tally: Tally
    first_line: int
    lines: list[str]
    place: Sequence[int]  # of each row in `lines`
    cells: dict[str, list[list[str]]]  # for each role, its columns
    kept: BoolArray = field(init=False)

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.place), np.bool_)
        self.tally.rows += len(self.place)

    def text(self, role: str) -> list[str]:
        """A role's cells; those of several columns are joined with spaces."""
        first, *others = (list(map(str.strip, column)) for column in self.cells[role])
        return list(map(str.strip, map(" ".join, zip(first, *others, strict=True)))) if others else first

    def line(self, row: int) -> int:
        return self.first_line + self.place[row]

    def drop(self, rows: BoolArray, reason: str, unreadable: bool = True) -> None:
        rows = rows & self.kept
        if rows.any():
            first = int(rows.argmax())
            self.tally.skip(
                reason, int(rows.sum()), self.line(first), self.lines[self.place[first]], unreadable
            )
            self.kept &= ~rows

    def keep(self, cells: list[str]) -> list[str]:
        return cells if self.kept.all() else list(compress(cells, self.kept.tolist()))


def matched_batches(
    tally: Tally, pattern: re.Pattern[str], reason: str = "malformed line", unreadable: bool = True
) -> Iterator[Batch]:
    """Lines that match `pattern`, whose named groups are the roles."""
    for first, lines in tally.source.blocks():
        matches = list(map(pattern.match, lines))
        place = [at for at, match in enumerate(matches) if match]
        odd = [at for at, match in enumerate(matches) if not match and lines[at].strip()[:1] not in "#"]
        if odd:
            tally.rows += len(odd)
            tally.skip(reason, len(odd), first + odd[0], lines[odd[0]], unreadable)
        cells = {role: [[match[role] for match in matches if match]] for role in pattern.groupindex}
        yield Batch(tally, first, lines, place, cells)
        tally.check(final=False)
    tally.check(final=True)


def table_batches(tally: Tally, layout: Layout) -> Iterator[Batch]:
    splitter = _Splitter(tally, layout)
    held: list[str] = []  # the start of a row whose quoted cell may go on in the next block
    first = 0
    for number, lines in tally.source.blocks():
        above = max(0, layout.first_line - number)
        first, lines = number + above - len(held), held + lines[above:]
        batch, used = splitter.split(first, lines, final=False)
        first, held = first + used, lines[used:]
        yield batch
        tally.check(final=False)
    if held:
        yield splitter.split(first, held, final=True)[0]
    tally.check(final=True)


class _Splitter:
    def __init__(self, tally: Tally, layout: Layout) -> None:
        self._tally, self._layout, self._separator = tally, layout, layout.separator
        self._least = 1 + max(max(positions) for positions in layout.columns.values())
        self._figures = set(filter(layout.holds_numbers, range(layout.width)))
        # A row wider than its header has a separator inside a cell, which shifts the cells after it.
        self._most = len(layout.header) if layout.header else None
        if self._most and layout.width > self._most and tally.skips is not None:
            if layout.separator != SPACES or any(":" in cell for cell in layout.sample[0]):
                raise tally.source.error("the rows have more columns than the header", layout.first_line)
            self._most = layout.width

    def split(self, first: int, lines: list[str], final: bool) -> tuple[Batch, int]:
        """The rows of some lines, and how many of the lines they took."""
        place: Sequence[int] = range(len(lines))
        used = len(lines)
        cells, width = self._even_cells(lines)
        if not width:
            place, rows, used = self._uneven_rows(first, lines, final)
            cells, width = [cell for row in rows for cell in row[: self._least]], self._least
        columns = {role: [cells[at::width] for at in ats] for role, ats in self._layout.columns.items()}
        return Batch(self._tally, first, lines, place, columns), used

    def _even_cells(self, lines: list[str]) -> tuple[list[str], int]:
        """The quick way, for lines that are all plain rows of one width: all their cells, and that width."""
        separator = self._separator
        text = separator.join(lines)
        if '"' in text or not lines or any(map(str.startswith, lines, repeat(("#", "%")))):
            return [], 0
        if self._layout.header_line in lines:
            return [], 0
        widths = set(map(str.count, lines, repeat(separator)))
        width = widths.pop() + 1
        if widths or not self._least <= width <= (self._most or width):
            return [], 0
        if separator == SPACES:
            cells = text.split()
            return cells, width if len(cells) == width * len(lines) and "\t" not in text else 0
        return text.split(separator), width if all(map(str.strip, lines, repeat(separator + " \t"))) else 0

    def _uneven_rows(
        self, first: int, lines: list[str], final: bool
    ) -> tuple[list[int], list[list[str]], int]:
        parsed = self._one_row_a_line(lines)
        place, rows, at = [], [], 0
        while at < len(lines):
            line, taken = lines[at], 1
            if parsed:
                row = parsed[at]
            elif '"' not in line or self._separator == "::":
                row = split_plain(line, self._separator)
            elif not final and line.count('"') % 2 and at + _LINES_IN_A_CELL > len(lines):
                break
            else:
                row, taken = self._quoted_row(lines[at : at + _LINES_IN_A_CELL])
            problem = self._problem(row)
            comment = line.startswith(("#", "%")) and (
                problem or self._separator == SPACES or line[1:2] == " "
            )
            if not comment and line != self._layout.header_line and "".join(row).strip(" \t\x1a\u00a0"):
                if problem:
                    self._tally.rows += 1
                    self._tally.skip(problem, 1, first + at, line)
                else:
                    place.append(at)
                    rows.append(row)
            at += taken
        return place, rows, at

    def _one_row_a_line(self, lines: list[str]) -> list[list[str]] | None:
        if self._separator in (SPACES, "::"):
            return None
        try:
            rows = list(csv.reader(lines, delimiter=self._separator, skipinitialspace=True, strict=True))
        except csv.Error:
            return None
        return rows if len(rows) == len(lines) else None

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
        figures = [cell.strip() for at, cell in enumerate(row) if at in self._figures]
        return len(row) >= self._layout.width and any(map(is_figure, figures))

    def _problem(self, row: list[str]) -> str | None:
        if len(row) < self._least:
            return "too few columns"
        if self._most is not None and len(row) > self._most and "".join(row[self._most :]).strip():
            return "too many columns"
        return None
