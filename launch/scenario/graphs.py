"""Graphs as they are built in or stand in a file, before a scenario's links and agents are put on them."""

import math
from collections import Counter
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

_EARTH_RADIUS_KM = 6371.0088
_FIBRE_SECONDS_PER_KM = 5e-6
_NAMES_SHOWN = 12


class Node(NamedTuple):
    id: str
    label: str = ""
    place: tuple[float, float] | None = None  # latitude and longitude, in degrees


class Link(NamedTuple):
    """An edge as it is given. What is None is not given."""

    ends: tuple[int, int]  # positions in the list of nodes
    bandwidth: float | None = None
    delay: float | None = None


@dataclass(frozen=True)
class GivenGraph:
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    notes: tuple[str, ...] = ()

    @cached_property
    def names(self) -> list[str]:
        """Each node's label, or else its id. Where several nodes would share a name, it is `LABEL#ID`."""
        plain = [node.label or node.id for node in self.nodes]
        counts = Counter(plain)
        return [
            name if counts[name] == 1 else f"{name}#{node.id}"
            for name, node in zip(plain, self.nodes, strict=True)
        ]

    def find(self, name: str) -> int:
        """The node with this name, or else with this id."""
        for known in (self.names, [node.id for node in self.nodes]):
            if name in known:
                return known.index(name)
        alike = [full for full, node in zip(self.names, self.nodes, strict=True) if node.label == name]
        if alike:
            raise ValueError(f"{name!r} is ambiguous, as {len(alike)} nodes have that label: {some(alike)}")
        folded = {known.lower(): known for known in self.names}
        close = get_close_matches(name.lower(), folded, n=1)
        hint = f"did you mean {folded[close[0]]!r}?" if close else f"it has {some(self.names)}"
        raise ValueError(f"the graph has no node {name!r}; {hint}")

    def fibre_delay(self, link: Link) -> float | None:
        """The time that light takes in a fibre along the great circle, if both ends have a place."""
        one, other = (self.nodes[end].place for end in link.ends)
        if one is None or other is None:
            return None
        north, east, other_north, other_east = map(math.radians, (*one, *other))
        haversine = (
            math.sin((north - other_north) / 2) ** 2
            + math.cos(north) * math.cos(other_north) * math.sin((east - other_east) / 2) ** 2
        )
        return 2 * math.asin(min(1.0, math.sqrt(haversine))) * _EARTH_RADIUS_KM * _FIBRE_SECONDS_PER_KM

    @cached_property
    def _lengths(self) -> Any:
        """Each edge counts as 1. Its own delay adds so little that it only breaks ties."""
        from scipy.sparse import dok_matrix

        lengths = dok_matrix((len(self.nodes),) * 2)
        for link in self.links:
            lengths[link.ends] = 1 + min(link.delay or self.fibre_delay(link) or 0, 1) * 1e-4
        return lengths.tocsr().maximum(lengths.T)

    def _distances(self, sources: Any) -> Any:
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(self._lengths, indices=sources)

    def unreachable(self) -> list[str]:
        """The nodes outside the largest connected piece."""
        from scipy.sparse.csgraph import connected_components

        _, piece = connected_components(self._lengths)
        return [self.names[node] for node in np.flatnonzero(piece != np.bincount(piece).argmax())]

    @cached_property
    def centre(self) -> int:
        """The node from which the others are the fewest edges away on average."""
        batches = np.array_split(np.arange(len(self.nodes)), 1 + len(self.nodes) // 500)
        totals = np.concatenate([self._distances(batch).sum(axis=1) for batch in batches]).round(9)
        return min(np.flatnonzero(totals == totals.min()).tolist(), key=self.names.__getitem__)

    def outer_nodes(self, count: int, core: int) -> list[int]:
        """Dead ends come first. Each next node is the farthest from the core and from those before it."""
        dead_end, gap = np.diff(self._lengths.indptr) == 1, self._distances(core)
        free, chosen = sorted(range(len(self.nodes)), key=self.names.__getitem__), []
        for _ in range(count):
            node = max(free, key=lambda node: (node != core, dead_end[node], round(gap[node], 9)))
            free.remove(node)
            chosen.append(node)
            np.minimum(gap, self._distances(node), out=gap)
        return chosen


def some(names: list[str]) -> str:
    """A few of many names, for a message."""
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return f"{', '.join(map(repr, names[:_NAMES_SHOWN]))}{more}"


def built_in(kind: str, stations: int, fanout: int) -> GivenGraph:
    """A star, a tree or a ring. The nodes of the base stations come first."""
    names = [str(station) for station in range(stations)]
    if kind == "ring":
        ends = [*pairwise(range(stations)), *[(stations - 1, 0)] * (stations > 2)]
    elif kind == "star":
        names.append("hub")
        ends = [(station, stations) for station in range(stations)]
    else:
        switches = math.ceil(stations / fanout)
        names += [*(f"switch{switch}" for switch in range(switches)), "hub"]
        ends = [(station, stations + station // fanout) for station in range(stations)]
        ends += [(stations + switch, stations + switches) for switch in range(switches)]
    return GivenGraph(tuple(map(Node, names)), tuple(map(Link, ends)))
