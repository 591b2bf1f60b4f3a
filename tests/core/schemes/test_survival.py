"""`survive = 1` at a size where room matters."""

from dataclasses import replace

import numpy as np
import pytest

from core.schemes.common.survival import spread_in_order
from protocol.messages.lists import Holdings
from tests.core.schemes import oracles
from tests.core.schemes.instances import problem, settings, solve, town


@pytest.mark.parametrize("scheme", ["optimized", "paper", "femtor", "mpc"])
@pytest.mark.parametrize("options", [{}, {"bs_cache": 1.0}, {"bs_cache": 0.1, "link_share": 0.25}])
def test_eight_stations_survive_in_far_less_room_than_two_copies(scheme, options):
    model = town(3, stations=8, survive=1, **options)
    placement = solve(model, settings(scheme), devices=Holdings.of()).placement
    stored, cached = placement.stored, placement.stored.any(axis=0)
    traffic = oracles.packet_traffic(model, np.zeros(model.rate.shape))
    oracles.station_cost(model, traffic, stored, oracles.dense_routes(stored, placement.routes))
    assert (stored.sum(axis=0) - stored.max(axis=0) >= model.packets)[cached].all()
    assert stored.sum() < 1.6 * model.packets[cached].sum()
    assert cached[traffic.any(axis=0)].all() or stored.sum() > 0.9 * model.station_slots.sum()


def test_survival_stays_near_its_bound():
    stats = solve(town(3, stations=8, survive=1), settings(), devices=Holdings.of()).stats
    assert 0 <= stats.station_gap < 0.15
    assert "times their own packets" in stats.notes[0]


def test_a_content_that_cannot_survive_is_not_stored_in_part():
    # Without the large station, 6 slots are left: enough for content 1 and not for content 0.
    stored = spread_in_order(problem(np.ones((3, 2)), [7, 6], [20, 2, 4], survive=1), np.array([2.0, 1.0]))
    assert stored.tolist() == [[0, 4], [0, 2], [0, 4]]


def test_the_last_station_in_service_goes_on_caching():
    model = town(1, users=10, contents=30, stations=2, bs_cache=0.2, survive=1)
    alone = replace(model, station_slots=model.station_slots * [1, 0], association=np.tile([1.0, 0], (10, 1)))
    plan = solve(alone, settings(), devices=Holdings.of())
    assert plan.placement.stored.sum() == alone.station_slots.sum()
    assert "only one base station" in plan.stats.notes[0]
