"""What a link does to a message: the rules, and what they come to for one pair of agents."""

import math
from collections.abc import Hashable, Sequence
from typing import Literal, NamedTuple

from protocol.names import link_class, role
from protocol.tables import Record


class Shape(Record, frozen=True):
    """The impairments of one direction of a link."""

    delay: float = 0.0  # one way
    jitter: float = 0.0  # the delay varies evenly by up to this, either way
    loss: float = 0.0
    corrupt: float = 0.0
    bandwidth: float = math.inf  # nominal bytes a second

    def then(self, other: "Shape") -> "Shape":
        """Both impairments, one after the other."""
        return Shape(
            self.delay + other.delay,
            self.jitter + other.jitter,
            1 - (1 - self.loss) * (1 - other.loss),
            1 - (1 - self.corrupt) * (1 - other.corrupt),
            min(self.bandwidth, other.bandwidth),
        )


CLEAR = Shape()


def covers(scope: Sequence[str], one: str, other: str) -> bool:
    """Whether a scope (two agents; or one agent, a class of link, or "all") includes this link."""
    kind = link_class(one, other)
    if kind is None:
        return False
    if len(scope) == 2:
        return sorted(scope) == sorted((one, other))
    return scope[0] in ("all", kind) or (scope[0] in (one, other) and one != other)


class LinkRule(Record, frozen=True):
    scope: tuple[str, ...]
    shape: Shape


def normal_shape(links: Sequence[LinkRule], one: str, other: str) -> Shape:
    """The link without faults: a rule for the pair replaces that for its class."""
    rules = [rule for rule in links if covers(rule.scope, one, other)]
    return max(reversed(rules), key=lambda rule: len(rule.scope)).shape if rules else CLEAR


def shape_of(links: Sequence[LinkRule], faults: Sequence[LinkRule], one: str, other: str) -> Shape:
    shape = normal_shape(links, one, other)
    for fault in faults:
        if covers(fault.scope, one, other):
            shape = shape.then(fault.shape)
    return shape


class Limit(NamedTuple):
    """A bandwidth, and what shares it: a station's whole downlink, two agents, or two devices."""

    bandwidth: float
    shared_by: Literal["cell", "agents", "devices"]

    def queue_key(self, peer: str, devices: Hashable) -> Hashable:
        """A value that is the same for all of a sender's messages that share this bandwidth."""
        return () if self.shared_by == "cell" else (peer,) if self.shared_by == "agents" else (peer, devices)


def _of_whole_class(bandwidth: float, sender: str, receiver: str) -> Limit:
    return Limit(bandwidth, "cell" if (role(sender), role(receiver)) == ("bs", "pool") else "devices")


def usual_limit(links: Sequence[LinkRule], sender: str, receiver: str) -> Limit:
    own = normal_shape(links, sender, receiver).bandwidth
    of_class = normal_shape([rule for rule in links if len(rule.scope) == 1], sender, receiver).bandwidth
    return _of_whole_class(own, sender, receiver) if own == of_class else Limit(own, "agents")


def throttle(faults: Sequence[LinkRule], sender: str, receiver: str) -> Limit:
    """The tightest throttle on a link."""
    rules = [rule for rule in faults if covers(rule.scope, sender, receiver)]
    rule = min(rules, key=lambda rule: rule.shape.bandwidth, default=LinkRule(("all",), CLEAR))
    if receiver in rule.scope or (role(sender) == "pool" and sender in rule.scope):
        return Limit(rule.shape.bandwidth, "agents")
    return _of_whole_class(rule.shape.bandwidth, sender, receiver)
