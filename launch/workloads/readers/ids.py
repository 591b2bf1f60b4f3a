"""Ids as text, and their numbers. Numbers follow the ids' sorted order, so they tell nothing of time."""

import unicodedata
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import overload

import numpy as np
import polars as pl

from launch.scenario.workload import MAX_DEVICES
from launch.workloads.findings import excerpt
from launch.workloads.readers.rows import Batch, by_distinct
from launch.workloads.readers.values import NOTHING
from protocol.tables import IdArray

_IDS_IN_A_LIST = 500_000
_WITH_EXPONENT = r"^[0-9]([.,][0-9]{1,30})?[eE]\+[01]?[0-9]$"


def id_cells(batch: Batch, role: str) -> pl.Series:
    """A role's ids. The id 12.0 is 12, and the parts of an id in several columns are joined with |."""
    ids, *others = (plain_integers(column) for column in batch.cells[role])
    if not others:
        return ids
    parts = [part.str.replace_all("|", "||", literal=True) for part in (ids, *others)]
    joined = pl.select(pl.concat_str(parts, separator="|")).to_series()
    return joined.set(joined == "|" * len(others), "")


def blank(cells: pl.Series) -> pl.Series:
    return cells.is_in(NOTHING)


def plain_integers(cells: pl.Series) -> pl.Series:
    """With integers that were saved as floats, such as 12.0 and 1.2e+01, written as integers."""
    if not cells.str.contains(r"^[0-9]+(?:[.,]0$|(?:[.,][0-9]+)?[eE]\+)").any():
        return cells
    cells = cells.str.replace(r"^([0-9]{1,20})[.,]0$", "$1")
    places = cells.str.contains(_WITH_EXPONENT).arg_true()
    return (
        cells.scatter(places, by_distinct(cells.gather(places), _plain_integer, pl.String))
        if len(places)
        else cells
    )


def _plain_integer(cell: str) -> str:
    number = Decimal(cell.replace(",", "."))
    return str(int(number)) if number == int(number) else cell


def similar_ids(people: Sequence[str]) -> str | None:
    """A note on the first two ids that may be one person's, spelled in two ways."""
    spellings: dict[str, str] = {}
    for name in people[:MAX_DEVICES]:
        first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            return f"ids are exact, so {excerpt(first)} and {excerpt(name)} are two people"
    return None


class IdColumn(Sequence[str]):
    """Millions of ids, in far less memory than a list of them takes."""

    def __init__(self, ids: pl.Series) -> None:
        self._ids = ids

    def __len__(self) -> int:
        return len(self._ids)

    def __iter__(self) -> Iterator[str]:
        return iter(self._ids)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        return self._ids[index].to_list() if isinstance(index, slice) else str(self._ids.item(int(index)))


class Numbering:
    """Gives ids draft numbers as they stream past, and their final numbers at the end."""

    def __init__(self) -> None:
        self._categories = pl.Categories.random()
        # Polars forgets the categories unless a column of their type is alive.
        self._column = pl.Series(dtype=pl.Categorical(self._categories))
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def draft(self, ids: pl.Series) -> IdArray:
        drafts = ids.cast(self._column.dtype).to_physical().to_numpy().astype(np.int32)
        self._count = max(self._count, int(drafts.max(initial=-1)) + 1)
        return drafts

    def finish(self) -> tuple[Sequence[str], IdArray]:
        """The sorted ids, and the final number for each draft number."""
        ids = self._categories.to_series()[: self._count].cast(pl.String)
        order = ids.arg_sort()
        final = np.zeros(len(ids), np.int32)
        final[order.to_numpy()] = np.arange(len(ids))
        ids = ids.gather(order)
        return (ids.to_list() if len(ids) <= _IDS_IN_A_LIST else IdColumn(ids)), final
