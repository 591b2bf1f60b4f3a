"""`joint` against brute force, and against planning the levels apart."""

import numpy as np
import pytest

from core.schemes import joint
from launch.api import Holdings, Routes, StationPlan
from tests.core.schemes import oracles
from tests.core.schemes.instances import model, problem, settings, solve, tiny, town


def cost(instance, scheme):
    return oracles.checked_cost(instance, solve(instance, settings(scheme)).placement)


def test_devices_leave_the_popular_content_to_the_base_station():
    # Each user asks most for content 0. If both hold it, the one slot cannot serve both 1 and 2.
    small = model([100] * 3, [[3, 2, 0], [3, 0, 2]], [100, 100], slots=[1])
    assert (cost(small, "optimized"), cost(small, "joint")) == (200, 0)


def test_tiny_plans_are_near_the_best_of_all_placements():
    # Two slots and three devices of one or two contents each, so that the levels compete.
    excess = []
    for seed in range(6):
        random = np.random.default_rng(seed)
        demand = {"size": random.integers(60, 200, 4), "rate": random.random((3, 4))}
        caches = {"room": random.integers(100, 260, 3), "slots": [1, 1]}
        small = tiny(seed, users=3, stations=2, cost=0.1, capacity=np.inf, **demand, **caches)
        excess.append(cost(small, "joint") / oracles.least_joint_cost(small) - 1)
    assert min(excess) > -1e-9 and max(excess) < 0.06
    assert np.median(excess) < 1e-9


@pytest.mark.parametrize(
    ("options", "least_gain"), [({}, 0.1), ({"survive": 1}, 0.05), ({"link_share": 0.25}, 0.01)]
)
@pytest.mark.usefixtures("short_searches")
def test_it_costs_less_than_planning_apart_within_the_same_limits(options, least_gain):
    instance = town(1, users=20, contents=150, stations=4, device_cache=0.02, bs_cache=0.15, **options)
    plan = solve(instance, settings("joint"))
    gain = 1 - oracles.checked_cost(instance, plan.placement) / cost(instance, "optimized")
    assert gain > least_gain
    assert f"{gain:.1%} less" in plan.stats.notes[0]


def test_a_byte_costs_its_route_the_price_of_a_full_link_and_a_share_of_its_slots():
    # Station 0 holds both packets. Station 1 takes one over a link of cost 0.1 and price 0.3, and the
    # other from the origin. The two slots, at 20 each, serve 400 bytes a second.
    stations = StationPlan(np.array([[2], [0]]), Routes.of([1], [0], [0], [1]))
    price = np.array([[20, 0.3], [0, 0]])
    plan = joint._JointPlan(Holdings.of(), problem([[1], [1]], [2], [2, 0]), stations, price)
    assert joint._byte_costs(plan, 0.5).ravel() == pytest.approx([0.05, 0.7 + 0.05])
