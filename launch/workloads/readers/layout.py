"""The fields of a file, whatever its format."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from launch.workloads.findings import Skips
from launch.workloads.readers.rows import Batch, RowCounter
from launch.workloads.readers.source import Source
from launch.workloads.readers.values import is_figure

MAX_FIELDS = 2000  # where they are collected from many lines
UNIT = re.compile(r"([(\[]|[ _])([kmg]i?b|b|bytes|s|sec|seconds|ms|utc|gmt|m|km|deg)[)\]]?$")


@dataclass(kw_only=True)
class Layout(ABC):
    """The names and first values of a file's fields, which of them play which role, and how to read them."""

    source: Source
    header: list[str] | None
    sample: list[list[str]]  # the first rows of data
    columns: dict[str, list[int]] = field(default_factory=dict)  # positions, by role
    separator: str | None = None  # of a table that people may have saved, with numbers in any convention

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

    @property
    def width(self) -> int:
        return usual_width(self.sample)

    @property
    def positions(self) -> list[int]:
        """The columns that have a role."""
        return sorted({position for positions in self.columns.values() for position in positions})

    def by_role(self, cells: dict[int, pl.Series]) -> dict[str, list[pl.Series]]:
        return {role: [cells[position] for position in positions] for role, positions in self.columns.items()}

    def values(self, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for row in self.sample]

    def values_of(self, role: str) -> list[str]:
        return self.values(self.columns[role][0]) if role in self.columns else []

    def holds_numbers(self, position: int) -> bool:
        """Whether most of a column is numbers or dates."""
        values = list(filter(None, self.values(position)))
        return 2 * sum(map(is_figure, values)) > len(values)

    def unit(self, role: str) -> str | None:
        """The unit that a column's name ends with, in lower case, as in "Size (KB)" or "start_ms"."""
        match = UNIT.search(self.name(role).lower()) if role in self.columns else None
        return match[2] if match else None

    def name(self, role: str) -> str:
        return " + ".join(map(self.name_at, self.columns[role]))

    def name_at(self, position: int) -> str:
        return (
            self.header[position]
            if position < len(self.header or ()) and self.header
            else f"column {position}"
        )


def usual_width(rows: Sequence[list[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=0)
