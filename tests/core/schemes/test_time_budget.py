"""`planner.time_budget`, on clocks that the tests control."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from core.planning import make_plan
from core.schemes.common import policy
from core.schemes.common.metrics import station_problem
from core.schemes.common.policy import Job
from core.schemes.optimized import device_arrays, device_search, station_bound, station_search
from protocol.messages.lists import Holdings
from protocol.messages.plan import Routes
from tests.core.inputs import network_of, random_input
from tests.core.schemes import oracles
from tests.core.schemes.instances import columns, settings, solve, town


def calls_of(monkeypatch, owner, name):
    """The list that collects the arguments of each call."""
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(arguments) or function(*arguments))
    return calls


@pytest.mark.parametrize("scheme", ["joint", "optimized", "huec", "paper"])
@pytest.mark.usefixtures("short_searches")
def test_a_plan_is_feasible_wherever_the_time_runs_out_and_unchanged_if_it_does_not(monkeypatch, scheme):
    # Each look at the clock takes a minute, and every step has several batches.
    minutes = count(step=60)
    monkeypatch.setattr(policy, "time", SimpleNamespace(monotonic=lambda: next(minutes)))
    monkeypatch.setattr(device_arrays, "_TERMS_AT_ONCE", 200)
    monkeypatch.setattr(station_search, "_WORK_AT_ONCE", 1500)
    monkeypatch.setattr(station_bound, "_WORK_AT_ONCE", 3000)
    model = town(1, users=8, contents=20, stations=3, device_cache=0.08, bs_cache=0.2, link_share=0.25)
    whole = solve(model, settings(scheme, time_budget=10**8))
    looks = next(minutes) // 60
    assert not whole.stats.cut_short

    cut = []
    for allowed in (0, *np.geomspace(4, looks, 7), 2 * looks):
        plan = solve(model, settings(scheme, time_budget=60.0 * allowed))
        cost, stats = oracles.checked_cost(model, plan.placement), plan.stats
        assert stats.station_cost == pytest.approx(cost)
        assert (stats.device_bound or np.inf) >= whole.stats.device_traffic
        assert stats.cut_short == any("planner.time_budget" in note for note in stats.notes)
        assert stats.cut_short or columns(plan.placement) == columns(whole.placement)
        cut.append(stats.cut_short)
    assert cut[0] and not cut[-1]


@pytest.mark.parametrize("scheme", ["optimized", "joint", "paper", "exact", "huec"])
def test_a_spent_budget_still_ends_on_a_useful_plan(scheme):
    model = town(1, users=30, contents=100, bs_cache=0.15, link_share=0.25)
    plan = solve(model, settings(scheme, time_budget=0))
    oracles.checked_cost(model, plan.placement)
    assert len(plan.placement.devices) and plan.predicted.traffic_offload > 0.3
    assert plan.stats.cut_short
    traffic = oracles.packet_traffic(model, oracles.dense_devices(model, plan.placement.devices))
    assert (plan.stats.station_bound or 0) <= oracles.highs_station_cost(model, traffic, False) * (1 + 1e-9)


def test_a_scheme_that_does_not_search_is_never_cut_short():
    assert not solve(town(1, users=10, contents=30), settings("mpc", time_budget=0)).stats.cut_short


def test_little_is_done_for_many_stations_once_the_time_is_up(monkeypatch):
    model = town(1, users=100, contents=300, stations=100, link_share=0.25)
    placed = calls_of(monkeypatch, station_search, "_place")
    bounded = calls_of(monkeypatch, station_bound, "_packet_profits")
    tables = calls_of(monkeypatch, Routes, "of")
    plan = solve(model, settings(time_budget=0), devices=Holdings.of())
    assert plan.stats.station_cost < 0.9 * (model.rate @ model.size).sum()
    assert sum(len(call[1]) for call in placed) < len(placed[0][0].packets)  # less than one sweep
    assert sum(len(call[1]) for call in bounded) < 150
    assert len(tables) < 1000  # routing takes no step for each of the 9,900 links


def test_devices_without_a_turn_hold_what_their_users_want(monkeypatch):
    monkeypatch.setattr(device_arrays, "_TERMS_AT_ONCE", 1)
    turns = calls_of(monkeypatch, device_search, "_respond")
    model = town(1, users=20, contents=40, device_cache=0.1)
    held = solve(model, settings(stations="none", time_budget=0)).placement.devices
    assert len(set(held.holder.tolist())) == 20
    assert sum(len(call[3]) for call in turns if call[0].first_link.any()) == 1


def test_the_budget_covers_the_estimate_of_demand():
    stats = make_plan(random_input(1), network_of(3), settings("mpc", time_budget=0)).stats
    assert stats.cut_short and "no time to estimate" in " ".join(stats.notes)


def test_a_search_that_is_stopped_with_overfull_caches_and_links_ends_feasible(monkeypatch):
    monkeypatch.setattr(station_search, "_WORK_AT_ONCE", 1)
    model = town(1, users=10, contents=40, link_share=0.1)
    problem = station_problem(model, Holdings.of())
    search = station_search.StationSearch(problem, 1, False, np.zeros((5, 5)))
    search.sweep(Job(), 0.01, explore=False)
    assert (search.stored().sum(axis=1) > model.station_slots).all()
    search.settle(Job(deadline=0), 1.0, (0.0,))
    stored = search.stored()
    cost = oracles.station_cost(model, problem.traffic, stored, oracles.dense_routes(stored, search.routes()))
    assert cost < 0.9 * (model.rate @ model.size).sum()
