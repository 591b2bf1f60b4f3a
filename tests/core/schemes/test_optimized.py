"""How near `optimized` comes to the optimum, and how it spends its time."""

from itertools import product

import numpy as np
import pytest

from core.schemes.common.policy import Job
from core.schemes.optimized.knapsack import TOLERANCE, Knapsack, pack
from core.schemes.optimized.stations import place_stations
from protocol.messages.lists import Holdings
from tests.core.schemes import oracles
from tests.core.schemes.instances import problem, settings, solve, town


@pytest.mark.parametrize(
    ("options", "allowed"),
    [({"bs_cache": 0.05}, 0.01), ({"bs_cache": 0.3}, 0.01), ({"bs_cache": 0.15, "link_share": 0.25}, 0.03)],
)
def test_station_cost_is_near_the_linear_relaxation(options, allowed):
    model = town(2, **options)
    stats = solve(model, settings(), devices=Holdings.of()).stats
    relaxed = oracles.highs_station_cost(
        model, oracles.packet_traffic(model, np.zeros(model.rate.shape)), False
    )
    assert 0.99 * relaxed <= stats.station_bound <= relaxed * (1 + 1e-9)
    assert stats.station_cost <= relaxed * (1 + allowed)
    assert stats.station_gap == pytest.approx(1 - stats.station_bound / stats.station_cost)


def test_coding_is_used_where_whole_copies_cost_more():
    # Stations 3 to 5 each reach two of the three holders. Halves in all three serve them all.
    cost = np.full((6, 6), 2.0)
    cost[[0, 1, 1, 2, 2, 0], [3, 3, 4, 4, 5, 5]] = 0.1
    arrivals = np.outer([0, 0, 0, 1, 1, 1], [1])
    plan = place_stations(problem(arrivals, [4], [2, 2, 2, 0, 0, 0], cost=cost), Job())
    assert plan.stored.ravel().tolist() == [2, 2, 2, 0, 0, 0]
    assert plan.routes.packets.sum() == 12
    assert plan.bound <= 0.1 * 1200


@pytest.mark.parametrize("seed", range(3))
def test_device_traffic_is_near_the_integer_optimum_and_not_below_the_papers(seed):
    model = town(seed, users=5, contents=12, stations=1, device_cache=0.15)
    stats = solve(model, settings(stations="none")).stats
    best = oracles.highs_device_traffic(model, integer=True)
    assert 0.99 * best <= stats.device_traffic <= best * (1 + 1e-9)
    assert (
        best * (1 - 1e-9) <= stats.device_bound <= 1.01 * oracles.highs_device_traffic(model, integer=False)
    )
    assert stats.device_traffic >= solve(model, settings("paper")).stats.device_traffic


@pytest.mark.parametrize("seed", range(25))
def test_the_knapsack_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    size, gain, room = random.integers(1, 60, 10), random.integers(1, 6, 10) / 4, int(random.integers(200))
    knapsack = Knapsack.of(size)
    knapsack.content[:10], knapsack.gain[:10] = range(10), gain
    value, bound, _ = pack(knapsack, 10, room, 5000)
    subsets = np.array(list(product((0, 1), repeat=10)))
    best = (subsets[subsets @ size <= room] @ (gain * size)).max()
    chosen = knapsack.content[:10][knapsack.chosen[:10]]
    assert size[chosen].sum() <= room
    assert value == gain[chosen] @ size[chosen] == best <= bound <= best * (1 + TOLERANCE)


def test_progress_covers_both_levels():
    seen = []
    solve(
        town(1, users=5, contents=10, stations=2, device_cache=0.2),
        settings(),
        lambda *step: seen.append(step),
    )
    steps = " ".join(step for step, _ in seen)
    assert "devices" in steps and "base stations" in steps
    assert all(0 <= share <= 1 for _, share in seen)
