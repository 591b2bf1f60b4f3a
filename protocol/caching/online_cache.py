"""The part of a cache that fills online, in the room that the plan leaves free."""

from collections.abc import Collection, Iterator, Mapping

from protocol.caching.eviction.guarded import GuardedPolicy
from protocol.caching.eviction.lru import Lru
from protocol.caching.eviction.table import PolicyFactory
from protocol.messages.online import Request


class OnlineCache:
    """Counts the room that contents take, and asks an eviction policy which of them make way.

    A weight is bytes in a device, and slots in a base station.
    """

    __slots__ = ("_factory", "aware", "capacity", "policy", "used", "weights")

    def __init__(self, capacity: int = 0, factory: PolicyFactory = Lru) -> None:
        self.used = 0
        self.weights: dict[int, int] = {}
        self._start_policy(capacity, factory)

    def __contains__(self, content: int) -> bool:
        return content in self.weights

    def __iter__(self) -> Iterator[int]:
        return iter(self.weights)

    def show(self, request: Request) -> None:
        """Tell a `RequestAwarePolicy` which request the next calls are for."""
        if self.aware is not None:
            self.aware.request = request

    def touch(self, content: int) -> bool:
        """Count a use of `content`, and say whether it is here."""
        if content not in self.weights:
            return False
        self.policy.hit(content)
        return True

    def admit(self, content: int, weight: int) -> list[int]:
        """Count a use of `content`, keep it if it fits and the policy wants it, and return the evicted.

        A built-in policy may choose the newcomer itself, after others. It then stays out, and they are gone.
        """
        weights, policy = self.weights, self.policy
        evicted: list[int] = []
        if content in weights:
            policy.hit(content)
        elif weight <= self.capacity and policy.miss(content, weight):
            used = self.used + weight
            while used > self.capacity:
                if (victim := policy.evict()) == content:
                    self.used = used - weight
                    return evicted
                used -= weights.pop(victim)
                evicted.append(victim)
            weights[content], self.used = weight, used
            policy.insert(content, weight)
        return evicted

    def admit_part(self, content: int, weight: int, count_first: bool) -> list[int]:
        """Count a use of `content`, before or after it competes for room with the others, slot by slot.

        The policy may choose the newcomer itself, and its last choice gives up only as much as is needed.
        So a content larger than the cache can stay in part. Return the contents that lost room.
        """
        weights, policy, reduced = self.weights, self.policy, []
        if not self.capacity:
            return []
        if content not in weights:
            policy.insert(content, weight)
        self.used += weight - weights.get(content, 0)
        weights[content] = weight
        if count_first:
            policy.hit(content)
        while (excess := self.used - self.capacity) > 0:
            victim = policy.evict()
            held = weights.pop(victim)
            self.used -= min(held, excess)
            if held > excess:
                weights[victim] = held - excess
                policy.insert(victim, held - excess)
            reduced.append(victim)
        if not count_first and not self.touch(content):
            policy.miss(content, weight)
        return reduced

    def follow_plan(
        self, capacity: int, factory: PolicyFactory, leaving: Collection[int], demoted: Mapping[int, int]
    ) -> None:
        """The rule for changing plan, in every cache.

        `leaving` are contents here that the new plan takes over. `demoted` has the weights of those that the
        old plan held and the new one does not: they stay, as the next to be evicted, the last one first.
        Then the cache evicts until it fits its new `capacity`. If anything changed, a new policy gets the
        contents in the order in which the old one would have evicted them.
        """
        if (capacity, factory) == (self.capacity, self._factory) and not leaving and not demoted:
            return
        order = dict(reversed(list(demoted.items())))
        while self.weights:
            content = self.policy.evict()
            order[content] = self.weights.pop(content)
        for content in leaving:
            del order[content]
        self.used = sum(order.values())
        self._start_policy(capacity, factory)
        for content, weight in order.items():
            if self.used > capacity:
                self.used -= weight
            else:
                self.weights[content] = weight
                self.policy.insert(content, weight)

    def check_invariants(self) -> None:
        """Raise `AssertionError` unless the count equals what the cache holds, and fits."""
        held = sum(self.weights.values())
        require(held == self.used, f"an online cache counts {self.used} but holds {held}")
        require(held <= self.capacity, f"an online cache holds {held} in a room of {self.capacity}")

    def _start_policy(self, capacity: int, factory: PolicyFactory) -> None:
        self.capacity, self._factory = capacity, factory
        # A policy never has to cope with a capacity of 0.
        self.policy = factory(capacity) if capacity else Lru(0)
        self.aware = self.policy.aware if isinstance(self.policy, GuardedPolicy) else None


def require(condition: bool, problem: str) -> None:
    """An assertion that `python -O` does not remove."""
    if not condition:
        raise AssertionError(problem)
