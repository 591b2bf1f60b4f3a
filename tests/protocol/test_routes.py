import math
from itertools import pairwise
from random import Random

import networkx as nx
import pytest

from protocol.links import CLEAR, Edge, Graph, LinkRule, Links, Shape
from protocol.network.routes import RouteTable

BACKHAUL = LinkRule(("backhaul",), Shape(delay=0.02, bandwidth=50))


def ring(*faults, avoided=()):
    """Four stations, with the core on node 0."""
    nodes = tuple(f"node:{n}" for n in range(4))
    edges = tuple(Edge((nodes[n - 1], nodes[n]), Shape(0.001, 0.0005, 0.1, 0, 100)) for n in range(4))
    return RouteTable(Links((BACKHAUL,), graph=Graph(edges, "node:0", nodes, 0.2)), faults, avoided)


def limits(route, device=0, rate=math.inf):
    return {name: capacity for name, capacity, _ in route.flow(device, rate)[0]}


def test_pair_replaces_its_class_and_faults_add_to_it():
    links = Links((LinkRule(("core", "bs:1"), Shape(delay=0.04, loss=0.5)), BACKHAUL))
    routes = RouteTable(links, [LinkRule(("bs:1",), Shape(delay=0.01, loss=0.5, bandwidth=5))])
    assert routes.route("bs:0", "core").shape == BACKHAUL.shape
    assert routes.route("bs:1", "core").shape == Shape(delay=0.05, loss=0.75, bandwidth=5)
    assert routes.route("bs:1", "launcher").shape == CLEAR


@pytest.mark.parametrize(("pair", "within"), [(149, {"bs:0→pool:0": 149}), (150, {}), (151, {})])
def test_pair_in_a_cell_is_a_limit_within_that_cell(pair, within):
    rules = LinkRule(("cellular",), Shape(bandwidth=150)), LinkRule(("pool:0", "bs:0"), Shape(bandwidth=pair))
    routes = RouteTable(Links(rules))
    assert limits(routes.route("bs:0", "pool:0")) == {"bs:0→cell": 150} | within
    assert limits(routes.route("bs:0", "pool:1")) == {"bs:0→cell": 150}


def test_device_has_one_radio_for_all_pools_whatever_their_pairs_say():
    rules = LinkRule(("d2d",), Shape(bandwidth=100)), LinkRule(("pool:0", "pool:1"), Shape(bandwidth=500))
    routes = RouteTable(Links(rules))
    assert limits(routes.route("pool:0", "pool:0"), 4) == {"device:4→d2d": 100}
    assert limits(routes.route("pool:0", "pool:1"), 4) == {"device:4→d2d": 100, "pool:0→pool:1": 500}


def test_impairments_compound_along_the_path():
    route = ring().route("core", "bs:2")
    assert limits(route) == {"core→node:0": 50, "node:0→node:1": 100, "node:1→node:2": 100}
    assert (route.shape.delay, route.shape.jitter, route.shape.loss) == pytest.approx((0.022, 0.001, 0.19))
    assert ring().route("bs:2", "pool:0").shape == CLEAR


@pytest.mark.parametrize("seed", range(20))
def test_path_has_the_least_delay_then_the_fewest_edges_then_the_first_names(seed):
    random, graph = Random(seed), nx.connected_watts_strogatz_graph(7, 4, 0.5, seed=seed)
    graph = nx.relabel_nodes(graph, {n: f"node:{n}" for n in graph})
    tenths = {frozenset(ends): random.randint(0, 3) for ends in graph.edges}
    edges = tuple(Edge(ends, Shape(delay=tenths[frozenset(ends)] / 10)) for ends in graph.edges)
    routes = RouteTable(Links(graph=Graph(edges, "node:0", tuple(f"node:{n}" for n in range(7)), 0)))
    for station in range(6):
        paths = nx.all_simple_paths(graph, "node:6", f"node:{station}")
        best = min((sum(tenths[frozenset(ends)] for ends in pairwise(p)), len(p), p) for p in paths)
        assert routes.route("bs:6", f"bs:{station}").nodes == tuple(best[2])


def test_cut_loses_all_until_the_routes_avoid_it_and_for_as_long_as_no_path_is_left():
    edge, node = (LinkRule(scope, Shape(loss=1)) for scope in [("node:1", "node:0"), ("node:2",)])
    assert ring(edge).route("core", "bs:1").shape.loss == 1
    around = ring(edge, avoided=[edge.scope]).route("core", "bs:1")
    assert (around.nodes, around.shape.loss < 1) == (("core", "node:0", "node:3", "node:2", "node:1"), True)
    both = ring(edge, node, avoided=[edge.scope, node.scope])
    assert [both.route(f"bs:{n}", "core").shape.loss == 1 for n in range(4)] == [False, True, True, False]


@pytest.mark.parametrize(
    ("scope", "added"),
    [
        (("node:1",), [0, 1, 1, 0]),
        (("node:0",), [1, 1, 1, 1]),
        (("node:1", "node:2"), [0, 0, 1, 0]),
        (("bs",), [0, 1, 2, 1]),
        (("backhaul",), [1, 1, 1, 1]),
        (("all",), [1, 2, 3, 2]),
        (("bs:1",), [0, 1, 0, 0]),
        (("core",), [1, 1, 1, 1]),
    ],
)
def test_fault_acts_on_the_traffic_that_crosses_what_it_names(scope, added):
    usual, slow = ring(), ring(LinkRule(scope, Shape(delay=1)))
    for station, seconds in enumerate(added):
        for ends in (("core", f"bs:{station}"), (f"bs:{station}", "core")):
            assert slow.route(*ends).shape.delay - usual.route(*ends).shape.delay == pytest.approx(seconds)
            assert usual.is_hit(scope, *ends) == bool(seconds)


def test_throttle_on_a_node_lowers_its_links_and_one_on_an_agent_only_its_traffic():
    node, agent = (ring(LinkRule((name,), Shape(bandwidth=7))) for name in ("node:1", "bs:2"))
    assert limits(node.route("bs:0", "bs:2")) == {"node:0→node:1": 7, "node:1→node:2": 7}
    assert limits(agent.route("bs:1", "bs:2")) == {"node:1→node:2": 100, "bs:1→bs:2": 7}
