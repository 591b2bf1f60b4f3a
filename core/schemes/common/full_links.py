"""Routes into a base station whose links cannot carry all that it would take from its peers."""

import numpy as np
from scipy.sparse import csr_array

from core.compiled import compiled
from core.schemes.common.policy import StationProblem
from protocol.messages.plan import Routes
from protocol.tables import FloatArray, IntArray


def share_links(
    problem: StationProblem, stored: csr_array, station: int, needs: IntArray, room: FloatArray
) -> Routes:
    """Fill the links into `station`, the cheapest first. `room[source]` is in bytes a second.

    A byte saves the same on a link whatever its content, so a link goes first to the packets that no
    dearer link could bring. Among those, the packets that stand for the most traffic go first.
    """
    sources, traffic = np.array(problem.network.neighbors(station), np.int64), problem.traffic[station]
    busiest = np.argsort(-traffic, kind="stable")
    busiest = busiest[needs[busiest] > 0]
    offers = stored[sources][:, busiest]
    offers.sort_indices()
    starts, wanted, held = (part.astype(np.int64) for part in (offers.indptr, offers.indices, offers.data))
    taken = _take_offers(
        starts, wanted, held, needs[busiest].astype(np.int64), traffic[busiest], room[sources]
    )
    source = np.repeat(sources, np.diff(starts))
    return Routes.of(np.full(len(taken), station), busiest[wanted], source, taken).take(taken > 0)


@compiled
def _take_offers(
    starts: IntArray,
    content: IntArray,
    held: IntArray,
    needs: IntArray,
    traffic: FloatArray,
    room: FloatArray,
) -> IntArray:
    """The packets taken of each offer. The offers of a link start at `starts[link]`."""
    taken, later = np.zeros(len(held), np.int64), np.zeros(len(needs), np.int64)
    for offer in range(len(held)):
        later[content[offer]] += held[offer]
    for link in range(len(room)):
        left = room[link]
        for offer in range(starts[link], starts[link + 1]):
            later[content[offer]] -= held[offer]
        for only_here in (True, False):
            for offer in range(starts[link], starts[link + 1]):
                item = content[offer]
                count = min(needs[item] - only_here * later[item], held[offer] - taken[offer])
                if count * traffic[item] > left:
                    count = int(left // traffic[item])
                if count > 0:
                    taken[offer] += count
                    needs[item] -= count
                    left -= count * traffic[item]
    return taken
