"""LRU: evict the content whose latest request is the oldest."""

from collections import OrderedDict

from protocol.caching.eviction.base import EvictionPolicy


class Lru(EvictionPolicy):
    """Least recently used."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._by_last_use: OrderedDict[int, None] = OrderedDict()

    def hit(self, content: int) -> None:
        self._by_last_use.move_to_end(content)

    def insert(self, content: int, weight: int) -> None:
        self._by_last_use[content] = None

    def evict(self) -> int:
        return self._by_last_use.popitem(last=False)[0]
