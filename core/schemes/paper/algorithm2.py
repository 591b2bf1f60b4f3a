"""Algorithm 2: the heuristic for problem (26), where links are unlimited.

The paper gives two rankings for the packets in Procedure 1. Its text says that the procedure minimizes the
cost at the origin, which takes ranking every packet of a content f by A[f]. Line 3 of the listing ranks the
j-th packet by j·A[f] instead. The first is the scheme `paper`, and the second, `printed`, is `paper-printed`.

We take line 3 for a misprint. Every packet of a content saves the same, and that ranking leaves the first
packets of nearly every content at the origin, which contradicts the paper's own Figure 8b.
"""

import numpy as np

from core.schemes.common.packing import take_best, take_prefix
from core.schemes.common.policy import StationProblem
from core.schemes.common.routing import cheapest_first
from protocol.messages.plan import Routes
from protocol.tables import FloatArray, IntArray

_PAIRS_AT_ONCE = 4096  # are sifted by NumPy, so that the loop in Python sees few


def place_unlimited(problem: StationProblem, printed: bool = False) -> tuple[IntArray, Routes]:
    """Return y and φ. The origin gives the rest, so h follows from the packets really placed."""
    totals = count_packets(problem, printed)
    stored = assign_packets(problem, totals)
    # Procedure 3, lines 17-32: all that the cheapest peers have, and the rest from the next. Line 28
    # sets one φ twice, which is a misprint.
    return stored, cheapest_first(problem.network, stored, problem.packets - stored)


def packet_cost(problem: StationProblem) -> FloatArray:
    """A[content]: the cost of bringing one packet from the origin to every station that is asked."""
    cost: FloatArray = problem.network.backhaul_cost * problem.traffic.sum(axis=0)
    return cost


def count_packets(problem: StationProblem, printed: bool = False) -> IntArray:
    """Procedure 1, lines 2-8: N_tot[content], the packets that all stations hold together."""
    # The library is what has demand: the rest of a trace's catalog is known only from its future.
    packets, stations = problem.packets * problem.arrivals.any(axis=0), len(problem.slots)
    room, library = int(problem.slots.sum()), int(packets.sum())
    if room == 0 or library == 0:
        return np.zeros_like(packets)
    # Line 3: whole copies of the library, and the room that they leave.
    copies = min(stations, -(-room // library)) - 1
    room -= copies * library
    # Lines 4-7: one more packet for each of the largest entries of E, which in the text has A[f], K[f] times.
    largest = _largest_printed_entries if printed else take_best
    return copies * packets + largest(packet_cost(problem), packets, min(room, library))


def _largest_printed_entries(cost: FloatArray, packets: IntArray, count: int) -> IntArray:
    """How many of the `count` largest entries of E = {j·A[f] for j = 1..K[f]} each content has.

    E has an entry for every packet of the library, so the cut is found by bisection, not by sorting.
    """

    def above(level: float) -> IntArray:
        with np.errstate(over="ignore"):
            below = np.divide(level, cost, out=np.full(len(cost), np.inf), where=cost > 0)
        counts: IntArray = packets - np.minimum(np.floor(below), packets).astype(np.int64)
        return counts

    low, high = 0.0, 2 * float((cost * packets).max())
    if above(low).sum() <= count:
        certain, tied = above(low), packets - above(low)
    else:
        while low < (middle := (low + high) / 2) < high:
            low, high = (middle, high) if above(middle).sum() > count else (low, middle)
        certain, tied = above(high), above(low) - above(high)
    return certain + take_prefix(tied, count - int(certain.sum()))


def assign_packets(problem: StationProblem, totals: IntArray) -> IntArray:
    """Procedure 2, lines 9-16: y[station, content]."""
    stations = len(problem.slots)
    contents = np.flatnonzero(totals)
    at_edge = np.minimum(problem.packets, totals)[contents]  # K - h
    # Lines 10-12: η[station, content], and its pairs in descending order.
    eta = at_edge * problem.arrivals[:, contents] * problem.network.link_cost.sum(axis=0)[:, None]
    order = np.argsort(-eta.T.ravel(), kind="stable")
    # Lines 13-16, which also end when the pairs run out.
    stored = np.zeros(problem.arrivals.shape, np.int64)
    unplaced, free = totals[contents], problem.slots.copy()
    for first in range(0, len(order), _PAIRS_AT_ONCE):
        indices, places = np.divmod(order[first : first + _PAIRS_AT_ONCE], stations)
        open_ = (unplaced[indices] > 0) & (free[places] > 0)  # most pairs get nothing, and are skipped here
        for index, station in zip(indices[open_].tolist(), places[open_].tolist(), strict=True):
            count = min(at_edge[index], unplaced[index], free[station])
            stored[station, contents[index]] = count
            unplaced[index] -= count
            free[station] -= count
    return stored
