"""The MDS code: systematic Reed-Solomon over GF(2¹⁶). Any K distinct packets give the content back."""

import asyncio
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

import reed_solomon_leopard as leopard

from protocol.coding.packets import Bundle, PacketSet, merge, runs, span

MAX_PACKETS = 32768
_FIELD = 65536
_SLICE_BYTES = 4 << 20
_INLINE_BYTES = 1 << 20

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _power_of_two(needed: int) -> int:
    return 1 << (needed - 1).bit_length()


def index_limit(needed: int) -> int:
    """How many distinct packets a content of K = `needed` has."""
    return needed + _FIELD - _power_of_two(needed)


def _recovery_count(needed: int, packets: PacketSet) -> int:
    # The library switches to another code when it is asked for fewer recovery packets than this
    # power of two. Parity from one code, decoded with the other, gives wrong bytes and no error.
    return max(_power_of_two(needed), packets.bit_length() - needed)


def _columns(length: int, rows: int) -> Iterator[slice]:
    """The code works down columns, so it can run on slices that each hold the GIL only briefly."""
    width = max(64, _SLICE_BYTES // rows // 64 * 64)
    return (slice(start, start + width) for start in range(0, length, width))


def _indices(packets: PacketSet) -> list[int]:
    return [index for first, count in runs(packets) for index in range(first, first + count)]


def _split(bundle: Bundle) -> list[memoryview]:
    view = memoryview(bundle.data)
    length = len(view) // bundle.packets.bit_count()
    return [view[start : start + length] for start in range(0, len(view), length)]


def encode(originals: Bundle, wanted: PacketSet) -> Bundle:
    """The `wanted` packets of a content, given all of its originals."""
    needed = originals.packets.bit_length()
    parity = wanted & ~originals.packets
    if not parity:
        return originals.pick(wanted)
    if needed == 1:
        return Bundle(wanted, bytes(originals.data) * wanted.bit_count(), originals.digest)
    rows = _split(originals)
    recovery = _recovery_count(needed, wanted)
    made: dict[int, list[bytes]] = {index: [] for index in _indices(parity >> needed)}
    for columns in _columns(len(rows[0]), recovery):
        coded = leopard.encode([bytes(row[columns]) for row in rows], recovery)
        for index, parts in made.items():
            parts.append(coded[index])
    data = b"".join([part for parts in made.values() for part in parts])
    return merge([Bundle(parity, data, originals.digest), originals.pick(wanted)])


def decode(bundle: Bundle, needed: int) -> Bundle:
    """The originals of a content, given at least K = `needed` distinct packets."""
    originals = span(0, needed)
    if bundle.packets.bit_count() < needed:
        raise ValueError(f"{bundle.packets.bit_count()} packets cannot give a content of {needed}")
    lost = originals & ~bundle.packets
    if not lost:
        return bundle.pick(originals)
    rows = dict(zip(_indices(bundle.packets), _split(bundle), strict=True))
    some = next(iter(rows.values()))
    if needed == 1:
        return Bundle(originals, some, bundle.digest)
    recovery = _recovery_count(needed, bundle.packets)
    found: dict[int, list[bytes]] = {index: [] for index in _indices(lost)}
    for columns in _columns(len(some), recovery):
        known = {index: bytes(row[columns]) for index, row in rows.items() if index < needed}
        parity = {index - needed: bytes(row[columns]) for index, row in rows.items() if index >= needed}
        restored = leopard.decode(needed, recovery, known, parity)
        for index, parts in found.items():
            parts.append(restored[index])
    data = b"".join([part for index in range(needed) for part in found.get(index) or (rows[index],)])
    return Bundle(originals, data, bundle.digest)


async def aside(
    size: int, work: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result:
    """Do `work` on `size` bytes, in a thread if it would otherwise hold up heartbeats."""
    if size <= _INLINE_BYTES:
        return work(*args, **kwargs)
    return await asyncio.to_thread(work, *args, **kwargs)
