"""The MDS code: systematic Reed-Solomon over GF(2¹⁶). Any K distinct packets give the content back.

Two codecs compute it, and give the same bytes, so agents that exchange parity need not have the same one.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from protocol.coding import portable
from protocol.coding.layout import FIELD_SIZE, power_of_two
from protocol.coding.packets import Bundle, Bytes, PacketSet, join, merge, runs, span

MAX_PACKETS = FIELD_SIZE // 2

Codec = Callable[[int, Mapping[int, Bytes], Sequence[int]], list[bytes]]
"""Given K and some packets by ascending index, it computes the wanted parity or the lost originals."""


def installed_codecs() -> dict[str, Codec]:
    """The codecs that work here, by name, the fastest first."""
    codecs: dict[str, Codec] = {}
    with suppress(ImportError):
        from protocol.coding import leopard

        codecs["leopard"] = leopard.compute_packets
    return codecs | {"portable": portable.compute_packets}


_FASTEST = next(iter(installed_codecs().values()))


def index_limit(needed: int) -> int:
    """How many distinct packets a content of K = `needed` has."""
    return needed + FIELD_SIZE - power_of_two(needed)


def encode(originals: Bundle, wanted: PacketSet, codec: Codec = _FASTEST) -> Bundle:
    """The `wanted` packets of a content, given all of its originals."""
    needed = originals.packets.bit_length()
    parity = wanted & ~originals.packets
    if not parity:
        return originals.pick(wanted)
    if needed == 1:
        return Bundle(wanted, join([originals.data] * wanted.bit_count()), originals.digest)
    data = join(codec(needed, _by_index(originals), _indices(parity)))
    return merge([Bundle(parity, data, originals.digest), originals.pick(wanted)])


def decode(bundle: Bundle, needed: int, codec: Codec = _FASTEST) -> Bundle:
    """The originals of a content, given at least K = `needed` distinct packets."""
    originals = span(0, needed)
    if bundle.packets.bit_count() < needed:
        raise ValueError(f"{bundle.packets.bit_count()} packets cannot give a content of {needed}")
    lost = _indices(originals & ~bundle.packets)
    if not lost:
        return bundle.pick(originals)
    packets = _by_index(bundle)
    if needed == 1:
        return Bundle(originals, next(iter(packets.values())), bundle.digest)
    packets |= zip(lost, codec(needed, packets, lost), strict=True)
    return Bundle(originals, join([packets[index] for index in range(needed)]), bundle.digest)


def _indices(packets: PacketSet) -> list[int]:
    return [index for first, count in runs(packets) for index in range(first, first + count)]


def _by_index(bundle: Bundle) -> dict[int, Bytes]:
    view, indices = memoryview(bundle.data), _indices(bundle.packets)
    length = len(view) // len(indices)
    return {index: view[row * length : (row + 1) * length] for row, index in enumerate(indices)}
