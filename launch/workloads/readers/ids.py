"""Ids as text, and their numbers. Numbers follow the ids' sorted order, so they tell nothing of time."""

import heapq
import re
from array import array
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import count
from typing import overload

import numpy as np
import zstandard

from launch.workloads.readers.rows import Batch
from protocol.tables import BoolArray, IdArray

_IDS_IN_A_DICT = 250_000
_PAGE = 4096
_END = "\0"  # no id holds it, since `Source` takes it out
_FLOAT = re.compile(r"\d{1,20}[.,]0|\d([.,]\d{1,30})?[eE]\+[01]?\d")


def id_cells(batch: Batch, role: str) -> list[str]:
    """A role's ids. The id 12.0 is 12, and the parts of an id in several columns are joined with |."""
    parts = [plain_integers(list(map(str.strip, column))) for column in batch.cells[role]]
    if len(parts) == 1:
        return parts[0]
    if any("|" in "".join(part) for part in parts):
        parts = [[cell.replace("|", "||") for cell in part] for part in parts]
    return ["|".join(cells) if any(cells) else "" for cells in zip(*parts, strict=True)]


def blank(cells: list[str]) -> BoolArray:
    return np.zeros(len(cells), np.bool_) if all(cells) else np.array([not cell for cell in cells])


def plain_integers(cells: list[str]) -> list[str]:
    """With integers that were saved as floats, such as 12.0 and 1.2e+01, written as integers."""
    text = f"{_END}{_END.join(cells)}{_END}"
    if ".0\0" not in text and "+" not in text and not ("," in text and ",0\0" in text):
        return cells
    known = {cell: _plain_integer(cell) for cell in set(cells)}
    return list(map(known.__getitem__, cells))


def _plain_integer(cell: str) -> str:
    if not _FLOAT.fullmatch(cell):
        return cell
    number = Decimal(cell.replace(",", "."))
    return str(int(number)) if number == int(number) else cell


class PackedIds(Sequence[str]):
    """Millions of ids, in about a third of the memory that a list of them takes."""

    def __init__(self) -> None:
        self._text = bytearray()
        self._ends = array("q", [0])

    def append(self, name: str) -> None:
        self._text += name.encode(errors="surrogatepass")
        self._ends.append(len(self._text))

    def __len__(self) -> int:
        return len(self._ends) - 1

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        at = range(len(self))[index]
        if isinstance(at, range):
            return [self[each] for each in at]
        return self._text[self._ends[at] : self._ends[at + 1]].decode(errors="surrogatepass")


class Numbering:
    """Gives ids draft numbers as they stream past, and their final numbers at the end."""

    def __init__(self) -> None:
        self._drafts: defaultdict[str, int] = defaultdict(count().__next__)
        self._runs: list[deque[tuple[bytes, IdArray]]] = []
        self._set_aside = 0

    def __len__(self) -> int:
        """How many draft numbers there are: the number of ids, or more once that is very large."""
        return self._set_aside + len(self._drafts)

    def draft(self, ids: list[str]) -> IdArray:
        if len(self._drafts) > _IDS_IN_A_DICT:
            self._pack_run()
        return np.fromiter(map(self._drafts.__getitem__, ids), np.int32, len(ids))

    def finish(self) -> tuple[Sequence[str], IdArray]:
        """The sorted ids, and the final number for each draft number."""
        final = np.zeros(len(self), np.int32)
        if not self._runs:
            ids = sorted(self._drafts)
            final[[self._drafts[name] for name in ids]] = np.arange(len(ids))
            return ids, final
        self._pack_run()
        packed, last, number, numbers = PackedIds(), None, -1, final.data
        for name, draft in heapq.merge(*map(_unpack_run, self._runs)):
            if name != last:
                packed.append(name)
                last, number = name, number + 1
            numbers[draft] = number
        return packed, final

    def _pack_run(self) -> None:
        ids = sorted(self._drafts)
        pages = (ids[first : first + _PAGE] for first in range(0, len(ids), _PAGE))
        drafts = self._drafts
        self._runs.append(
            deque((_pack(page), np.array([drafts[name] for name in page], np.int32)) for page in pages)
        )
        self._set_aside += len(ids)
        drafts.clear()


def _pack(ids: list[str]) -> bytes:
    packed = zstandard.compress(_END.join(ids).encode(errors="surrogatepass"), level=1)
    return bytes(memoryview(packed))  # a copy, since the library keeps the room that it had reserved


def _unpack_run(pages: deque[tuple[bytes, IdArray]]) -> Iterator[tuple[str, int]]:
    while pages:
        packed, drafts = pages.popleft()
        text = zstandard.decompress(packed).decode(errors="surrogatepass")
        yield from zip(text.split(_END), drafts.tolist(), strict=True)
