"""What a link does to a message: the rules, and what they come to for one pair of agents."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

from protocol.names import link_class, role
from protocol.tables import Record


class Shape(Record, frozen=True):
    """The impairments of one direction of a link."""

    delay: float = 0.0  # one way
    jitter: float = 0.0  # the delay varies evenly by up to this, either way
    loss: float = 0.0
    corrupt: float = 0.0
    bandwidth: float = math.inf  # nominal bytes a second

    @property
    def longest_round_trip(self) -> float:
        return 2 * (self.delay + self.jitter)

    @property
    def shortest_round_trip(self) -> float:
        return 2 * max(0.0, self.delay - self.jitter)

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


class Edge(Record, frozen=True):
    """A link between two nodes of a graph. Each direction has the whole shape to itself."""

    ends: tuple[str, str]
    shape: Shape


class Graph(Record, frozen=True):
    """The network between the base stations and the core. A node's name starts with `node:`."""

    edges: tuple[Edge, ...]  # at most one between two nodes
    core: str  # the node on which the core hangs, by a link of the class `backhaul`
    stations: tuple[str, ...]  # the node of each base station
    reroute_after: float


RADIO = LinkRule(("radio",), CLEAR)
"""Among the links' rules it covers no link, and says that each user has a rate of its own in a cell."""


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


Sharers = Literal["cell", "agents", "devices"]
"""What shares a bandwidth, from the widest: a station's whole downlink, two agents, or two devices."""

Devices = tuple[int, int] | None
"""The sender and the receiver, on a D2D link."""

LinkKey = tuple[str, Devices, float]


class Limit(NamedTuple):
    bandwidth: float
    shared_by: Sharers

    def key(self, peer: str, devices: Devices = None) -> LinkKey:
        """A value that is the same for all of a sender's transfers that share this bandwidth."""
        if self.shared_by == "cell":
            return "cell", None, self.bandwidth
        return peer, devices if self.shared_by == "devices" else None, self.bandwidth


def limits_of(
    links: Sequence[LinkRule], faults: Sequence[LinkRule], sender: str, receiver: str
) -> tuple[Limit, ...]:
    """The bandwidths that hold on a link, each narrower and lower than the one before. There are at most two.

    A throttle lowers the bandwidth that it names. Where it names less than a cell, or more than two
    devices, it is a second limit on the same transfers.
    """
    ends = role(sender), role(receiver)
    of_class: Sharers = (
        "cell" if ends == ("bs", "pool") else "devices" if ends == ("pool", "pool") else "agents"
    )
    usual = normal_shape(links, sender, receiver).bandwidth
    as_its_class = usual == normal_shape([r for r in links if len(r.scope) == 1], sender, receiver).bandwidth
    found = [Limit(usual, of_class if as_its_class else "agents")]
    for fault in faults:
        if covers(fault.scope, sender, receiver):
            names_a_pool = any(role(name) == "pool" for name in fault.scope)
            found.append(Limit(fault.shape.bandwidth, "agents" if names_a_pool else of_class))
    limits, lowest = [], math.inf
    for limit in sorted(found, key=lambda limit: (get_args(Sharers).index(limit.shared_by), limit.bandwidth)):
        if limit.bandwidth < lowest:
            limits.append(limit)
            lowest = limit.bandwidth
    return tuple(limits)


class LinkUse(Record, frozen=True):
    """What one direction of a link with a bandwidth has carried since its sender's last status."""

    receiver: str  # an agent, or "cell" for a station's whole downlink
    devices: Devices
    bytes: float  # nominal
    busy_seconds: float
    transfers: int  # that share it, or wait for it, at this moment
