"""Algorithms 1 to 3 against worked examples, the printed steps and brute force."""

import numpy as np
import pytest

from core.schemes.paper import groups
from core.schemes.paper.algorithm2 import count_packets, place_unlimited
from core.schemes.paper.algorithm3 import limit_links, place_stations
from core.schemes.policy import Job
from protocol.messages.plan import Routes
from tests.core.schemes import oracles
from tests.core.schemes.instances import PACKET, model, problem, town

# Three stations, and contents of 2, 4 and 1 packets. A is in the ratio 5 : 2 : 3.5.
ARRIVALS = [[3, 0.5, 0.5], [1, 1.25, 0], [1, 0.25, 3]]
COST = [[0, 0.1, 0.3], [0.2, 0, 0.1], [0.1, 0.2, 0]]


def rows(routes):
    return sorted(zip(*(column.tolist() for column in routes.columns()), strict=True))


def test_algorithm_2_matches_a_worked_example():
    # E is (5, 10 | 2, 4, 6, 8 | 3.5). Its five largest give N_tot = (2, 3, 0), although content 2 saves
    # more than content 1. η is 1.8 for content 0 at station 0, which takes both packets. Next is 1.125
    # for content 1 at station 1, which has room for two, and the third goes to station 2.
    stored, routes = place_unlimited(problem(ARRIVALS, [2, 4, 1], [2, 2, 1], cost=COST))
    assert stored.tolist() == [[2, 0, 0], [0, 2, 0], [0, 1, 0]]
    # (station, content, source, packets)
    assert rows(routes) == [
        (0, 1, 1, 2),
        (0, 1, 2, 1),
        (1, 0, 0, 2),
        (1, 1, 2, 1),
        (2, 0, 0, 2),
        (2, 1, 1, 2),
    ]


def test_algorithm_2_copies_the_whole_library_before_anything_twice():
    # Nine slots hold the seven packets once, and again those of the two largest entries of E, 10 and 8.
    assert count_packets(problem(ARRIVALS, [2, 4, 1], [3, 3, 3])).tolist() == [3, 5, 1]


def test_algorithm_2_stops_when_its_pairs_run_out():
    # N_tot = 4, but station 0 can use only K = 2 of its slots, and station 1 has one.
    stored, routes = place_unlimited(problem([[1], [1]], [2], [5, 1]))
    assert stored.tolist() == [[2], [1]]
    assert rows(routes) == [(1, 0, 0, 1)]


@pytest.mark.parametrize("seed", range(20))
def test_procedure_1_equals_sorting_every_packet(seed):
    random = np.random.default_rng(seed)
    arrivals, packets = random.random((3, 12)), random.integers(1, 9, 12)
    slots = random.integers(1, 80, 3)
    totals = packets * (min(3, -(-slots.sum() // packets.sum())) - 1)
    entries = [(j * arrivals[:, f].sum(), f) for f in range(12) for j in range(1, packets[f] + 1)]
    for _, content in sorted(entries, reverse=True)[: slots.sum() - totals.sum()]:
        totals[content] += 1
    assert count_packets(problem(arrivals, packets, slots)).tolist() == totals.tolist()


def test_algorithm_3_matches_a_worked_example():
    # Station 1 takes everything from station 0: loads of 900, 2·300, 4·100 and 3·50 on a link of 850.
    # Line 5 removes content 0. Lines 6-9 then remove content 3, and two packets of content 2.
    limited = problem([[0] * 4, [9, 3, 1, 0.5]], [1, 2, 4, 3], [10, 0], capacity=850)
    plan = place_stations(limited, Job())
    assert plan.stored.tolist() == [[1, 2, 4, 3], [0, 0, 0, 0]]
    assert rows(plan.routes) == [(1, 1, 0, 2), (1, 2, 0, 2)]


@pytest.mark.parametrize("seed", range(20))
def test_algorithm_3_equals_dropping_one_packet_at_a_time(seed):
    random = np.random.default_rng(seed)
    arrivals, packets, capacity = random.random(10), random.integers(1, 6, 10), random.uniform(20, 900)
    routes = Routes.of([1] * 10, range(10), [0] * 10, packets)
    limited = limit_links(problem([0 * arrivals, arrivals], packets, [50, 0], capacity=capacity), routes)
    packets = np.where(arrivals * PACKET > capacity, 0, packets)
    while packets @ arrivals * PACKET > capacity:
        packets[np.argmin(np.where(packets > 0, packets * arrivals, np.inf))] -= 1
    assert rows(limited) == [(1, content, 0, count) for content, count in enumerate(packets) if count]


def test_algorithm_1_converges_when_contents_fill_the_caches_exactly():
    pair = model([100, 100], [[3, 1], [1, 3]], [100, 100], [[0, 0.5], [0.5, 0]])
    plan = groups.place_devices(pair, Job())
    assert oracles.dense_devices(pair, plan.cached).tolist() == [[1, 0], [0, 1]]
    assert plan.notes == ("Algorithm 1 converged",)


def test_algorithm_1_rounds_down_and_refills_when_it_cannot_converge():
    alone = model([60, 50, 30], [[5, 4, 1]], [100])
    plan = groups.place_devices(alone, Job())
    assert plan.cached.content.tolist() == [0, 2]
    assert "fixed point" in plan.notes[0] and "rounded down" in plan.notes[0]


def test_algorithm_1_is_feasible_and_near_brute_force():
    shares = []
    for seed in range(15):
        small = town(seed, users=3, contents=7, stations=1, device_cache=0.3)
        cached = oracles.dense_devices(small, groups.place_devices(small, Job()).cached)
        assert (cached @ small.size <= small.device_capacity).all()
        shares.append(oracles.device_traffic(small, cached) / oracles.best_device_traffic(small))
    assert max(shares) <= 1 + 1e-12 and min(shares) > 0.5 and np.mean(shares) > 0.85


def test_algorithm_1_in_groups_is_about_as_good_as_whole(monkeypatch):
    large = town(1, users=30, contents=80, device_cache=0.05)
    whole = oracles.dense_devices(large, groups.place_devices(large, Job()).cached)
    monkeypatch.setattr(groups, "GROUP_TERMS", 800)
    assert len(groups.split_devices(large)) > 4
    parted = oracles.dense_devices(large, groups.place_devices(large, Job()).cached)
    assert (parted @ large.size <= large.device_capacity).all()
    assert oracles.device_traffic(large, parted) > 0.97 * oracles.device_traffic(large, whole)
