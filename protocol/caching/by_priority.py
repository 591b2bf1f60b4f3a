"""The policy of `adaptive`: keep the packets that the core expects to save the most.

Each content starts an epoch with the priority that the plan gives it, and every request raises that by
a step, whether it hits or not. The lowest priority is evicted, even if it is the newcomer's, and the
newcomer loses a tie.
"""

from protocol.caching.eviction.base import EvictionPolicy
from protocol.caching.eviction.queues import Ranking
from protocol.caching.stripes import content_of
from protocol.messages.online import Priorities


class ByPriority(EvictionPolicy):
    """Evicts the stripe of the lowest priority. It is meant for `OnlineCache.admit_part`."""

    def __init__(self, priorities: Priorities, capacity: int) -> None:
        super().__init__(capacity)
        self._start, self._step = priorities.start.data, priorities.step.data
        self._requests: dict[int, int] = {}
        self._ranking = Ranking()

    def hit(self, content: int) -> None:
        self.miss(content, 0)
        self.insert(content, 0)

    def miss(self, content: int, weight: int) -> bool:
        self._requests[content] = self._requests.get(content, 0) + 1
        return True

    def insert(self, content: int, weight: int) -> None:
        whole = content_of(content)
        self._ranking.set(content, self._start[whole] + self._step[whole] * self._requests.get(content, 0))

    def evict(self) -> int:
        content = self._ranking.lowest()[1]
        self._ranking.remove(content)
        return content
