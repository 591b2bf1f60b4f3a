"""Belady's rule (1966): evict the content whose next request is the latest.

It needs the future, so only the simulator can run it. It is optimal for one cache that admits every content,
when all have the same size. With sizes, or with several caches, it is a reference and no strict bound.
"""

from typing import Protocol

from protocol.caching.eviction.base import EvictionPolicy
from protocol.caching.eviction.queues import Ranking


class Future(Protocol):
    """The requests that one cache has yet to see. Time is the number of a request."""

    @property
    def now(self) -> int: ...

    def next_request(self, content: int) -> float:
        """The first request for `content` after `now`; infinity if there is none."""


class Belady(EvictionPolicy):
    """The reference with hindsight. The simulator sets `future`."""

    future: Future

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._latest_first, self._soonest_first = Ranking(), Ranking()

    def hit(self, content: int) -> None:
        due = self.future.next_request(content)
        self._latest_first.set(content, -due)
        self._soonest_first.set(content, due)

    def insert(self, content: int, weight: int) -> None:
        self.hit(content)

    def evict(self) -> int:
        # An expected request may have been served by another cache, so look further ahead for those.
        while (soonest := self._soonest_first.lowest())[0] < self.future.now:
            self.hit(soonest[1])
        content = self._latest_first.lowest()[1]
        self._latest_first.remove(content)
        self._soonest_first.remove(content)
        return content
