import numpy as np
import pytest
from msgspec.structs import replace

from core.planning import epoch_starts, make_plan
from core.settings import PlanSettings
from protocol.messages.lists import Demand, Holdings
from tests.core.inputs import input_of, log_input, network_of, random_input, shuffled
from tests.core.schemes.instances import columns

ADAPTIVE = PlanSettings(scheme="adaptive")


def assert_feasible(planner_input, network, placement):
    held, stored, routes = placement.devices, placement.stored, placement.routes
    packets = -(-planner_input.size // network.packet_size)
    used = np.bincount(held.holder, planner_input.size[held.content], len(planner_input.device_capacity))
    assert (used <= planner_input.device_capacity).all()
    assert len(set(zip(held.holder, held.content, strict=True))) == len(held)
    assert (stored.sum(axis=1) <= planner_input.station_slots).all()
    assert (routes.packets <= stored[routes.source, routes.content]).all()
    gathered = stored.copy()
    np.add.at(gathered, (routes.station, routes.content), routes.packets)
    assert ((stored >= 0) & (gathered <= packets)).all()


@pytest.mark.parametrize("seed", range(16))
def test_adaptive_plans_fit_any_caches_and_links(seed):
    rng = np.random.default_rng(seed)
    users, stations = rng.choice([1, 5, 30]), rng.choice([1, 2, 4])
    planner_input = random_input(seed, users, stations=stations, requests=rng.choice([3, 9, 40, 900]))
    sizes = [0, 3, 40, 200, 10**15]
    planner_input = replace(
        planner_input, device_capacity=rng.choice(sizes, users), station_slots=rng.choice(sizes, stations)
    )
    links = {"link_cost": [0, 0.1, 2], "link_capacity": [0, 5, np.inf]}
    network = replace(
        network_of(stations), **{key: rng.choice(values, (stations,) * 2) for key, values in links.items()}
    )
    first = make_plan(planner_input, network, ADAPTIVE).placement
    assert_feasible(planner_input, network, first)
    later = replace(planner_input, demand=random_input(seed + 1, users).demand, device_cached=first.devices)
    assert_feasible(planner_input, network, make_plan(later, network, ADAPTIVE, first).placement)


@pytest.mark.parametrize("scheme", ["adaptive", "optimized"])
@pytest.mark.usefixtures("short_searches")
def test_a_plan_does_not_depend_on_the_order_of_the_rows(scheme):
    planner_input, network, settings = random_input(2), network_of(3), PlanSettings(scheme=scheme)
    first = make_plan(planner_input, network, settings).placement
    planner_input = replace(random_input(3), size=planner_input.size, device_cached=first.devices)
    one, other = (
        make_plan(lists, network, settings, first).placement
        for lists in (planner_input, shuffled(planner_input))
    )
    assert columns(one) == columns(other)


@pytest.mark.parametrize("scheme", ["adaptive", "optimized", "joint", "paper", "mpc"])
@pytest.mark.usefixtures("short_searches")
def test_an_outage_empties_that_station_and_leaves_the_devices_alone(scheme):
    planner_input, network, settings = random_input(1), network_of(3), PlanSettings(scheme=scheme)
    first = make_plan(planner_input, network, settings).placement
    second = make_plan(planner_input, network, settings, first, frozenset({1})).placement
    assert columns(second)[:2] == columns(first)[:2]
    assert second.stored.any(axis=1).tolist() == [True, False, True]
    assert 1 not in {*second.routes.source.tolist(), *second.routes.station.tolist()}


@pytest.mark.parametrize("scheme", ["adaptive", "optimized", "paper", "femtor", "mpc", "huec", "lru"])
def test_with_no_demand_nothing_is_planned(scheme):
    planner_input = replace(random_input(0), demand=Demand.of())
    placement = make_plan(planner_input, network_of(3), PlanSettings(scheme=scheme)).placement
    assert not len(placement.devices)
    assert not placement.stored.any()


def test_the_models_notes_reach_the_plan():
    planner_input = input_of(3, [1], [1], encounters=[(0, 1, 0.9), (0, 2, 0.6)], given=True)
    assert (
        "scaled down" in make_plan(planner_input, network_of(1), PlanSettings(scheme="none")).stats.notes[0]
    )


def test_adaptive_plans_given_rates_once_and_leaves_no_room():
    demand = [(0, content, -1, rate) for content, rate in enumerate([1e-9, 3e-9, 2e-9])]
    planner_input = input_of(1, [10, 10, 10], [1], demand, capacity=10, given=True)
    placement = make_plan(planner_input, network_of(1), ADAPTIVE).placement
    assert (placement.stored.tolist(), placement.devices.content.tolist()) == ([[0, 1, 0]], [2])
    assert not len(epoch_starts(planner_input, ADAPTIVE, 9000))


def test_adaptive_moves_nothing_when_nothing_has_changed():
    planner_input, network = random_input(4), network_of(3)
    first = make_plan(planner_input, network, ADAPTIVE).placement
    whole = Holdings.of(*np.nonzero(first.stored == -(-planner_input.size // 10)))
    second = make_plan(
        replace(planner_input, device_cached=first.devices, station_cached=whole), network, ADAPTIVE, first
    )
    assert np.maximum(second.placement.stored - first.stored, 0).sum() <= 0.05 * first.stored.sum()


@pytest.mark.parametrize("shrink", [True, False])
def test_adaptive_leaves_room_only_where_the_past_held_surprises(shrink):
    settings = PlanSettings(scheme="adaptive", learning={"shrink": shrink})
    rng = np.random.default_rng(0)
    user, rank = rng.integers(0, 20, 8000), rng.zipf(1.1, 8000) % 300
    passing = np.arange(8000) // 8 + rng.integers(0, 20, 8000)
    steady, moving = (
        make_plan(log_input(20, 1020, user, content), network_of(3), settings).placement.stored.sum() / 60
        for content in (rank, passing)
    )
    assert steady > 0.85
    assert moving < 0.55


def test_epochs_start_at_the_same_requests_whatever_follows():
    planner_input = random_input(0)
    short, long = (epoch_starts(planner_input, ADAPTIVE, count) for count in (900, 5000))
    assert short.tolist() == long[long < 900].tolist() == [250, 500, 750]
    chosen = PlanSettings(scheme="adaptive", learning={"epoch": 400})
    assert epoch_starts(planner_input, chosen, 1200).tolist() == [400, 800]
    assert not len(epoch_starts(planner_input, PlanSettings(), 1200))


@pytest.mark.parametrize(("capacity", "copies"), [(np.inf, [1, 1]), (10.0, [2, 0])])
def test_adaptive_copies_a_content_that_the_links_cannot_carry(capacity, copies):
    demand = [(user, content, -1, rate) for user in range(2) for content, rate in enumerate([3, 1])]
    network = replace(network_of(2), link_capacity=np.full((2, 2), capacity))
    placement = make_plan(input_of(2, [10, 10], [1, 1], demand, given=True), network, ADAPTIVE).placement
    assert placement.stored.sum(axis=0).tolist() == copies
