"""Flows that share resources max-min fairly, as a fluid. Nothing here has a clock or does any I/O.

A flow crosses some resources. The rates of all flows rise together until a resource is full. The flows that
cross it keep that rate, and the others rise on. On one resource alone this is processor sharing.

Flows that cross the same resources have the same rate. So one counter for each such route tells how far all
of its flows are, and an event costs no more for there being many of them.
"""

import math
from bisect import bisect_left
from heapq import heapify, heappop, heappush
from itertools import count
from typing import Generic, NamedTuple, TypeVar

import msgspec

from protocol.links import LinkUse


class Resource(NamedTuple):
    """One direction of a link, a cell's downlink, or a device's radio."""

    name: str
    capacity: float  # bytes a second
    by_time: bool = False  # its flows share its time and not its bytes, so its capacity is 1


Resources = tuple[Resource, ...]


class Flow(msgspec.Struct, eq=False, kw_only=True):
    """Some bytes that are to cross some resources."""

    unsent: float = 0.0  # brought up to date when it stops
    # A flow's rate is its speed times its route's level. Where time is shared, the level is a share of the
    # time, and the speed is the rate of a flow that has all of it. Elsewhere the speed is 1.
    speed: float = 1.0
    bottleneck: str = ""  # the resource at which it lost most time to other flows, once it has stopped
    route: "_Route | None" = None  # while it flows
    place: tuple[float, int] = (0.0, 0)  # its route's counter at its end, and a number that breaks ties
    lost_before: dict[str, float] | None = None  # its route's `lost`, as it started


AnyFlow = TypeVar("AnyFlow", bound=Flow)


class _Link:
    """A resource, and what crosses it."""

    __slots__ = ("by_time", "capacity", "load", "name", "routes")

    def __init__(self, resource: Resource) -> None:
        self.name, self.capacity, self.by_time = resource
        self.routes: dict[_Route, None] = {}  # those with a flow. Unlike a set, a dict keeps their order
        self.load = 0.0  # what they take of the capacity at a level of 1


class _Route:
    """The flows that cross the same resources."""

    __slots__ = (
        "bottleneck",
        "bytes",
        "flows",
        "level",
        "links",
        "lost",
        "served",
        "since",
        "speeds",
        "time",
    )

    def __init__(self, links: dict[_Link, None]) -> None:
        self.links = links
        self.flows: list[tuple[float, int, Flow]] = []  # in the order of their ends
        self.speeds = 0.0  # of all those together
        self.level = 0.0
        self.bottleneck = ""  # the resource that sets the level
        self.served = self.since = 0.0  # the counter, which rises at the level, and when it was read
        self.bytes = self.time = 0.0  # that its flows have taken since the last `take_use`
        self.lost: dict[str, float] = {}  # the seconds for which each shared resource was the bottleneck

    def serve_until(self, now: float) -> None:
        seconds, self.since = now - self.since, now
        self.served += (served := self.level * seconds)
        self.bytes += served * self.speeds
        self.time += served * len(self.flows)
        if self.bottleneck:
            self.lost[self.bottleneck] = self.lost.get(self.bottleneck, 0.0) + seconds

    def add_load(self, flows: int, speed: float) -> None:
        """Count one more flow on each of its links, or with -1 and a negative speed one less."""
        self.speeds += speed
        for link in self.links:
            link.load += flows if link.by_time else speed
            link.routes[self] = None

    def leave_links(self) -> None:
        """For a route with no flow left. Counting starts anew, so that errors of rounding do not add up."""
        self.speeds = self.served = self.level = 0.0
        self.bottleneck = ""
        self.lost.clear()
        for link in self.links:
            del link.routes[self]
            if not link.routes:
                link.load = 0.0


def rate_alone(resources: Resources, speed: float) -> float:
    """The rate of a flow that has these resources to itself."""
    rate = math.inf
    for _, capacity, by_time in resources:
        if (limit := speed if by_time else capacity) < rate:
            rate = limit
    return rate


class Flows(Generic[AnyFlow]):
    """Flows start and stop at `now`, which `advance` moves on."""

    def __init__(self) -> None:
        self.now = -math.inf
        self._links: dict[str, _Link] = {}
        self._routes: dict[Resources, _Route] = {}  # those used since the last `take_use`
        self._ends: dict[_Route, float] = {}  # when the first flow of each route ends, at its present level
        self._changed: list[_Route] = []  # those whose flows have changed since the last sharing
        self._next: tuple[float, _Route | None] = math.inf, None
        self._order = count()

    @property
    def next_end(self) -> float:
        """When the first flow ends, if none starts or stops before."""
        if self._changed:
            self._share()
        return self._next[0]

    def advance(self, now: float) -> AnyFlow | None:
        """Move on to `now`, and return None. If a flow ends first, go only so far, and return that flow."""
        if self._changed:
            self._share()
        if self._next[0] > now:
            if now > self.now:
                self.now = now
            return None
        self.now, route = self._next
        assert route
        flow: AnyFlow = route.flows[0][2]  # type: ignore[assignment]
        self.stop(flow)
        flow.unsent = 0.0
        return flow

    def start(self, flow: AnyFlow, resources: Resources) -> None:
        """While any flow crosses a resource, that name must keep its capacity."""
        route = flow.route = self._route(resources)
        route.serve_until(self.now)
        flow.place = route.served + flow.unsent / flow.speed, next(self._order)
        flow.lost_before = route.lost.copy() if route.lost else None
        route.flows.insert(bisect_left(route.flows, flow.place), (*flow.place, flow))
        route.add_load(1, flow.speed)
        self._changed.append(route)

    def stop(self, flow: AnyFlow) -> None:
        route, flow.route = flow.route, None
        assert route
        route.serve_until(self.now)
        flow.unsent = max(0.0, flow.place[0] - route.served) * flow.speed
        if lost := route.lost:
            before = flow.lost_before or {}
            flow.bottleneck = max([(total - before.get(name, 0.0), name) for name, total in lost.items()])[1]
        del route.flows[bisect_left(route.flows, flow.place)]
        route.add_load(-1, -flow.speed)
        if not route.flows:
            route.leave_links()
            self._ends.pop(route, None)
        self._changed.append(route)

    def equal_share(self, resources: Resources, speed: float) -> float:
        """A lower bound on the rate of one more flow: its share if every other flow took a full share too."""
        level = math.inf
        for name, capacity, by_time in resources:
            link = self._links.get(name)
            level = min(level, capacity / ((link.load if link else 0.0) + (1.0 if by_time else speed)))
        return level * speed

    def fair_share(self, resources: Resources, speed: float) -> tuple[float, str]:
        """The rate that one more flow would get now, and the resource that would set it."""
        route = self._route(resources)
        route.flows.append((math.inf, 0, Flow()))
        route.add_load(1, speed)
        level, link = _fair_levels([route])[route]
        route.flows.pop()
        route.add_load(-1, -speed)
        if not route.flows:
            route.leave_links()
        return level * speed, link.name

    def take_use(self, now: float) -> tuple[LinkUse, ...]:
        """What each resource has carried from the last call until `now`, which is not after `next_end`."""
        use: dict[str, list[float]] = {}
        for resources, route in self._routes.items():
            route.serve_until(now)
            for name, capacity, by_time in resources if route.bytes or route.flows else ():
                sums = use.setdefault(name, [0.0, 0.0, 0])
                sums[0] += route.bytes
                sums[1] += route.time if by_time else route.bytes / capacity
                sums[2] += len(route.flows)
            route.bytes = route.time = 0.0
        self._routes = {resources: route for resources, route in self._routes.items() if route.flows}
        self._links = {link.name: link for route in self._routes.values() for link in route.links}
        return tuple(LinkUse(name, sent, busy, int(flows)) for name, (sent, busy, flows) in use.items())

    def _route(self, resources: Resources) -> _Route:
        route = self._routes.get(resources)
        if route is None:
            links = [self._links.get(each.name) or _Link(each) for each in resources]
            self._links.update({link.name: link for link in links})
            route = self._routes[resources] = _Route(dict.fromkeys(links))
        if not route.flows:
            route.since = self.now
            for link, resource in zip(route.links, resources, strict=True):
                _, link.capacity, link.by_time = resource
        return route

    def _share(self) -> None:
        now, ends = self.now, self._ends
        for route, (level, link) in _fair_levels(self._changed).items():
            route.serve_until(now)
            route.level = level
            route.bottleneck = link.name if len(link.routes) > 1 or len(route.flows) > 1 else ""
            ends[route] = now + max(0.0, route.flows[0][0] - route.served) / level
        self._changed = []
        first = min(ends, key=ends.__getitem__) if ends else None
        self._next = ends[first] if first else math.inf, first


def _connected(changed: list[_Route]) -> tuple[dict[_Link, None], dict[_Route, None]]:
    """The links and routes whose shares may depend on these routes."""
    links, found = {link: None for route in changed for link in route.links}, -1
    routes: dict[_Route, None] = {}
    while len(links) > found:
        found = len(links)
        for link in links:
            routes.update(link.routes)
        for route in routes:
            links.update(route.links)
    return links, routes


def _fair_levels(changed: list[_Route]) -> dict[_Route, tuple[float, _Link]]:
    """The level and the bottleneck of each route that these may affect, by progressive filling."""
    if len(changed) == 1:  # most routes share no link with another, and this is three times as quick for them
        route, level, bottleneck = changed[0], math.inf, None
        for link in route.links:
            if len(link.routes) > bool(route.flows):
                break
            if link.routes and link.capacity / link.load < level:
                level, bottleneck = link.capacity / link.load, link
        else:
            return {route: (level, bottleneck)} if bottleneck else {}
    links, routes = _connected(changed)
    levels: dict[_Route, tuple[float, _Link]] = {}
    # Each link with the level at which it would be full. That can only rise, as routes are fixed below it.
    heap = [(link.capacity / link.load, order, link) for order, link in enumerate(links) if link.routes]
    heapify(heap)
    left: dict[_Link, tuple[float, float]] = {}  # the capacity and the load that fixed routes leave
    while len(levels) < len(routes):
        level, order, link = heappop(heap)
        capacity, load = left.get(link) or (link.capacity, link.load)
        if load > 0 and capacity / load > level:
            heappush(heap, (capacity / load, order, link))
            continue
        fixed = [route for route in link.routes if route not in levels]
        levels.update(dict.fromkeys(fixed, (level, link)))
        for route in fixed if len(levels) < len(routes) else ():
            for other in route.links:
                capacity, load = left.get(other) or (other.capacity, other.load)
                weight = len(route.flows) if other.by_time else route.speeds
                left[other] = capacity - level * weight, load - weight
    return levels
