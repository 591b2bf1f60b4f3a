"""The part of a cache that fills online, in the room that the plan leaves free."""

from collections.abc import Iterable, Iterator

from protocol.caching.eviction.lru import Lru
from protocol.caching.eviction.table import PolicyFactory


class OnlineCache:
    """Counts the room that contents take, and asks an eviction policy which of them make way.

    A weight is bytes in a device, and slots in a base station.
    """

    __slots__ = ("_factory", "_weights", "capacity", "policy", "used")

    def __init__(self, capacity: int = 0, factory: PolicyFactory = Lru) -> None:
        self.capacity = capacity
        self.used = 0
        self.policy = factory(capacity)
        self._factory = factory
        self._weights: dict[int, int] = {}

    def __contains__(self, content: int) -> bool:
        return content in self._weights

    def __iter__(self) -> Iterator[int]:
        return iter(self._weights)

    def touch(self, content: int) -> bool:
        """Count a use of `content`, and say whether it is here."""
        if content not in self._weights:
            return False
        self.policy.hit(content)
        return True

    def admit(self, content: int, weight: int) -> list[int]:
        """Keep `content` if it can fit and the policy wants it, and return what was evicted for it."""
        if weight > self.capacity or self.touch(content) or not self.policy.miss(content, weight):
            return []
        evicted = []
        while self.used + weight > self.capacity:
            evicted.append(self.policy.evict())
            self.used -= self._weights.pop(evicted[-1])
        self._weights[content] = weight
        self.used += weight
        self.policy.insert(content, weight)
        return evicted

    def rearrange(
        self, capacity: int, promoted: Iterable[int], demoted: Iterable[tuple[int, int]]
    ) -> list[int]:
        """Follow a new plan, and return what was evicted.

        `promoted` contents leave for the planned part. Each `demoted` (content, weight) comes from
        there, and becomes the next to be evicted.
        """
        weights = dict(reversed(list(demoted)))
        while self._weights:
            content = self.policy.evict()
            weights[content] = self._weights.pop(content)
        for content in promoted:
            del weights[content]
        self.capacity, self.used, self.policy = capacity, sum(weights.values()), self._factory(capacity)
        evicted = []
        for content, weight in weights.items():
            if self.used > capacity:
                self.used -= weight
                evicted.append(content)
            else:
                self._weights[content] = weight
                self.policy.insert(content, weight)
        return evicted
