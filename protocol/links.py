"""The description of a network: what its links do to a message, and how they are connected."""

import math
from collections.abc import Sequence
from typing import Literal

from protocol.names import link_class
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


Tcp = Literal["ideal", "kept", "new"]


class Links(Record, frozen=True):
    """A scenario's network, without faults."""

    rules: tuple[LinkRule, ...] = ()  # for classes of links, and for pairs of agents
    radio: bool = False  # each user has a rate of its own in a cell
    graph: Graph | None = None  # None for a mesh, in which every two agents have a link of their own
    tcp: Tcp = "ideal"
    forwarding: bool = False


class LinkUse(Record, frozen=True):
    """What one direction of a link with a bandwidth has carried since it was last asked."""

    name: str  # such as core→bs:0, bs:0→cell, device:3→d2d or node:0→node:hub
    bytes: float  # nominal
    busy_seconds: float  # that those bytes take at its full bandwidth
    transfers: int  # that share it at this moment
