"""The scheme `fastest`, against brute force."""

from itertools import product

import numpy as np
import pytest

from core.deployment import Deployment
from core.schemes.common.metrics import link_load, station_problem
from core.schemes.fastest import scheme
from core.schemes.latency.estimate import Estimator
from core.schemes.latency.traffic import ExpectedTraffic
from protocol.links import Edge, Graph, LinkRule, Links, Shape
from protocol.messages.plan import Routes
from tests.core.schemes.instances import PACKET, model, settings, solve, town
from tests.core.schemes.test_every_scheme import CASES, tiny

pytestmark = pytest.mark.usefixtures("short_searches")


def plan(world, deployment, **planner):
    return solve(
        world, settings("fastest", **planner).model_copy(update={"deployment": deployment.encoded()})
    )


def mesh(backhaul, peers, rate=1.0, **keys):
    return Deployment(Links((LinkRule(("backhaul",), backhaul), LinkRule(("bs",), peers)), **keys), rate, 1)


def instance(seed, stations=2, packets=(1, 2, 2), slots=(2, 2)):
    """Links of any speed and delay, on a mesh or on a line."""
    random = np.random.default_rng(seed)
    rate = random.random((stations, len(packets))) ** 2
    world = model(np.array(packets) * PACKET, rate, [0] * stations, None, slots, np.eye(stations))
    backhaul, peers, cell = (
        Shape(random.random() ** 2, bandwidth=random.uniform(150, 900)) for _ in range(3)
    )
    nodes = tuple(f"node:{station}" for station in range(stations))
    line = Graph(tuple(Edge(nodes[n : n + 2], peers) for n in range(stations - 1)), nodes[0], nodes, 0)
    rules = LinkRule(("backhaul",), backhaul), LinkRule(("bs",), peers), LinkRule(("cellular",), cell)
    tcp = ("ideal", "kept", "new")[seed % 3]
    return world, Deployment(Links(rules, False, line if seed % 2 else None, tcp, seed % 4 == 0), 1.0, 1)


def least_latency_ms(world, deployment, devices):
    """Of every placement that leaves no slot free, with every choice of routes."""
    problem, count = station_problem(world, devices), len(world.station_slots)
    expected, estimator = (
        ExpectedTraffic(world, devices, problem, deployment),
        Estimator(deployment, world.network),
    )
    fillings = list(product(*(range(packets + 1) for packets in problem.packets)))
    least = np.inf
    for rows in product(*([row for row in fillings if sum(row) == slots] for slots in problem.slots)):
        stored = np.array(rows)
        missing = problem.packets - stored
        possible = [
            (station, content, peer)
            for station, content, peer in np.ndindex(*stored.shape, count)
            if peer != station and missing[station, content] and stored[peer, content]
        ]
        for taken in product(*(range(min(missing[n, c], stored[k, c]) + 1) for n, c, k in possible)):
            routes, gathered = (
                Routes.of(*zip(*possible, strict=True), taken) if taken else Routes.of(),
                0 * stored,
            )
            np.add.at(gathered, (routes.station, routes.content), routes.packets)
            if (gathered <= missing).all() and (
                link_load(problem, routes) <= world.network.link_capacity
            ).all():
                traffic = expected.under(stored, routes)
                least = min(least, 1000 * estimator.mean_seconds(traffic, estimator.loads(traffic)))
    return least


@pytest.mark.parametrize("seed", range(4))
def test_it_is_within_3_percent_of_brute_force_and_its_bound_holds(seed):
    world, deployment = instance(seed)
    found = plan(world, deployment)
    least = least_latency_ms(world, deployment, found.placement.devices)
    assert 0 < found.stats.latency_bound_ms <= least * (1 + 1e-9)
    assert least * (1 - 1e-9) <= found.stats.latency_ms <= 1.03 * least


def test_it_splits_a_content_so_that_two_narrow_links_bring_it_at_once():
    world = model([2 * PACKET], [[1.0]], [0], None, (0, 1, 1), [[1, 0, 0]])
    found = plan(world, mesh(Shape(10.0), Shape(bandwidth=100), rate=1e-6))
    assert found.placement.stored.tolist() == [[0], [1], [1]]
    assert found.stats.latency_ms == pytest.approx(1000, rel=0.01)


@pytest.mark.parametrize("case", CASES)
def test_its_plans_are_feasible_in_the_corner_cases(case, monkeypatch):
    monkeypatch.setattr(scheme, "_ROUNDS", 2)
    stats = plan(tiny(1, **CASES[case]), mesh(Shape(0.1, bandwidth=500), Shape(bandwidth=300))).stats
    assert 0 <= stats.latency_bound_ms <= stats.latency_ms < np.inf  # `solve` has checked the constraints


def test_without_time_it_still_gives_a_plan():
    found = plan(town(1), mesh(Shape(0.1), Shape(0.01)), time_budget=0)
    assert found.stats.cut_short and found.placement.stored.any()
