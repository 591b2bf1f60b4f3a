"""Where the nodes of a graph stand in its picture."""

import math

import networkx
import numpy as np

from launch.results.topology import StoredTopology
from protocol.tables import FloatArray

Places = dict[str, FloatArray]

_MOST_LEAVES_IN_A_ROW = 16
_MOST_NODES_TO_REFINE = 150  # the time of Kamada and Kawai's layout grows with their square
_PIVOTS = 30
_INCHES = 5.0
_WAYS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])


def lay_out(topology: StoredTopology) -> Places:
    """In inches. A flat graph, such as a map of the United States, is stretched to leave room for labels."""
    places = _arranged(topology)
    size = np.maximum(np.ptp(list(places.values()), axis=0), 1e-9)
    scale = np.full(2, _INCHES / size.max())
    scale[1] *= np.clip(0.6 * size[0] / size[1], 1, 2)
    return {node: place * scale for node, place in places.items()}


class Room:
    """Finds free places beside nodes, clear of the edges and of what it has placed before."""

    def __init__(self, topology: StoredTopology, places: Places) -> None:
        lines = [np.linspace(places[edge.ends[0]], places[edge.ends[1]], 21) for edge in topology.edges]
        self._taken = np.vstack([*places.values(), *lines])

    def take(self, node: FloatArray, half: FloatArray, gap: float, joined: bool = False) -> FloatArray:
        """The middle of a box of twice the size `half`, `gap` from a node, and perhaps `joined` to it."""

        def crowding(middle: FloatArray) -> float:
            outside = np.maximum(np.abs(self._taken - middle) - half, 0).sum(axis=1)
            return round(float(np.exp(-8 * outside).sum()), 6)

        best: FloatArray = min(
            (node + way * half + way * gap / np.hypot(*way) for way in _WAYS), key=crowding
        )
        filled = np.linspace(node, best, 11) if joined else np.linspace(best - half, best + half, 300)
        self._taken = np.vstack([self._taken, filled])
        return best


def _arranged(topology: StoredTopology) -> Places:
    """On a map if most nodes have a place, a tree in levels, and any other graph by its distances."""
    graph = networkx.Graph()
    graph.add_nodes_from(node.name for node in topology.nodes)
    graph.add_edges_from(edge.ends for edge in topology.edges)
    known = {
        node.name: np.array([node.longitude, node.latitude])
        for node in topology.nodes
        if node.latitude is not None and node.longitude is not None
    }
    if len({tuple(place) for place in known.values()}) > max(len(graph) / 2, 1):
        return _on_a_map(graph, known)
    return _in_levels(graph, topology.core) if networkx.is_tree(graph) else _by_distances(graph)


def _on_a_map(graph: networkx.Graph, known: Places) -> Places:
    """A node without a place stands amid its neighbors."""
    east, north = np.array(list(known.values())).T
    if np.ptp(east % 360) < np.ptp(east) - 1:  # the network spans the Pacific
        east = east % 360
    places = dict(
        zip(known, np.column_stack([east * math.cos(math.radians(north.mean())), north]), strict=True)
    )
    unknown = [node for layer in [*networkx.bfs_layers(graph, list(known))][1:] for node in layer]
    for node in unknown * 10:
        places[node] = np.mean([places[other] for other in graph[node] if other in places], axis=0)
    for turn, node in enumerate(node for node in unknown if graph.degree[node] == 1):
        places[node] += 0.04 * np.ptp(north) * np.array([math.cos(turn), math.sin(turn)])  # off its neighbor
    return places


def _in_levels(graph: networkx.Graph, root: str) -> Places:
    """Each node stands above the middle of its children. With many leaves, the levels are circles."""
    tree, depth = networkx.bfs_tree(graph, root), networkx.shortest_path_length(graph, root)
    across: dict[str, float] = {}
    leaves = 0
    for node in networkx.dfs_postorder_nodes(tree, root):
        across[node] = float(np.mean([across[child] for child in tree[node]])) if tree[node] else leaves
        leaves += not tree[node]
    if leaves <= _MOST_LEAVES_IN_A_ROW:
        step = max(leaves, 2) / 2.2 / max(*depth.values(), 1)
        return {node: np.array([across[node], -step * depth[node]]) for node in graph}
    turn = {node: 2 * math.pi * across[node] / leaves for node in graph}
    return {node: depth[node] * np.array([math.sin(turn[node]), math.cos(turn[node])]) for node in graph}


def _by_distances(graph: networkx.Graph) -> Places:
    """The two main axes of the distances to some of the nodes (pivot MDS), which makes a ring a circle."""
    nodes = list(graph)
    pivots = [networkx.shortest_path_length(graph, node) for node in nodes[:: 1 + len(nodes) // _PIVOTS]]
    squares = np.array([[lengths[node] for lengths in pivots] for node in nodes], float) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes = np.linalg.svd(centred, full_matrices=False)[0][:, :2]
    axes += np.random.default_rng(0).normal(0, 0.01 * axes.std(), axes.shape)  # twins would coincide
    places = dict(zip(nodes, axes, strict=True))
    return networkx.kamada_kawai_layout(graph, pos=places) if len(nodes) <= _MOST_NODES_TO_REFINE else places
