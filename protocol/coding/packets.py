"""Sets of packet indices, and the bytes of such a set.

A set is an integer whose bit i stands for packet i. Packets 0 to K - 1 are the originals.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

PacketSet = int
Bytes = bytes | memoryview

_WORTH_SHARING = 1 << 20  # bytes; anything smaller is copied out of its buffer
_BRIEF_COPY = 4 << 20  # the most bytes to copy while holding the GIL


def span(first: int, count: int) -> PacketSet:
    """The set of `count` consecutive packets from `first` on."""
    return ((1 << count) - 1) << first


def runs(packets: PacketSet) -> Iterator[tuple[int, int]]:
    """The (first, count) of each stretch of consecutive indices, in ascending order."""
    position = 0
    while packets:
        gap = (packets & -packets).bit_length() - 1
        packets >>= gap
        count = (~packets & (packets + 1)).bit_length() - 1
        yield position + gap, count
        packets >>= count
        position += gap + count


def lowest(packets: PacketSet, count: int) -> PacketSet:
    """The `count` lowest of `packets`, or all of them if there are fewer."""
    if packets.bit_count() <= count:
        return packets
    chosen = 0
    for first, length in runs(packets):
        if count <= 0:
            break
        chosen |= span(first, min(count, length))
        count -= length
    return chosen


def detach(data: Bytes) -> Bytes:
    """The same bytes, for keeping: a copy, if they would otherwise keep a much larger buffer alive."""
    if isinstance(data, bytes) or len(data) > max(_WORTH_SHARING, 0.9 * memoryview(data.obj).nbytes):
        return data
    return join([data])


def join(pieces: Sequence[Bytes]) -> Bytes:
    """A copy of the pieces, end to end. Unlike `bytes.join`, it lets other threads run during a long copy."""
    total = sum(map(len, pieces))
    if total <= _BRIEF_COPY:
        return b"".join(pieces)
    joined, start = np.empty(total, np.uint8), 0
    for piece in pieces:
        part = joined[start : start + len(piece)]
        if len(piece) <= _BRIEF_COPY:  # waiting to get the GIL back could take longer than the copy
            part.data[:] = piece
        else:
            part[:] = np.frombuffer(piece, np.uint8)  # NumPy releases the GIL
        start += len(piece)
    return joined.data.toreadonly()


class Bundle(NamedTuple):
    """Equally long packets of one content, end to end in the order of their indices."""

    packets: PacketSet
    data: Bytes
    digest: bytes  # the origin's hash of the whole content

    def pieces(self, wanted: PacketSet) -> Iterator[tuple[int, memoryview]]:
        """The first index and the bytes of each stretch of `wanted` that is here."""
        view = memoryview(self.data)
        length = len(view) // max(self.packets.bit_count(), 1)
        for first, count in runs(wanted & self.packets):
            start = (self.packets & span(0, first)).bit_count() * length
            yield first, view[start : start + count * length]

    def pick(self, wanted: PacketSet) -> "Bundle":
        """Those of `wanted` that are here, without a copy where they are consecutive."""
        if wanted & self.packets == self.packets:
            return self
        pieces = [piece for _, piece in self.pieces(wanted)]
        return Bundle(wanted & self.packets, pieces[0] if len(pieces) == 1 else join(pieces), self.digest)

    def detached(self) -> "Bundle":
        return self._replace(data=detach(self.data))


def merge(bundles: Iterable[Bundle]) -> Bundle:
    """One bundle with every packet of one or more."""
    first, *others = bundles
    if not others:
        return first
    seen = 0
    pieces: list[tuple[int, memoryview]] = []
    for bundle in (first, *others):
        pieces += bundle.pieces(~seen)
        seen |= bundle.packets
    pieces.sort(key=lambda piece: piece[0])
    return Bundle(seen, join([piece for _, piece in pieces]), first.digest)
