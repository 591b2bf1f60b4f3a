"""An eviction policy: FIFO, but a content that was hit goes round the queue once more."""

from collections import deque

from edgecache import EvictionPolicy


class SecondChance(EvictionPolicy):
    """Also known as CLOCK."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self.queue: deque[int] = deque()
        self.was_hit: set[int] = set()

    def hit(self, content: int) -> None:
        self.was_hit.add(content)

    def insert(self, content: int, weight: int) -> None:
        self.queue.append(content)

    def evict(self) -> int:
        while self.queue[0] in self.was_hit:
            self.was_hit.remove(self.queue[0])
            self.queue.rotate(-1)
        return self.queue.popleft()
