"""GDSF, Greedy-Dual-Size-Frequency (Cherkasova 1998): evict the content of the lowest priority.

A request sets a content's priority to L + requests / weight, with its requests since it entered the cache.
L is the priority of the content that was evicted last, so those that are no longer requested fall behind.
Of equal priorities, the oldest goes. A newcomer competes with the others, as in libCacheSim: if evicting
those of lower priority does not make enough room, it goes next, and so displaces none of higher priority.
"""

from protocol.caching.eviction.base import EvictionPolicy
from protocol.caching.eviction.queues import Ranking

_COST = 1e6  # of any miss. It bears only on rounding, and with this value ties fall as in libCacheSim.


class Gdsf(EvictionPolicy):
    """Favors small and often requested contents, and so the hit ratio over the byte hit ratio."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._inflation = 0.0  # L
        self._entries: dict[int, tuple[int, int]] = {}  # the requests and the weight of each content
        self._ranking = Ranking(oldest_first=True)

    def hit(self, content: int) -> None:
        requests, weight = self._entries[content]
        self._rank(content, requests + 1, weight)

    def miss(self, content: int, weight: int) -> bool:
        self._rank(content, 1, weight)
        return True

    def insert(self, content: int, weight: int) -> None:
        if content not in self._entries:  # a change of plan brings contents without a miss
            self._rank(content, 1, weight)

    def evict(self) -> int:
        self._inflation, content = self._ranking.lowest()
        self._ranking.remove(content)
        del self._entries[content]
        return content

    def _rank(self, content: int, requests: int, weight: int) -> None:
        self._entries[content] = requests, weight
        self._ranking.set(content, self._inflation + requests * _COST / weight)
