"""S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, SOSP 2023), with the defaults of libCacheSim.

A new content enters a small FIFO queue, which has a tenth of the cache. At the end of that queue it moves to
the main queue if it had two hits. Otherwise it is evicted, and a ghost queue remembers its name. A content
that the ghost queue remembers enters the main queue at once. At the end of the main queue, a content goes
round again once for each hit, counting up to three. A content that would fill the small queue is not
admitted. Until the first eviction, what the small queue has no room for enters the main queue.
"""

from protocol.caching.eviction.base import EvictionPolicy
from protocol.caching.eviction.queues import WeightedQueue

_SMALL_SHARE = 0.1
_GHOST_SHARE = 0.9
_HITS_TO_STAY = 2
_MOST_HITS = 3


class S3Fifo(EvictionPolicy):
    """Three static FIFO queues: small, main and ghost."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._small, self._main, self._ghost = WeightedQueue(), WeightedQueue(), WeightedQueue()
        self._small_capacity = int(capacity * _SMALL_SHARE)
        self._hits: dict[int, int] = {}
        self._was_ghost = self._has_evicted = False

    def hit(self, content: int) -> None:
        self._hits[content] += 1

    def miss(self, content: int, weight: int) -> bool:
        self._was_ghost = self._ghost.remove(content) > 0
        # A cache of under 20 slots has no small queue to speak of, and would otherwise admit nothing.
        return weight < self._small_capacity or weight == 1

    def insert(self, content: int, weight: int) -> None:
        filling = not self._has_evicted and self._small.weight >= self._small_capacity
        (self._main if self._was_ghost or filling else self._small).push(content, weight)
        self._hits[content] = 0

    def evict(self) -> int:
        self._has_evicted = True
        if self._main.weight <= self.capacity - self._small_capacity:
            while self._small.weight:
                content, weight = self._small.pop()
                if self._hits.pop(content) < _HITS_TO_STAY:
                    self._remember(content, weight)
                    return content
                self._main.push(content, weight)
                self._hits[content] = 0
        while True:
            content, weight = self._main.pop()
            hits = self._hits.pop(content)
            if not hits:
                return content
            self._main.push(content, weight)
            self._hits[content] = min(hits, _MOST_HITS) - 1

    def _remember(self, content: int, weight: int) -> None:
        self._ghost.push(content, weight)
        while self._ghost.weight > self.capacity * _GHOST_SHARE:
            self._ghost.pop()
