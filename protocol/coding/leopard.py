"""The fast codec, from the library `reed-solomon-leopard`, which has wheels for only some Pythons."""

from collections.abc import Mapping, Sequence

import reed_solomon_leopard as library

from protocol.coding.layout import column_slices, power_of_two
from protocol.coding.packets import Bytes

_SLICE_BYTES = 4 << 20  # the library holds the GIL, so each call must be brief


def compute_packets(needed: int, known: Mapping[int, Bytes], wanted: Sequence[int]) -> list[bytes]:
    """Parity from all the originals, or else lost originals from K or more `known` packets, by index."""
    # The library switches to another code when it is asked for fewer recovery packets than this
    # power of two. Parity from one code, decoded with the other, gives wrong bytes and no error.
    recovery = max(power_of_two(needed), max(*known, *wanted) + 1 - needed)
    parts: dict[int, list[bytes]] = {index: [] for index in wanted}
    for columns in column_slices(len(next(iter(known.values()))), _SLICE_BYTES // recovery):
        originals = {index: bytes(row[columns]) for index, row in known.items() if index < needed}
        if len(originals) == needed:
            found = dict(enumerate(library.encode(list(originals.values()), recovery), needed))
        else:
            parity = {index - needed: bytes(row[columns]) for index, row in known.items() if index >= needed}
            found = library.decode(needed, recovery, originals, parity)
        for index, packet in parts.items():
            packet.append(found[index])
    return [b"".join(packet) for packet in parts.values()]
