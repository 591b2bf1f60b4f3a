"""`survive = 1`: every cached content stays decodable with any one base station down."""

import numpy as np

from core.schemes.common.packing import descending
from core.schemes.common.policy import StationProblem
from protocol.notes import WarningNote
from protocol.tables import FloatArray, IntArray

MOST_ROOM = 1.5
"""Packets that survival does not need are added only up to this many times the contents' own in all."""


def survival_notes(problem: StationProblem, stored: IntArray) -> tuple[str, ...]:
    """What survival costs in room."""
    own = problem.packets[stored.any(axis=0)].sum()
    if own == 0:
        return (WarningNote("no content with demand fits in the base stations with its parity"),)
    ratio = float(stored.sum() / own)
    note = (
        f"to survive the loss of a base station, the cached contents take {ratio:.2f} times their own packets"
    )
    coarse = ratio > MOST_ROOM and int(np.count_nonzero(problem.slots)) > 2
    return (note + "; a smaller network.packet_size or more even caches would lower that" * coarse,)


def least_parity(problem: StationProblem) -> IntArray:
    """The fewest packets beyond K that let each content lose a station: one even share of it."""
    return -(-problem.packets // max(1, int(np.count_nonzero(problem.slots)) - 1))


def spread_in_order(problem: StationProblem, worth: FloatArray, slots: IntArray | None = None) -> IntArray:
    """y for the contents of most worth that fit, each in the least room that survives a loss.

    With K + t packets and at most t in a station, any one station can go. A content that cannot be
    spread so is not stored at all.
    """
    from core.schemes.common.spreading import spread  # only plans that survive need numba

    stored = np.zeros(problem.arrivals.shape, np.int64)
    free = (problem.slots if slots is None else slots).astype(np.int64)
    spread(
        descending(worth),
        problem.packets.astype(np.int64),
        np.ascontiguousarray(problem.traffic),
        free,
        stored,
    )
    return stored
