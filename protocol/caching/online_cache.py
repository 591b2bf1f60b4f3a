"""The part of a cache that fills online, in the room that the plan leaves free."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator


class OnlineCache:
    """Whole contents by recency. A weight is bytes in a device, and slots in a base station."""

    __slots__ = ("_weights", "capacity", "used")

    def __init__(self, capacity: int = 0) -> None:
        self.capacity = capacity
        self.used = 0
        self._weights: OrderedDict[int, int] = OrderedDict()

    def __contains__(self, content: int) -> bool:
        return content in self._weights

    def __iter__(self) -> Iterator[int]:
        return iter(self._weights)

    def touch(self, content: int) -> bool:
        """Count a use of `content`, and say whether it is here."""
        if content not in self._weights:
            return False
        self._weights.move_to_end(content)
        return True

    def admit(self, content: int, weight: int) -> list[int]:
        """Keep `content` if it can fit at all, and return what was evicted for it."""
        if weight > self.capacity or self.touch(content):
            return []
        self._weights[content] = weight
        self.used += weight
        return self._trim()

    def rearrange(
        self, capacity: int, promoted: Iterable[int], demoted: Iterable[tuple[int, int]]
    ) -> list[int]:
        """Follow a new plan, and return what was evicted.

        `promoted` contents leave for the planned part. Each `demoted` (content, weight) comes from
        there, and becomes the next to be evicted.
        """
        self.capacity = capacity
        for content in promoted:
            self.used -= self._weights.pop(content)
        for content, weight in demoted:
            self._weights[content] = weight
            self._weights.move_to_end(content, last=False)
            self.used += weight
        return self._trim()

    def _trim(self) -> list[int]:
        evicted = []
        while self.used > self.capacity:
            content, weight = self._weights.popitem(last=False)
            self.used -= weight
            evicted.append(content)
        return evicted
