"""Columns of numbers, with decimal points or commas and any grouping of thousands."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from launch.workloads.findings import Skips
from launch.workloads.readers.layout import Layout
from launch.workloads.readers.rows import Tally, table_batches
from launch.workloads.readers.source import Source
from protocol.tables import FloatArray

_EITHER = re.compile(r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$", re.MULTILINE)
_GAPS = "' \u00a0\u202f\u2019"
_GROUPING = {".": re.compile(f"[,{_GAPS}]"), ",": re.compile(f"[.{_GAPS}]")}
_SPELLING = {
    mark: re.compile(
        rf"^[-+]?(?=[.,]?\d)(?:\d*|[1-9]\d{{0,2}}(?:{gap.pattern}\d{{2}})*(?:{gap.pattern}\d{{3}})+)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?$"
    )
    for mark, gap in _GROUPING.items()
}


@dataclass(frozen=True, slots=True)
class Column:
    """Where cells come from, so that a doubt about one can be settled by the rest."""

    source: Source
    layout: Layout | None = None
    role: str = ""

    def cells(self) -> Iterator[tuple[int, str]]:
        """Every cell from the top, with its line."""
        if self.layout:
            for batch in table_batches(Tally(self.source, Skips()), self.layout):
                yield from ((batch.line(row), cell) for row, cell in enumerate(batch.text(self.role)))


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
        self._mark = decimal if column.layout else "."

    def read(self, cells: list[str]) -> FloatArray:
        text = "\n".join(cells)
        if self._mark is None and ("." in text or "," in text):
            self._mark = next(filter(None, map(_proven_mark, cells)), None)
            if self._mark is None and _EITHER.search(text):
                self._mark = self._settle()
        try:
            if "_" in text or (self._mark == "," and "." in text):
                raise ValueError
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            known = {cell: self._one(cell) for cell in set(cells)}
            values = np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))
        values[np.isinf(values)] = np.nan
        return values

    def _one(self, cell: str) -> float:
        mark = self._mark or "."
        cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
        if cell.isdecimal():
            return float(cell)
        if _SPELLING[mark].match(cell):
            return float(_GROUPING[mark].sub("", cell).replace(",", "."))
        try:
            return self._otherwise(cell) if self._otherwise else math.nan
        except ValueError:
            return math.nan

    def _settle(self) -> str:
        """The decimal mark of a column that has cells such as 1.234, which can be read in two ways."""
        doubtful, all_round = (0, ""), True
        for line, cell in self._column.cells():
            if mark := _proven_mark(cell):
                return mark
            if _EITHER.match(cell) and not doubtful[1]:
                doubtful = line, cell
            all_round &= cell.endswith((".000", ",000")) or not cell[:1].isdigit()
        line, cell = doubtful
        seen, other = (",", ".") if "," in cell else (".", ",")
        semicolons = self._column.layout is not None and self._column.layout.separator == ";"
        if self._whole and (not all_round or (seen == "," and not semicolons)):
            return other
        if not self._whole and (seen == ",") == semicolons:
            return seen
        raise self._column.source.error(
            f'{cell!r} may have decimals or thousands; set workload.decimal to "." or ","', line
        )


def _proven_mark(cell: str) -> str | None:
    if "." not in cell and "," not in cell:
        return None
    marks = [mark for mark, spelling in _SPELLING.items() if spelling.match(cell)]
    return marks[0] if len(marks) == 1 else None
