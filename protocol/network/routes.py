"""What lies between two agents: a delay, a loss, and the resources that their transfers share with others."""

import math
from collections import defaultdict
from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import pairwise
from typing import NamedTuple

from protocol.links import CLEAR, LinkRule, Links, Shape, covers
from protocol.names import CORE, link_class, number, role
from protocol.network.flows import Resource, Resources
from protocol.network.tcp import mean_handshake_seconds, mean_stall_seconds


class Route(NamedTuple):
    """From one agent to another."""

    shape: Shape = CLEAR  # of all its links together
    resources: Resources = ()
    nodes: tuple[str, ...] = ()  # that it passes, if it crosses a graph. The core counts as a node
    d2d_bandwidth: float = math.inf  # of each device that sends over it
    radio_cell: Resource | None = None  # under the radio model: the cell, with the most that one user gets

    @property
    def takes_bandwidth(self) -> bool:
        return bool(self.resources or self.radio_cell) or self.d2d_bandwidth < math.inf

    def flow(self, device: int, user_rate: float) -> tuple[Resources, float]:
        """The resources and the speed of a transfer from this device, or to a user with this radio rate."""
        if self.d2d_bandwidth < math.inf:
            return (Resource(f"device:{device}→d2d", self.d2d_bandwidth), *self.resources), 1.0
        if self.radio_cell and (rate := min(user_rate, self.radio_cell.capacity)) < math.inf:
            return (Resource(self.radio_cell.name, 1.0, by_time=True), *self.resources), rate
        return self.resources, 1.0


class RouteTable:
    """The routes of a network under some faults. Each is worked out when it is first needed."""

    def __init__(
        self, links: Links, faults: Sequence[LinkRule] = (), avoided: Sequence[tuple[str, ...]] = ()
    ) -> None:
        """On a graph, routes lead around the links that the scopes in `avoided` name, if they can."""
        self.links, self._faults, self._avoided = links, faults, avoided
        self._shapes = {frozenset(rule.scope): rule.shape for rule in links.rules}
        self._routes: dict[tuple[str, str], Route] = {}
        self._trees: dict[tuple[str, bool], dict[str, tuple[str, ...]]] = {}
        self._paths: dict[tuple[str, ...], Route] = {}
        self._hops: dict[tuple[str, str], Route] = {}
        self._neighbors: defaultdict[str, dict[str, Shape]] = defaultdict(dict)
        if graph := links.graph:
            edges = [(edge.ends, edge.shape) for edge in graph.edges]
            for (one, other), shape in [*edges, ((CORE, graph.core), self._usual("backhaul"))]:
                self._neighbors[one][other] = self._neighbors[other][one] = shape

    def route(self, sender: str, receiver: str) -> Route:
        if (route := self._routes.get((sender, receiver))) is None:
            kind = link_class(sender, receiver)
            if kind is None:
                route = Route()
            elif self.crosses_graph(sender, receiver):
                route = self._across_the_graph(sender, receiver)
            else:
                route = self._direct(sender, receiver, self._usual(kind))
            self._routes[sender, receiver] = route
        return route

    def crosses_graph(self, sender: str, receiver: str) -> bool:
        return self.links.graph is not None and link_class(sender, receiver) in ("backhaul", "bs")

    def is_hit(self, scope: Sequence[str], sender: str, receiver: str) -> bool:
        """Whether a fault with this scope acts on the traffic between these agents."""
        if _names_agents(scope) or not self.crosses_graph(sender, receiver):
            return covers(scope, sender, receiver)
        nodes = self.route(sender, receiver).nodes
        return any(_names_link(scope, *ends) or _names_an_end(scope, *ends) for ends in pairwise(nodes))

    def mean_stall(self, sender: str, receiver: str, size: float, rate: float, lossy: bool = True) -> float:
        """What TCP adds to a transfer that gets `rate` of the links. Unless `lossy`, only its slow start."""
        if self.links.tcp == "ideal" or not size:
            return 0.0
        shape = self.route(sender, receiver).shape
        loss = shape.loss if lossy and shape.loss < 1 else 0.0
        return mean_stall_seconds(size, 2 * shape.delay, rate, loss, self.links.tcp == "kept")

    def mean_handshake(self, caller: str, callee: str) -> float:
        """What opening a connection adds to a call for bytes."""
        shape = self.route(caller, callee).shape
        if self.links.tcp != "new" or shape.loss == 1:
            return 0.0
        return mean_handshake_seconds(2 * shape.delay, shape.loss)

    def graph_links(self) -> list[Route]:
        """Each direction of each link of the graph, as a route of one hop."""
        return [self._hop(one, other) for one, others in self._neighbors.items() for other in others]

    def _usual(self, kind: str) -> Shape:
        return self._shapes.get(frozenset((kind,)), CLEAR)

    def _direct(self, sender: str, receiver: str, usual: Shape) -> Route:
        """A link of the two agents' own, or a radio that the sender uses for all its receivers.

        A bandwidth for a pool, from a pair or a throttle, is a further limit within that radio's.
        """
        shape = self._shapes.get(frozenset((sender, receiver)), usual)
        radio, pair = usual.bandwidth, math.inf if shape.bandwidth == usual.bandwidth else shape.bandwidth
        for fault in self._faults:
            if covers(fault.scope, sender, receiver):
                shape = shape.then(fault.shape)
                if any(role(name) == "pool" for name in fault.scope):
                    pair = min(pair, fault.shape.bandwidth)
                else:
                    radio = min(radio, fault.shape.bandwidth)
        name = f"{sender}→{receiver}"
        if role(receiver) != "pool":
            return Route(shape, _limit(name, shape.bandwidth))
        if role(sender) == "pool":
            return Route(shape, _limit(name, pair), d2d_bandwidth=radio)
        within = _limit(name, pair) if pair < radio else ()
        if self.links.radio:
            return Route(shape, within, radio_cell=Resource(f"{sender}→cell", radio))
        return Route(shape, _limit(f"{sender}→cell", radio) + within)

    def _across_the_graph(self, sender: str, receiver: str) -> Route:
        """Where no path is left, the usual one stays, and loses every message."""
        graph = self.links.graph
        assert graph
        first, last = (name if name == CORE else graph.stations[number(name)] for name in (sender, receiver))
        nodes = self._tree(first, True).get(last) or self._tree(first, False)[last]
        shape, resources, *_ = self._along(nodes)
        narrowest = shape.bandwidth
        for fault in self._faults:
            if _names_agents(fault.scope) and covers(fault.scope, sender, receiver):
                shape = shape.then(fault.shape)
        if shape.bandwidth < narrowest:
            resources += _limit(f"{sender}→{receiver}", shape.bandwidth)
        return Route(shape, resources, nodes)

    def _tree(self, first: str, avoiding: bool) -> dict[str, tuple[str, ...]]:
        """The path to each node that can be reached, by Dijkstra's algorithm.

        It has the least delay without faults, then the fewest edges, and then is the first by its nodes'
        names. Delays count in whole nanoseconds, so that rounding breaks no tie.
        """
        if tree := self._trees.get((first, avoiding)):
            return tree
        tree = self._trees[first, avoiding] = {}
        heap: list[tuple[int, int, tuple[str, ...]]] = [(0, 0, (first,))]
        while heap:
            delay, edges, nodes = heappop(heap)
            if (node := nodes[-1]) in tree:
                continue
            tree[node] = nodes
            for other, shape in self._neighbors[node].items():
                if other not in tree and not (avoiding and self._avoided and self._is_avoided(node, other)):
                    heappush(heap, (delay + round(shape.delay * 1e9), edges + 1, (*nodes, other)))
        return tree

    def _along(self, nodes: tuple[str, ...]) -> Route:
        """Each start of a path is kept, as the paths from one node have most of their hops in common."""
        known = len(nodes)
        while known > 1 and nodes[:known] not in self._paths:
            known -= 1
        route = self._paths.get(nodes[:known]) or Route(self._entering(nodes[0], CLEAR))
        for length in range(known + 1, len(nodes) + 1):
            hop = self._hop(*nodes[length - 2 : length])
            route = self._paths[nodes[:length]] = Route(
                route.shape.then(hop.shape), route.resources + hop.resources
            )
        return route

    def _is_avoided(self, one: str, other: str) -> bool:
        return any(_names_link(each, one, other) or _names_an_end(each, one, other) for each in self._avoided)

    def _hop(self, one: str, other: str) -> Route:
        """A throttle on a node lowers each of its links. Its other faults act as it is entered."""
        if (hop := self._hops.get((one, other))) is None:
            shape = self._entering(other, self._neighbors[one][other])
            for fault in self._faults:
                if _names_link(fault.scope, one, other):
                    shape = shape.then(fault.shape)
                elif _names_an_end(fault.scope, one, other):
                    shape = shape.then(Shape(bandwidth=fault.shape.bandwidth))
            resources = _limit(f"{one}→{other}", shape.bandwidth)
            hop = self._hops[one, other] = Route(shape, resources, (one, other))
        return hop

    def _entering(self, node: str, shape: Shape) -> Shape:
        for fault in self._faults:
            if _names_an_end(fault.scope, node, node):
                shape = shape.then(fault.shape)
        return shape


def _limit(name: str, bandwidth: float) -> Resources:
    return (Resource(name, bandwidth),) if bandwidth < math.inf else ()


def _names_agents(scope: Sequence[str]) -> bool:
    return all(name == CORE or name.startswith(("bs:", "pool:")) for name in scope)


def _names_link(scope: Sequence[str], one: str, other: str) -> bool:
    """Whether a scope names this link of a graph, by its two nodes or by its class."""
    if len(scope) == 2:
        return one in scope and other in scope
    return scope[0] in ("all", "backhaul" if CORE in (one, other) else "bs")


def _names_an_end(scope: Sequence[str], one: str, other: str) -> bool:
    return len(scope) == 1 and scope[0] != CORE and scope[0] in (one, other)
