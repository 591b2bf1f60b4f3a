"""The `topology` of a report, from which `plot` and `explain` know the graph without its file."""

import math
from typing import Any

import msgspec

from launch.scenario.links import NODE
from launch.scenario.topology import Topology
from protocol.links import Edge, Graph, Shape


class StoredNode(msgspec.Struct):
    name: str
    latitude: float | None = None
    longitude: float | None = None


class StoredEdge(msgspec.Struct):
    ends: tuple[str, str]
    delay: float  # seconds
    bandwidth: float | None  # bytes a second; None if unlimited


class StoredTopology(msgspec.Struct):
    core: str
    stations: list[str]
    nodes: list[StoredNode]
    edges: list[StoredEdge]

    def __post_init__(self) -> None:
        used = {self.core, *self.stations, *(end for edge in self.edges for end in edge.ends)}
        if used != {node.name for node in self.nodes}:
            raise ValueError("its nodes are not those of its edges and agents")

    def graph(self) -> Graph:
        """With all that decides the routes."""
        edges = tuple(Edge(edge.ends, Shape(edge.delay)) for edge in self.edges)
        return Graph(edges, self.core, tuple(self.stations), reroute_after=0.0)


def topology_part(topology: Topology) -> Any:
    graph, given = topology.graph, topology.given
    places = zip(given.names, (node.place for node in given.nodes), strict=True)
    stored = StoredTopology(
        graph.core,
        list(graph.stations),
        [StoredNode(NODE + name, *place or ()) for name, place in places],
        [
            StoredEdge(
                edge.ends, edge.shape.delay, rate if (rate := edge.shape.bandwidth) < math.inf else None
            )
            for edge in graph.edges
        ],
    )
    return msgspec.json.decode(msgspec.json.encode(stored))  # with lists, as a stored report has
