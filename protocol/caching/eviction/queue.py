"""The queue that policies with several lists are made of."""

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
