"""FIFO: evict the content that entered the cache first. Hits change nothing."""

from collections import deque

from protocol.caching.eviction.base import EvictionPolicy


class Fifo(EvictionPolicy):
    """First in, first out."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._queue: deque[int] = deque()

    def insert(self, content: int, weight: int) -> None:
        self._queue.append(content)

    def evict(self) -> int:
        return self._queue.popleft()
