"""ARC (Megiddo and Modha, FAST 2003), with sizes as libCacheSim adds them.

One LRU list holds contents that were requested once (T1), and another those requested again (T2). Each has
a ghost list, which remembers the names of what it evicted (B1 and B2). A request for a ghost shows that its
list was too short, and moves the target length of T1 (p) accordingly. The cache evicts from T1 while T1
is above its target, and otherwise from T2. Lengths are sums of weights.

As in libCacheSim, the target moves by about one unit of weight, whatever the content weighs. So in a device,
where the unit is a byte, it stays near 0. Steps of the content's own weight were no better on average.
"""

from protocol.caching.eviction.base import EvictionPolicy
from protocol.caching.eviction.queues import WeightedQueue


class Arc(EvictionPolicy):
    """The adaptive replacement cache."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._recent, self._frequent = WeightedQueue(), WeightedQueue()
        self._recent_ghosts, self._frequent_ghosts = WeightedQueue(), WeightedQueue()
        self._target = 0.0
        self._incoming_weight = 0
        self._found_in: WeightedQueue | None = None  # the ghost list that had the incoming content

    def hit(self, content: int) -> None:
        self._frequent.push(content, self._frequent.remove(content) or self._recent.remove(content))

    def miss(self, content: int, weight: int) -> bool:
        recent, frequent = self._recent_ghosts.weight, self._frequent_ghosts.weight
        self._incoming_weight, self._found_in = weight, None
        if self._recent_ghosts.remove(content):
            self._found_in = self._recent_ghosts
            self._target = min(self._target + max(frequent / recent, 1), self.capacity)
        elif self._frequent_ghosts.remove(content):
            self._found_in = self._frequent_ghosts
            self._target = max(self._target - max(recent / frequent, 1), 0)
        return True

    def insert(self, content: int, weight: int) -> None:
        (self._recent if self._found_in is None else self._frequent).push(content, weight)

    def evict(self) -> int:
        if self._found_in is None:
            seen_once = self._recent.weight + self._recent_ghosts.weight
            if seen_once + self._incoming_weight > self.capacity:
                if not self._recent_ghosts.weight:
                    return self._recent.pop()[0]
                self._recent_ghosts.pop()
            elif seen_once + self._frequent.weight + self._frequent_ghosts.weight >= 2 * self.capacity:
                self._frequent_ghosts.pop()
        return self._replace()

    def _replace(self) -> int:
        """REPLACE in the paper: turn the oldest content of one list into a ghost."""
        length = self._recent.weight
        too_long = length > self._target or (
            length == self._target and self._found_in is self._frequent_ghosts
        )
        if (length and too_long) or not self._frequent.weight:
            content, weight = self._recent.pop()
            self._recent_ghosts.push(content, weight)
        else:
            content, weight = self._frequent.pop()
            self._frequent_ghosts.push(content, weight)
        return content
