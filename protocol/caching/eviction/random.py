"""Random replacement: evict any content in the cache, each with the same chance. Hits change nothing."""

from random import Random

from protocol.caching.eviction.base import EvictionPolicy


class RandomReplacement(EvictionPolicy):
    """The draws follow from the scenario's seed."""

    def __init__(self, capacity: int, seed: int = 0) -> None:
        super().__init__(capacity)
        self._contents: list[int] = []
        self._draw = Random(seed).random  # the one method that gives the same numbers in every Python

    def insert(self, content: int, weight: int) -> None:
        self._contents.append(content)

    def evict(self) -> int:
        contents = self._contents
        drawn = int(self._draw() * len(contents))
        contents[drawn], contents[-1] = contents[-1], contents[drawn]
        return contents.pop()
