"""The priority queue of the policies that give each content a score."""

import heapq


class Ranking:
    """Contents by a score that can change. Of equal scores, the one that was set last is the lowest."""

    def __init__(self) -> None:
        self._entries: dict[int, tuple[float, int, int]] = {}  # (score, -when it was set, content)
        self._heap: list[tuple[float, int, int]] = []  # also has entries that are out of date
        self._changes = 0

    def set(self, content: int, score: float) -> None:
        self._changes += 1
        entry = self._entries[content] = (score, -self._changes, content)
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
