"""Which packets each base station holds, given how many the plan says."""

import numpy as np

from protocol.coding.mds import MAX_PACKETS, index_limit
from protocol.coding.packets import PacketSet, lowest, runs, span
from protocol.messages.agents import Shares
from protocol.tables import IdArray, IntArray


def deal_packets(stored: IdArray, needed: IntArray, before: Shares) -> Shares:
    """Give partial holders disjoint indices, and whole holders the originals.

    Indices are dense, originals first, since decoding takes longer the higher they go. A station
    keeps the packets that it had `before`, so that a new plan moves only the difference.
    """
    partial = np.where(stored < needed, stored, 0)
    first = np.where(stored < needed, np.cumsum(partial, axis=0) - partial, 0)
    had_part = np.zeros(len(needed), bool)
    had_part[before.content[before.count < needed[before.content]]] = True
    # With up to 32,768 of each, only a content stored more than twice over can run out of indices.
    one_by_one = partial.any(axis=0) & (had_part | (partial.sum(axis=0) > MAX_PACKETS))

    contents, stations = np.nonzero((stored * ~one_by_one).T)
    fresh = Shares.of(contents, stations, first[stations, contents], stored[stations, contents])
    rows = []
    for content in np.flatnonzero(one_by_one).tolist():
        old = before.take(slice(*np.searchsorted(before.content, np.array([content, content + 1], np.int32))))
        held = [0] * len(stored)
        for _, holder, start, count in old.rows():
            held[holder] |= span(start, count)
        dealt = _deal_one(stored[:, content].tolist(), int(needed[content]), held)
        rows += [(content, holder, *run) for holder, packets in enumerate(dealt) for run in runs(packets)]
    shares = Shares.join([fresh, Shares.of(*zip(*rows, strict=True))])
    return shares.take(np.argsort(shares.content, kind="stable"))


def _deal_one(counts: list[int], needed: int, held: list[PacketSet]) -> list[PacketSet]:
    originals = span(0, needed)
    # A station that had the whole content can make any packet itself, so it has no claim on an index.
    kept = [
        0 if had == originals or count == needed else lowest(had, count)
        for had, count in zip(held, counts, strict=True)
    ]
    every = span(0, min(index_limit(needed), sum(counts) + max(held).bit_length()))
    free = every
    for packets in kept:
        free &= ~packets
    dealt = []
    for packets, count in zip(kept, counts, strict=True):
        if count == needed:
            packets = originals
        else:
            packets |= lowest(free, count - packets.bit_count())
            packets |= lowest(every & ~packets, count - packets.bit_count())  # the code has no more
            free &= ~packets
        dealt.append(packets)
    return dealt
