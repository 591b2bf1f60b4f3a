"""Columns of numbers, with decimal points or commas and any grouping of thousands."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from launch.workloads.readers.layout import Layout
from launch.workloads.readers.rows import by_distinct
from protocol.tables import FloatArray, IntArray

_EITHER = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_OTHER_MINUS = r"^(?:\u2212(.+)|\(([0-9.,]+)\)|([0-9.,]+)-)$"  # typeset, or as accountants write it
_GAPS = "' \u00a0\u202f\u2019"
_GROUPING = {".": f"[,{_GAPS}]", ",": f"[.{_GAPS}]"}
_SPELLING = {
    mark: rf"^[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{2}})*(?:{gap}[0-9]{{3}})+)(?:[{mark}][0-9]*)?"
    rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?$"
    for mark, gap in _GROUPING.items()
}


@dataclass(frozen=True, slots=True)
class Column:
    """Where cells come from, so that a doubt about one can be settled by the rest."""

    layout: Layout
    role: str

    def cells(self) -> Iterator[tuple[IntArray, pl.Series]]:
        """Every cell from the top, in batches, with their lines."""
        for batch in self.layout.look_ahead(cells=self.layout.columns[self.role]):
            yield batch.line, batch.text("cells")


class Numbers:
    """Reads a column in one convention. A cell that is no finite number comes back as NaN."""

    def __init__(
        self,
        column: Column,
        decimal: str | None,
        whole: bool = False,
        otherwise: Callable[[str], float] | None = None,
    ) -> None:
        self._column, self._whole, self._otherwise = column, whole, otherwise
        self._mark = decimal if column.layout.separator else "."

    def read(self, cells: pl.Series) -> FloatArray:
        integers = cells.cast(pl.Int64, strict=False)
        if not integers.has_nulls():
            return integers.to_numpy().astype(np.float64)
        if cells.str.contains(_OTHER_MINUS).any():
            cells = cells.str.replace(_OTHER_MINUS, "-${1}${2}${3}")
        if self._mark is None:
            self._mark = _proven_mark(cells) or (
                self._settle() if cells.str.contains(_EITHER).any() else None
            )
        values = (integers if self._mark == "," else cells).cast(pl.Float64, strict=False)
        numbers = values.to_numpy(writable=True)
        if values.has_nulls():
            others = values.is_null()
            numbers[others.to_numpy()] = self._spelled_out(cells.filter(others))
        numbers[np.isinf(numbers)] = np.nan
        return numbers

    def _spelled_out(self, cells: pl.Series) -> FloatArray:
        mark, cells = self._mark or ".", cells.str.normalize("NFKC")
        plain = cells.str.replace_all(_GROUPING[mark], "").str.replace(",", ".", literal=True)
        numbers = plain.cast(pl.Float64, strict=False).to_numpy(writable=True)
        others = ~cells.str.contains(_SPELLING[mark])
        numbers[others.to_numpy()] = by_distinct(cells.filter(others), self._other, pl.Float64).to_numpy()
        return numbers

    def _other(self, cell: str) -> float:
        try:
            return float(cell if cell.isdecimal() else self._otherwise(cell) if self._otherwise else math.nan)
        except ValueError:
            return math.nan

    def _settle(self) -> str:
        """The decimal mark of a column that has cells such as 1.234, which can be read in two ways."""
        line, cell, all_round = 0, "", True
        for lines, cells in self._column.cells():
            if mark := _proven_mark(cells):
                return mark
            if not cell and len(doubtful := cells.str.contains(_EITHER).arg_true()):
                line, cell = int(lines[doubtful[0]]), cells[doubtful[0]]
            all_round &= cells.str.contains(r"[.,]000$|^[^0-9]|^$").all()
        seen, other = (",", ".") if "," in cell else (".", ",")
        semicolons = self._column.layout.separator == ";"
        if self._whole and (not all_round or (seen == "," and not semicolons)):
            return other
        if not self._whole and (seen == ",") == semicolons:
            return seen
        raise self._column.layout.source.error(
            f'{cell!r} may have decimals or thousands; set workload.decimal to "." or ","', line
        )


def _proven_mark(cells: pl.Series) -> str | None:
    """The decimal mark of the first cell that can be read in one way only."""
    marked = cells.filter(cells.str.contains("[.,]"))
    point, comma = (marked.str.contains(_SPELLING[mark]) for mark in ".,")
    proofs = point.filter(point != comma)
    return None if not len(proofs) else "." if proofs[0] else ","
