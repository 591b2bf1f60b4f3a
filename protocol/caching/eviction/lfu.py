"""LFU: evict the content with the fewest requests since it entered the cache.

A count is dropped on eviction. Of contents with the same count, the one that reached it first goes.
"""

from collections import OrderedDict, defaultdict

from protocol.caching.eviction.base import EvictionPolicy


class Lfu(EvictionPolicy):
    """Least frequently used."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._count: dict[int, int] = {}
        self._with_count: defaultdict[int, OrderedDict[int, None]] = defaultdict(OrderedDict)

    def hit(self, content: int) -> None:
        count = self._forget(content) + 1
        self._count[content] = count
        self._with_count[count][content] = None

    def insert(self, content: int, weight: int) -> None:
        self._count[content] = 1
        self._with_count[1][content] = None

    def evict(self) -> int:
        lowest = 1 if 1 in self._with_count else min(self._with_count)
        content = next(iter(self._with_count[lowest]))
        self._forget(content)
        return content

    def _forget(self, content: int) -> int:
        """Drop a content, and return its count."""
        count = self._count.pop(content)
        del self._with_count[count][content]
        if not self._with_count[count]:
            del self._with_count[count]
        return count
