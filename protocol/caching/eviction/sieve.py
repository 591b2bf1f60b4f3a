"""SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, NSDI 2024).

Contents stay in the order in which they entered, and a hit marks one as visited. To evict, a hand moves
from older to newer contents. It clears the mark of each visited content and leaves it in place, and evicts
the first that has no mark. After the newest content it starts again at the oldest.
"""

from collections import deque

from protocol.caching.eviction.base import EvictionPolicy


class Sieve(EvictionPolicy):
    """The queue is kept as two parts, which meet at the hand."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._behind: deque[int] = deque()
        self._ahead: deque[int] = deque()
        self._visited: set[int] = set()

    def hit(self, content: int) -> None:
        self._visited.add(content)

    def insert(self, content: int, weight: int) -> None:
        self._ahead.append(content)

    def evict(self) -> int:
        while True:
            content = self._ahead.popleft()
            visited = content in self._visited
            if visited:
                self._visited.remove(content)
                self._behind.append(content)
            if not self._ahead:
                self._ahead, self._behind = self._behind, self._ahead
            if not visited:
                return content
