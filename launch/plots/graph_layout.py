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


def lay_out(topology: StoredTopology) -> Places:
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
