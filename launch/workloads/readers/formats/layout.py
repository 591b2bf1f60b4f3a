"""The fields of a file, whatever its format, and its rows in batches of columns."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
import polars as pl

from launch.workloads.findings import Skips, excerpt
from launch.workloads.readers.files.source import Source
from launch.workloads.readers.formats.values import NOTHING, filled, is_figure, repeat, vary
from protocol.tables import BoolArray, IntArray

_ENOUGH_TO_JUDGE = 20_000  # rows, after which a large file is refused without being read to its end
MAX_FIELDS = 2000  # where they are collected from many lines
# The symbol of each unit that a column's name may end with, and its other spellings.
_UNITS = {
    **{f"{prefix[:1]}b": f"({prefix}|{prefix[:1]})bytes?" for prefix in ("", "kilo", "mega", "giga")},
    **{f"{prefix[:1]}bit": f"({prefix}|{prefix[:1]})bits?" for prefix in ("", "kilo", "mega", "giga")},
    **{f"{prefix}b": f"{prefix}bytes?" for prefix in ("ki", "mi", "gi")},
    "ns": "nsecs?|nanos(econds?)?",
    "us": "usecs?|micros(econds?)?",
    "ms": "millis(econds?)?",
    "msec": "msecs",  # apart from ms, since nginx's time of this name counts seconds
    "s": "secs?|seconds?",
    "min": "mins|minutes?",
    "h": "hrs?|hours?",
    "m": "met(er|re)s",
    "km": "kilomet(er|re)s",
}
# As in size_kb, sizeKB and MBytes. The k of chunkBytes is no part of it.
_LAST_WORD = re.compile(r"((?<![A-Z])(?:[KMG]|(?<![a-z])[kmg])i?B[a-z]*|[A-Z]?[a-z]+|[A-Z]+)[)\]]?$")

Cells = dict[str, list[pl.Series]]  # for each role, its columns


@dataclass(slots=True)
class RowCounter:
    """Counts a file's rows. Without `skips`, a row that cannot be used is an error."""

    source: Source
    skips: Skips | None
    judged: bool = True  # whether a file that is mostly unreadable is refused
    advice: str = ""  # added to that refusal
    rows: int = 0
    skipped: int = 0
    unreadable: int = 0

    def skip(self, reason: str, count: int, line: int, text: str, unreadable: bool = True) -> None:
        if self.skips is None:
            raise self.source.error(f"{reason} in {excerpt(text)}", line)
        self.skips.add(reason, count, line, text)
        self.skipped += count
        self.unreadable += count * unreadable

    def skip_lines(self, reason: str, chosen: pl.Series, first: int, lines: pl.Series, damage: bool) -> None:
        """Count the lines of a block that `chosen` marks as rows, and skip them."""
        if len(places := chosen.arg_true()):
            self.rows += len(places)
            self.skip(reason, len(places), first + places[0], lines[places[0]], damage)

    def check(self, final: bool) -> None:
        """Refuse a file that is mostly unreadable, since what is left of it would mislead."""
        enough = final or self.rows > _ENOUGH_TO_JUDGE
        if self.skips and self.judged and enough and 2 * self.unreadable > self.rows:
            raise self.source.error(f"most rows cannot be read: {self.skips.describe()}{self.advice}")


@dataclass(slots=True)
class Batch:
    """Some rows of a file as text, and which of them still count."""

    counter: RowCounter
    line: IntArray  # the number of each row's line or record
    example: Callable[[int], str]  # from such a number to the text there
    cells: Cells
    kept: BoolArray = field(init=False)

    def __post_init__(self) -> None:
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


def line_batch(counter: RowCounter, first: int, lines: pl.Series, places: pl.Series, cells: Cells) -> Batch:
    """The rows at these `places` of a block of lines."""
    numbers = places.to_numpy().astype(np.int64) + first
    return Batch(counter, numbers, lambda line: lines[line - first], cells)


@dataclass
class Layout(ABC):
    """The names and first values of a file's fields, which of them play which role, and how to read them."""

    source: Source
    header: list[str] | None
    sample: list[list[str]]  # the first rows of data
    _: KW_ONLY
    columns: dict[str, list[int]] = field(default_factory=dict)  # positions, by role
    separator: str | None = None  # of a table that people may have saved, with numbers in any convention
    named: bool = True  # False where the names were given by the fields' places in a server's line
    time_format: str | None = None  # where the server's configuration states it
    notes: list[str] = field(default_factory=list)  # readings that were inferred, and doubts

    @abstractmethod
    def _read(self, counter: RowCounter) -> Iterator[Batch]:
        """The cells of `columns`. Lines that are no rows are skipped through `counter`."""

    def batches(self, counter: RowCounter) -> Iterator[Batch]:
        for batch in self._read(counter):
            yield batch
            counter.check(final=False)
        counter.check(final=True)

    def look_ahead(self, **columns: list[int]) -> Iterator[Batch]:
        """Some columns from the top, to settle a doubt. No row is counted."""
        return replace(self, columns=columns).batches(RowCounter(self.source, Skips(), judged=False))

    def varies(self, at: int) -> bool:
        """Whether a column has two values. The first rows cannot deny it, since a file may be sorted."""
        same = [*NOTHING, *filled(self.values(at))[:1]]
        others = (not batch.text("cells").is_in(same).all() for batch in self.look_ahead(cells=[at]))
        return vary(self.values(at)) or any(others)

    def repeats(self, at: int) -> bool:
        """Whether a column has some value twice, in the first rows or later."""
        if not self.sample or repeat(self.values(at)):
            return True
        hashes = pl.Series(dtype=pl.UInt64)
        for count, batch in enumerate(self.look_ahead(cells=[at]), 1):
            hashes.append(batch.text("cells").hash())
            # To look after 1, 2, 4 and so on batches spares most files a second reading.
            if count.bit_count() == 1 and hashes.n_unique() < len(hashes):
                return True
        return hashes.n_unique() < len(hashes)

    def table_batch(self, counter: RowCounter, table: pl.DataFrame) -> Batch:
        """The rows of a table of the used columns, numbered on from those that were counted."""
        cells = self.by_role(dict(zip(self.positions, table, strict=True)))
        numbers = np.arange(len(table)) + counter.rows + 1
        return Batch(counter, numbers, lambda row: ",".join(table.row(row - int(numbers[0]))), cells)

    @property
    def width(self) -> int:
        return usual_width(self.sample)

    @property
    def positions(self) -> list[int]:
        """The columns that have a role."""
        return sorted({position for positions in self.columns.values() for position in positions})

    def by_role(self, cells: dict[int, pl.Series], padded: bool = True) -> Cells:
        """The cells as a batch has them. If they may be `padded`, the spaces around them go."""
        cells = {at: column.str.strip_chars() for at, column in cells.items()} if padded else cells
        cells = {at: column.fill_null("") if column.has_nulls() else column for at, column in cells.items()}
        return {role: [cells[at] for at in parts] for role, parts in self.columns.items()}

    def values(self, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for row in self.sample]

    def values_of(self, role: str) -> list[str]:
        return self.values(self.columns[role][0]) if role in self.columns else []

    def holds_numbers(self, position: int) -> bool:
        """Whether most of a column is numbers or dates."""
        values = list(filter(None, self.values(position)))
        return 2 * sum(map(is_figure, values)) > len(values)

    def unit(self, role: str) -> str | None:
        """The symbol of the unit that a column's name ends with, as in "Size (KB)" or "durationMillis"."""
        ending = re.sub("[µμ]", "u", self.name(role)[-40:]) if role in self.columns else ""
        word = match[1].lower() if (match := _LAST_WORD.search(ending)) else ""
        return next((unit for unit, others in _UNITS.items() if re.fullmatch(f"{unit}|{others}", word)), None)

    def name(self, role: str) -> str:
        return " + ".join(map(self.name_at, self.columns[role]))

    def used_names(self) -> dict[str, str]:
        """The names of the columns that have a role and any value, by role."""
        used = (role for role, parts in self.columns.items() if any(filled(self.values(at)) for at in parts))
        return {role: self.name(role) for role in (used if self.sample else self.columns)}

    def name_at(self, position: int) -> str:
        return self.header[position] if self.header and position < len(self.header) else f"column {position}"


def usual_width(rows: Sequence[list[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def by_distinct(cells: pl.Series, read: Callable[[str], object], dtype: type[pl.DataType]) -> pl.Series:
    """What a Python function makes of each cell. It is called once for each distinct one."""
    distinct = cells.unique(maintain_order=True)
    values = pl.Series(list(map(read, distinct.to_list())), dtype=dtype)
    return cells.replace_strict(distinct, values, return_dtype=dtype)
