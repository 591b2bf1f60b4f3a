"""Choosing schemes and policies, the baselines, and the routes of a placement."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from core.schemes.common.routing import route
from core.schemes.table import caches_anything, check_live, check_settings, uses_raw_counts
from core.settings import PlanSettings
from protocol.errors import InputError
from protocol.messages.lists import Holdings
from protocol.messages.online import OnlinePolicy
from protocol.messages.plan import Metrics
from tests.core.schemes import oracles
from tests.core.schemes.instances import model, network, problem, settings, solve, town


@pytest.mark.parametrize(
    ("chosen", "survive", "message"),
    [
        (settings("optimised"), 0, "did you mean 'optimized'"),
        (settings(devices="papr"), 0, "planner.devices.*did you mean 'paper'"),
        (settings(stations=""), 0, "planner.stations.*choose from"),
        (settings("adaptive", stations="mpc"), 0, "both levels itself"),
        (settings(devices="joint"), 0, "planner.devices: joint plans both levels together"),
        (settings("adaptive"), 1, "survive"),
        (settings("huec"), 1, "survive.*whole contents"),
        (settings(stations="lru"), 1, "survive.*no plan"),
    ],
)
def test_settings_that_cannot_work_are_refused(chosen, survive, message):
    with pytest.raises(InputError, match=message):
        check_settings(chosen, network(3, survive=survive))


def test_only_a_policy_that_needs_the_future_cannot_run_live():
    check_live(settings("belady", devices="lru", stations="arc"))
    for chosen in (settings("belady"), settings(devices="belady")):
        with pytest.raises(InputError, match=r"belady needs.*simulate"):
            check_live(chosen)


def test_a_scheme_caches_if_either_level_does():
    assert caches_anything(settings("none", stations="lru"))
    assert not caches_anything(settings("none"))
    assert not caches_anything(settings("lru", devices="none", stations="none"))


def test_the_table_loads_no_solver():
    code = "import sys, core.schemes.table as t; t.schemes(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"scipy", "highspy", "numba"} & set(loaded.split())


@pytest.mark.parametrize(
    ("scheme", "raw"), [("paper", False), ("paper-printed", False), ("joint", False), ("adaptive", True)]
)
def test_shrink_gives_any_scheme_an_estimate_unless_it_makes_its_own(scheme, raw):
    assert uses_raw_counts(PlanSettings(scheme=scheme, learning={"shrink": True})) == raw


def test_only_the_papers_policies_plan_on_raw_counts():
    assert uses_raw_counts(settings("paper")) and uses_raw_counts(settings(devices="paper", stations="paper"))
    assert not uses_raw_counts(settings()) and not uses_raw_counts(settings("lru", stations="mpc"))


@pytest.mark.parametrize(
    ("chosen", "online", "planned"),
    [
        (settings("lru"), OnlinePolicy(True, "always", seed=1), (False, False)),
        (settings("mpc", devices="lru"), OnlinePolicy(True, "never", seed=1), (False, True)),
        (settings("mpc", stations="lru"), OnlinePolicy(False, "always", seed=1), (True, False)),
    ],
)
def test_either_level_may_be_lru(chosen, online, planned):
    plan = solve(town(1, users=10, contents=30, device_cache=0.1), chosen)
    assert (plan.placement.online, plan.predicted, plan.stats.station_cost) == (online, None, None)
    assert (len(plan.placement.devices) > 0, plan.placement.stored.any()) == planned


def test_metrics_match_a_worked_example():
    # User 0 holds content 0 and gives user 1 half of it. Of 1,000 bytes a second asked for, station 1 gets
    # 100 of content 0 from the origin, and of content 1 it gets 250 from station 0 and 250 from the origin.
    small = model(
        [100, 200], [[3, 0], [2, 2.5]], [100, 0], [[0, 0.5], [0, 0]], [1, 0], np.eye(2), capacity=500
    )
    plan = solve(small, settings("exact"))
    assert plan.placement.stored.tolist() == [[0, 1], [0, 0]]
    assert plan.predicted == Metrics(0.65, pytest.approx(4 / 7.5), 0.625, 0.25)


def test_mpc_holds_the_most_popular_that_fit():
    small = model([100, 500, 100, 200], [[9, 0, 0, 0], [0, 8, 2, 3]], [100, 100], slots=[3, 3])
    placement = solve(small, settings("mpc")).placement
    assert oracles.dense_devices(small, placement.devices).tolist() == [[1, 0, 0, 0]] * 2
    assert placement.stored.tolist() == [[0, 0, 1, 2]] * 2


def test_huec_and_femtor_cooperate_within_their_limits():
    small = town(1, users=20, contents=60, stations=3, device_cache=0.03, bs_cache=0.15)
    huec, femtor, mpc = (solve(small, settings(scheme)) for scheme in ("huec", "femtor", "mpc"))
    assert ((huec.placement.stored == 0) | (huec.placement.stored == small.packets)).all()
    assert huec.stats.device_traffic > mpc.stats.device_traffic
    assert huec.stats.station_cost < mpc.stats.station_cost
    assert len(femtor.placement.devices) == 0
    traffic = oracles.packet_traffic(small, np.zeros(small.rate.shape))
    assert femtor.stats.station_cost < 1.01 * oracles.highs_station_cost(small, traffic, integer=False)


@pytest.mark.parametrize("options", [{"users": 300, "contents": 800}, {"users": 20, "stations": 40}])
def test_exact_refuses_a_large_model_before_planning(options):
    seen = []
    with pytest.raises(InputError, match=r"too large for exact.*optimized"):
        solve(town(1, **options), settings("exact"), lambda *step: seen.append(step))
    assert not seen


@pytest.mark.parametrize("scheme", ["optimized", "paper"])
def test_pairs_without_demand_have_routes_over_usable_links(scheme):
    cost, capacity = np.full((4, 4), 0.1), np.full((4, 4), np.inf)
    cost[0, 2], capacity[0, 3] = 1.5, 0
    small = model([200], [[1]], [0], None, [2, 0, 0, 0], [[1, 0, 0, 0]], cost=cost, capacity=capacity)
    routes = solve(small, settings(scheme)).placement.routes
    assert [column.tolist() for column in routes.columns()] == [[1], [0], [0], [2]]


def test_a_full_link_is_kept_for_packets_that_have_no_other_way():
    # Station 0 has both contents and the cheaper link, but only content 0 is also in station 1.
    crowded = problem([[0, 0], [0, 0], [1, 1]], [1, 1], [2, 1, 0], cost=[[0.1], [0.2], [0]], capacity=150)
    routes = route(crowded, np.array([[1, 1], [1, 0], [0, 0]]))
    assert dict(zip(routes.content.tolist(), routes.source.tolist(), strict=True)) == {1: 0, 0: 1}


def test_planning_again_keeps_the_devices_and_avoids_the_lost_station():
    before = town(1, users=10, contents=40, stations=3, bs_cache=0.2)
    association = before.association @ np.array([[0, 1, 0], [0, 1, 0], [0, 0, 1]])
    after = replace(before, association=association, station_slots=before.station_slots * [0, 1, 1])
    held = Holdings.of([0, 3], [5, 1])
    placement = solve(after, settings(), devices=held).placement
    assert placement.devices is held
    assert placement.stored.sum(axis=1).tolist() == after.station_slots.tolist()
