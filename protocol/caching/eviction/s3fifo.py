"""S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, SOSP 2023), with the defaults of libCacheSim.

A new content enters a small FIFO queue, which has a tenth of the cache. At the end of that queue it moves to
the main queue if it had two hits. Otherwise it is evicted, and a ghost queue remembers its name. A content
that the ghost queue remembers enters the main queue at once. At the end of the main queue, a content goes
round again once for each hit, counting up to three. A content that would fill the small queue is not
admitted. Until the first eviction, what the small queue has no room for enters the main queue.
"""

from collections import OrderedDict, deque

from protocol.caching.eviction.base import EvictionPolicy

_SMALL_SHARE = 0.1
_GHOST_SHARE = 0.9
_HITS_TO_STAY = 2
_MOST_HITS = 3


class S3Fifo(EvictionPolicy):
    """Three static FIFO queues: small, main and ghost. Calls to a `WeightedQueue` would double its time."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._small: deque[tuple[int, int]] = deque()  # each content with its weight
        self._main: deque[tuple[int, int]] = deque()
        self._ghost: OrderedDict[int, int] = OrderedDict()
        self._small_weight = self._main_weight = self._ghost_weight = 0
        self._small_capacity = int(capacity * _SMALL_SHARE)
        self._ghost_capacity = int(capacity * _GHOST_SHARE)
        self._hits: dict[int, int] = {}
        self._was_ghost = self._has_evicted = False

    def hit(self, content: int) -> None:
        self._hits[content] += 1

    def miss(self, content: int, weight: int) -> bool:
        self._was_ghost = content in self._ghost
        if self._was_ghost:
            self._ghost_weight -= self._ghost.pop(content)
        # A cache of under 20 slots has no small queue to speak of, and would otherwise admit nothing.
        return weight < self._small_capacity or weight == 1

    def insert(self, content: int, weight: int) -> None:
        if self._was_ghost or (not self._has_evicted and self._small_weight >= self._small_capacity):
            self._main.append((content, weight))
            self._main_weight += weight
        else:
            self._small.append((content, weight))
            self._small_weight += weight
        self._hits[content] = 0

    def evict(self) -> int:
        self._has_evicted = True
        if self._main_weight <= self.capacity - self._small_capacity:
            while self._small:
                content, weight = entry = self._small.popleft()
                self._small_weight -= weight
                if self._hits.pop(content) < _HITS_TO_STAY:
                    self._ghost[content] = weight
                    self._ghost_weight += weight
                    while self._ghost_weight > self._ghost_capacity:
                        self._ghost_weight -= self._ghost.popitem(False)[1]
                    return content
                self._main.append(entry)
                self._main_weight += weight
                self._hits[content] = 0
        while True:
            content, weight = entry = self._main.popleft()
            hits = self._hits.pop(content)
            if not hits:
                self._main_weight -= weight
                return content
            self._main.append(entry)
            self._hits[content] = (hits if hits < _MOST_HITS else _MOST_HITS) - 1
