"""Rows in batches of columns, and the count of those that were skipped."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from launch.workloads.findings import Skips, excerpt
from launch.workloads.readers.source import Source
from protocol.tables import BoolArray, IntArray

_ENOUGH_TO_JUDGE = 20_000


@dataclass(slots=True)
class RowCounter:
    """Counts a file's rows. Without `skips`, a row that cannot be used is an error."""

    source: Source
    skips: Skips | None
    judged: bool = True  # whether a file that is mostly unreadable is refused
    rows: int = 0
    skipped: int = 0
    unreadable: int = 0

    def skip(self, reason: str, count: int, line: int, text: str, unreadable: bool = True) -> None:
        if self.skips is None:
            raise self.source.error(f"{reason} in {excerpt(text)}", line)
        self.skips.add(reason, count, line, text)
        self.skipped += count
        self.unreadable += count * unreadable

    def skip_lines(
        self, reason: str, chosen: pl.Series, first: int, lines: pl.Series, unreadable: bool = True
    ) -> None:
        """Count the lines of a block that `chosen` marks as rows, and skip them."""
        places = chosen.arg_true()
        if len(places):
            self.rows += len(places)
            self.skip(reason, len(places), first + places[0], lines[places[0]], unreadable)

    def check(self, final: bool) -> None:
        """Refuse a file that is mostly unreadable, since what is left of it would mislead."""
        enough = final or self.rows > _ENOUGH_TO_JUDGE
        if self.skips and self.judged and enough and 2 * self.unreadable > self.rows:
            raise self.source.error(f"most rows cannot be read: {self.skips.describe()}")


@dataclass(slots=True)
class Batch:
    """Some rows of a file as text, and which of them still count."""

    counter: RowCounter
    line: IntArray  # the number of each row's line or record
    example: Callable[[int], str]  # from such a number to the text there
    cells: dict[str, list[pl.Series]]  # for each role, its columns
    padded: bool = True  # whether a cell may have spaces around it
    kept: BoolArray = field(init=False)

    def __post_init__(self) -> None:
        def clean(column: pl.Series) -> pl.Series:
            column = column.fill_null("") if column.has_nulls() else column
            return column.str.strip_chars() if self.padded else column

        self.cells = {role: list(map(clean, columns)) for role, columns in self.cells.items()}
        self.kept = np.ones(len(self.line), np.bool_)
        self.counter.rows += len(self.line)

    def text(self, role: str) -> pl.Series:
        """A role's cells; those of several columns are joined with spaces."""
        text, *others = self.cells[role]
        for column in others:
            text = (text + " " + column).str.strip_chars()
        return text

    def drop(self, rows: BoolArray | pl.Series, reason: str, unreadable: bool = True) -> None:
        dropped = np.asarray(rows) & self.kept
        if dropped.any():
            line = int(self.line[dropped.argmax()])
            self.counter.skip(reason, int(dropped.sum()), line, self.example(line), unreadable)
            self.kept &= ~dropped

    def keep(self, cells: pl.Series) -> pl.Series:
        return cells if self.kept.all() else cells.filter(pl.Series(self.kept))


def line_batch(
    counter: RowCounter, first: int, lines: pl.Series, places: pl.Series, cells: dict[str, list[pl.Series]]
) -> Batch:
    """The rows at these `places` of a block of lines."""
    numbers = places.to_numpy().astype(np.int64) + first
    return Batch(counter, numbers, lambda line: lines[line - first], cells)


def by_distinct(cells: pl.Series, read: Callable[[str], object], dtype: type[pl.DataType]) -> pl.Series:
    """What a Python function makes of each cell. It is called once for each distinct one."""
    distinct = cells.unique(maintain_order=True)
    values = pl.Series(list(map(read, distinct.to_list())), dtype=dtype)
    return cells.replace_strict(distinct, values, return_dtype=dtype)
