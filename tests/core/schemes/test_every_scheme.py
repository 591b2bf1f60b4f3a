"""What holds for every scheme, on random tiny models and on the corner cases."""

import numpy as np
import pytest

from core.schemes.table import schemes
from tests.core.schemes import oracles
from tests.core.schemes.instances import predict, settings, solve, tiny

CASES = {
    "random": {},
    "one station": {"stations": 1},
    "one user": {"users": 1},
    "empty caches": {"users": 2, "stations": 2, "room": [0, 0], "slots": [0, 0]},
    "caches larger than the library": {"users": 2, "stations": 2, "room": [0, 10**12], "slots": [10**12] * 2},
    "a content larger than any cache": {"stations": 2, "size": [700, 120, 1], "slots": [2, 3]},
    "zero demand": {"users": 2, "rate": np.zeros((2, 3))},
    "links dearer than the backhaul": {"cost": 3.0},
    "tiny rates": {"users": 2, "rate": np.arange(6).reshape(2, 3) * 1e-9},
}
MODELS = [
    pytest.param(tiny(seed, **changes), id=f"{name}-{seed}")
    for name, changes in CASES.items()
    for seed in range(2 if changes else 12)
]

pytestmark = pytest.mark.usefixtures("short_searches")


def near(value, model):
    """Equal but for a small part of what is requested."""
    return pytest.approx(value, rel=1e-9, abs=1e-9 * (model.rate @ model.size).sum())


def at_most(low, high, model):
    return low <= high or low == near(high, model)


@pytest.mark.parametrize("model", MODELS)
def test_plans_meet_every_constraint_and_bounds_hold(model):
    most_traffic = oracles.best_device_traffic(model)
    costs = {}
    for scheme in sorted(set(schemes()) - {"adaptive", "fastest"}):
        plan = solve(model, settings(scheme))
        stats, placement = plan.stats, plan.placement
        cached = oracles.dense_devices(model, placement.devices)
        assert cached.max() <= 1 and (cached @ model.size <= model.device_capacity).all(), scheme
        traffic, taken = (
            oracles.packet_traffic(model, cached),
            oracles.dense_routes(placement.stored, placement.routes),
        )
        cost = costs[scheme] = oracles.station_cost(model, traffic, placement.stored, taken)
        assert not taken[model.network.link_capacity == 0].any(), scheme
        unwanted = model.rate.sum(axis=0) == 0
        assert not cached[:, unwanted].any() and not placement.stored[:, unwanted].any(), scheme
        if placement.online.active:
            continue
        assert stats.device_traffic == near(oracles.device_traffic(model, cached), model), scheme
        assert stats.station_cost == near(cost, model), scheme
        assert predict(model, placement) == plan.predicted
        assert (
            (stats.device_bound is not None)
            == (stats.station_bound is not None)
            == (scheme in ("optimized", "exact"))
        )
        if stats.device_bound is None:
            continue
        assert at_most(most_traffic, stats.device_bound, model), scheme
        assert stats.device_traffic <= stats.device_bound and stats.station_bound <= stats.station_cost
        if traffic.sum() > 1e-3 or np.isinf(model.network.link_capacity).all():
            least = oracles.least_cost(model, traffic)
            assert at_most(stats.station_bound, least, model), scheme
            assert scheme != "exact" or cost == pytest.approx(least, rel=1e-5, abs=1e-6)
        assert scheme != "exact" or stats.device_traffic == pytest.approx(most_traffic, rel=1e-5)
    assert at_most(costs["joint"], costs["optimized"], model)


@pytest.mark.parametrize("seed", range(10))
def test_surviving_plans_stay_decodable_and_bounds_hold(seed):
    model = tiny(seed, stations=3, slots=np.random.default_rng(seed).integers(0, 7, 3), survive=1)
    for scheme in ("optimized", "joint", "exact", "paper", "femtor", "mpc", "none"):
        plan = solve(model, settings(scheme))
        stored = plan.placement.stored
        assert (stored.sum(axis=0) - stored.max(axis=0) >= model.packets)[stored.any(axis=0)].all(), scheme
        traffic = oracles.packet_traffic(model, oracles.dense_devices(model, plan.placement.devices))
        oracles.station_cost(model, traffic, stored, oracles.dense_routes(stored, plan.placement.routes))
        if plan.stats.station_bound is not None:
            assert at_most(plan.stats.station_bound, oracles.least_cost(model, traffic), model), scheme
