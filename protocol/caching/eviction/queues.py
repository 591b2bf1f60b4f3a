"""The queues that eviction policies are made of."""

import heapq
from collections import OrderedDict


class WeightedQueue:
    """Contents from the oldest to the newest, with the sum of their weights."""

    __slots__ = ("_weights", "weight")

    def __init__(self) -> None:
        self.weight = 0
        self._weights: OrderedDict[int, int] = OrderedDict()

    def push(self, content: int, weight: int) -> None:
        self._weights[content] = weight
        self.weight += weight

    def pop(self) -> tuple[int, int]:
        """Take out the oldest content, and return it with its weight."""
        oldest = self._weights.popitem(last=False)
        self.weight -= oldest[1]
        return oldest

    def remove(self, content: int) -> int:
        """Take out a content, and return its weight, or 0 if it is not here."""
        weight = self._weights.pop(content, 0)
        self.weight -= weight
        return weight


class Ranking:
    """Contents by a score that can change. Of equal scores, the lowest is the one that was set last."""

    def __init__(self, oldest_first: bool = False) -> None:
        """With `oldest_first`, it is the one that was set first."""
        self._entries: dict[int, tuple[float, int, int]] = {}  # (score, its place among equals, content)
        self._heap: list[tuple[float, int, int]] = []  # also has entries that are out of date
        self._place, self._step = 0, 1 if oldest_first else -1

    def set(self, content: int, score: float) -> None:
        self._place += self._step
        entry = self._entries[content] = (score, self._place, content)
        heapq.heappush(self._heap, entry)
        if len(self._heap) > 4 * len(self._entries) + 64:
            self._heap = sorted(self._entries.values())

    def remove(self, content: int) -> None:
        del self._entries[content]

    def lowest(self) -> tuple[float, int]:
        """The lowest score, and its content."""
        heap = self._heap
        while self._entries.get(heap[0][2]) is not heap[0]:
            heapq.heappop(heap)
        return heap[0][0], heap[0][2]
