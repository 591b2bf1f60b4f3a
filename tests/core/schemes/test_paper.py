"""Algorithms 1 to 3 against worked examples, the printed steps and brute force."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog, milp
from scipy.sparse import csr_array

from core.schemes.common.policy import Job, SchemeJob
from core.schemes.paper import algorithm2, groups
from core.schemes.paper.algorithm1 import Relaxed, exact_penalty
from core.schemes.paper.algorithm2 import count_packets, place_unlimited
from core.schemes.paper.algorithm3 import place_stations
from core.schemes.programs.highs import Program
from core.schemes.solve import solve
from core.schemes.table import uses_raw_counts
from tests.core.schemes import oracles
from tests.core.schemes.instances import PACKET, model, problem, settings, town

# Three stations, and contents of 2, 4 and 1 packets. A is in the ratio 5 : 2 : 3.5.
ARRIVALS = [[3, 0.5, 0.5], [1, 1.25, 0], [1, 0.25, 3]]
COST = [[0, 0.1, 0.3], [0.2, 0, 0.1], [0.1, 0.2, 0]]


def rows(routes):
    return sorted(zip(*(column.tolist() for column in routes.columns()), strict=True))


def with_sizes(arrivals, size, slots, **links):
    """Contents that may fill only a part of their last packet."""
    return replace(problem(arrivals, size, slots, **links), size=np.array(size))


def random_problem(seed, **links):
    random = np.random.default_rng(seed)
    size, slots = random.integers(1, 4 * PACKET, 8), random.integers(1, random.choice([8, 30]), 3)
    return with_sizes(random.random((3, 8)), size, slots, cost=random.uniform(0.05, 0.9, (3, 3)), **links)


def listed_algorithm_2(given, printed):
    """y and φ[k, n, f] by the paper's listing, one step at a time."""
    theta, cost, slots = given.arrivals, given.network.link_cost, given.slots.copy()
    packets, (stations, contents) = -(-given.size // PACKET), theta.shape
    totals = packets * (min(stations, -(-slots.sum() // packets.sum())) - 1)
    worth = theta.sum(axis=0) * given.size / packets
    entries = [
        (worth[f] * (j if printed else 1), f) for f in range(contents) for j in range(1, packets[f] + 1)
    ]
    for _, f in sorted(entries, reverse=True)[: slots.sum() - totals.sum()]:
        totals[f] += 1
    at_edge, stored = np.minimum(packets, totals), np.zeros(theta.shape, int)
    eta = [(at_edge[f] * theta[n, f] * cost[:, n].sum(), n, f) for n, f in np.ndindex(theta.shape)]
    for _, n, f in sorted(eta, reverse=True):
        stored[n, f] = min(at_edge[f], totals[f], slots[n])
        totals[f] -= stored[n, f]
        slots[n] -= stored[n, f]
    taken = np.zeros((stations, *theta.shape), int)
    for n, f in np.ndindex(theta.shape):
        for k in sorted(set(range(stations)) - {n}, key=lambda k: cost[k, n]):
            taken[k, n, f] = min(stored[k, f], packets[f] - stored[n, f] - taken[:, n, f].sum())
    return stored, taken


def test_algorithm_2_matches_a_worked_example():
    # By A, the five slots go to contents 0 and 2 and half of content 1: N_tot = (2, 2, 1). The links into
    # the stations cost 0.3, 0.3 and 0.4 in all. The largest η are 1.8 for content 0 at station 0, 1.2 for
    # content 2 at station 2, and next, of what is still unplaced, 0.75 for content 1 at station 1.
    stored, routes = place_unlimited(problem(ARRIVALS, [2, 4, 1], [2, 2, 1], cost=COST))
    assert stored.tolist() == [[2, 0, 0], [0, 2, 0], [0, 0, 1]]
    # (station, content, source, packets)
    assert rows(routes) == [
        (0, 1, 1, 2),
        (0, 2, 2, 1),
        (1, 0, 0, 2),
        (1, 2, 2, 1),
        (2, 0, 0, 2),
        (2, 1, 1, 2),
    ]


@pytest.mark.parametrize(("scheme", "totals"), [("paper", [2, 2, 1]), ("paper-printed", [2, 3, 0])])
def test_each_scheme_has_its_reading_of_line_3(scheme, totals):
    # As printed, E is (5, 10 | 2, 4, 6, 8 | 3.5), so content 1 beats content 2, although it saves less.
    world = model([200, 400, 100], ARRIVALS, [0] * 3, slots=[2, 2, 1], association=np.eye(3), cost=COST)
    assert solve(world, SchemeJob.start(settings(scheme))).placement.stored.sum(axis=0).tolist() == totals
    assert uses_raw_counts(settings(scheme))


@pytest.mark.parametrize(("printed", "kept"), [(False, [2, 0]), (True, [0, 4])])
def test_survival_keeps_the_ranking_of_each_reading(printed, kept):
    # A is 3 and 2, and K·A is 3 and 4. A content must be whole in both stations, so only one fits.
    plan = place_stations(problem([[3, 2], [0, 0]], [1, 2], [2, 2], survive=1), Job(), printed)
    assert plan.stored.sum(axis=0).tolist() == kept


def test_procedure_1_is_optimal_as_the_papers_text_says():
    for seed in range(10):
        random = np.random.default_rng(seed)
        given = with_sizes(random.random((2, 4)), random.integers(1, 4 * PACKET, 4), [2, 2])
        worth = given.arrivals.sum(axis=0) * given.size / given.packets
        every = (totals for totals in np.ndindex(*given.packets + 1) if sum(totals) <= 4)
        assert count_packets(given) @ worth == pytest.approx(max(worth @ totals for totals in every))


@pytest.mark.parametrize("printed", [False, True])
def test_algorithm_2_equals_its_listing(printed, monkeypatch):
    monkeypatch.setattr(algorithm2, "_PAIRS_AT_ONCE", 5)
    for seed in range(30):
        given = random_problem(seed)
        stored, routes = place_unlimited(given, printed)
        listed_stored, listed_routes = listed_algorithm_2(given, printed)
        assert stored.tolist() == listed_stored.tolist()
        assert oracles.dense_routes(stored, routes).tolist() == listed_routes.tolist()


def test_eta_counts_requests_and_not_bytes():
    # Both contents want station 0. Content 0 has more requests there, and content 1 more bytes.
    stored, _ = place_unlimited(with_sizes([[3, 2], [1, 1]], [10, PACKET], [1, 1]))
    assert stored.tolist() == [[1, 0], [0, 1]]


def test_eta_favors_the_station_whose_incoming_links_cost_most():
    stored, _ = place_unlimited(problem([[3, 0.1], [2, 0.1]], [1, 1], [1, 1], cost=[[0, 0.4], [0.1, 0]]))
    assert stored.tolist() == [[0, 1], [1, 0]]


def test_algorithm_2_copies_the_whole_library_before_anything_twice():
    # Nine slots hold the seven packets once, and again the two of content 0. Nobody asks for content 3.
    asked = np.pad(ARRIVALS, ((0, 0), (0, 1)))
    assert count_packets(problem(asked, [2, 4, 1, 5], [3, 3, 3])).tolist() == [4, 4, 1, 0]


def test_algorithm_2_stops_when_its_pairs_run_out():
    # N_tot = 4, but station 0 can use only K = 2 of its slots, and station 1 has one.
    stored, routes = place_unlimited(problem([[1], [1]], [2], [5, 1]))
    assert stored.tolist() == [[2], [1]]
    assert rows(routes) == [(1, 0, 0, 1)]


def test_algorithm_3_matches_a_worked_example():
    # Station 1 takes everything from station 0: loads of 900, 2·300, 4·100 and 3·50 on a link of 850.
    # Line 5 removes content 0. Lines 6-9 then remove content 3, and two packets of content 2.
    limited = problem([[0] * 4, [9, 3, 1, 0.5]], [1, 2, 4, 3], [10, 0], capacity=850)
    plan = place_stations(limited, Job())
    assert plan.stored.tolist() == [[1, 2, 4, 3], [0, 0, 0, 0]]
    assert rows(plan.routes) == [(1, 1, 0, 2), (1, 2, 0, 2)]


def test_line_7_counts_requests_and_not_bytes():
    # The loads are 3·10 and 2·100 on a link of 220. Content 1 has the lesser φ·θ, so it goes.
    plan = place_stations(with_sizes([[0, 0], [3, 2]], [10, PACKET], [2, 0], capacity=220), Job())
    assert rows(plan.routes) == [(1, 0, 0, 1)]


@pytest.mark.parametrize("printed", [False, True])
def test_algorithm_3_equals_its_listing(printed):
    for seed in range(30):
        given = random_problem(seed, capacity=np.random.default_rng(seed).uniform(20, 400, (3, 3)))
        stored, taken = listed_algorithm_2(given, printed)
        for k, n in np.ndindex(3, 3):
            phi, theta, capacity = taken[k, n], given.arrivals[n], given.network.link_capacity[k, n]
            weight = theta * given.size / given.packets
            phi[weight > capacity] = 0
            while phi @ weight > capacity:
                phi[np.argmin(np.where(phi > 0, phi * theta, np.inf))] -= 1
        routes = place_stations(given, Job(), printed).routes
        assert oracles.dense_routes(stored, routes).tolist() == taken.tolist()


@pytest.mark.parametrize(
    ("room", "values", "ending"), [(1.3, [1, 0], "converged"), (1.7, [1, 0.7], "reached a fixed point")]
)
def test_the_penalty_pushes_a_fraction_toward_the_nearer_whole_number(room, values, ending):
    # Without a penalty the optimum is (1, room - 1). A fraction above a half has no room to rise.
    relaxed = exact_penalty(
        Program(np.array([-3.0, -2.0]), csr_array([[1.0, 1.0]]), [room], np.ones(2)), Job()
    )
    assert relaxed.values == pytest.approx(values)
    assert relaxed.ending == ending


def test_algorithm_1_ends_where_the_greatest_penalty_changes_nothing():
    for seed in range(8):
        random = np.random.default_rng(seed)
        cost, weights = -1000 * random.random(12), random.random((4, 12))
        limits = weights.sum(axis=1) * 0.4
        pi = 2 * exact_penalty(Program(cost, csr_array(weights), limits, np.ones(12)), Job()).values - 1
        v = np.sqrt(12) * pi / np.linalg.norm(pi)
        again = linprog(cost / np.linalg.norm(cost) - 2 * v, weights, limits, bounds=(0, 1)).x
        assert 2 * again - 1 == pytest.approx(pi, abs=1e-5)


def test_devices_keep_their_own_favorites_when_there_is_no_time():
    pair = model([100, 100], [[3, 1], [3, 2.9]], [100, 100], [[0, 0.9], [0.9, 0]])
    assert oracles.dense_devices(pair, groups.place_devices(pair, Job()).cached).tolist() == [[1, 0], [0, 1]]
    plan = groups.place_devices(pair, Job(deadline=0))
    assert oracles.dense_devices(pair, plan.cached).tolist() == [[1, 0], [1, 0]]
    assert "ran out of time" in plan.notes[0]


def test_algorithm_1_converges_when_contents_fill_the_caches_exactly():
    pair = model([100, 100], [[3, 1], [1, 3]], [100, 100], [[0, 0.5], [0.5, 0]])
    plan = groups.place_devices(pair, Job())
    assert oracles.dense_devices(pair, plan.cached).tolist() == [[1, 0], [0, 1]]
    assert plan.notes == ("Algorithm 1 converged",)


def test_algorithm_1_rounds_down_and_refills_when_it_cannot_converge():
    alone = model([50, 60, 30], [[4, 5, 1]], [100])
    plan = groups.place_devices(alone, Job())
    assert plan.cached.content.tolist() == [1, 2]
    assert "fixed point" in plan.notes[0] and "rounded down" in plan.notes[0]


def test_algorithm_1_is_feasible_and_near_brute_force():
    shares = []
    for seed in range(15):
        small = town(seed, users=3, contents=6, stations=1, device_cache=0.3)
        cached = oracles.dense_devices(small, groups.place_devices(small, Job()).cached)
        assert (cached @ small.size <= small.device_capacity).all()
        shares.append(oracles.device_traffic(small, cached) / oracles.best_device_traffic(small))
    assert max(shares) <= 1 + 1e-12 and min(shares) > 0.5 and np.mean(shares) > 0.85


def equal_sizes(seed):
    """Three devices that each hold two of six contents."""
    random = np.random.default_rng(seed)
    sharing = random.random((3, 3)) * (1 - np.eye(3)) / 2
    return model([100] * 6, random.random((3, 6)) ** 3, [200] * 3, sharing)


def test_fixing_the_certain_choices_keeps_the_optimum(monkeypatch):
    def solve_exactly(program, job):
        if not len(program.cost):
            return Relaxed(program.cost, "converged")
        rows = program.rows.toarray(), -np.inf, program.limits
        return Relaxed(milp(program.cost, integrality=1, bounds=(0, 1), constraints=rows).x, "converged")

    monkeypatch.setattr(groups, "exact_penalty", solve_exactly)
    for small in map(equal_sizes, range(12)):
        cached = oracles.dense_devices(small, groups.place_devices(small, Job()).cached)
        assert oracles.device_traffic(small, cached) == pytest.approx(
            oracles.best_device_traffic(small), 1e-4
        )


def test_groups_of_one_device_take_their_best_choices_in_turn(monkeypatch):
    monkeypatch.setattr(groups, "GROUP_TERMS", 1)
    pairs = [np.eye(6, dtype=int)[list(pair)].sum(axis=0) for pair in combinations(range(6), 2)]
    for small in map(equal_sizes, range(8)):
        expected = np.array([max(pairs, key=rate.dot) for rate in small.rate.toarray()])
        for (device,) in groups.split_devices(small):
            options = np.array([expected] * len(pairs))
            options[:, device] = pairs
            expected = options[oracles.device_traffic(small, options).argmax()]
        cached = oracles.dense_devices(small, groups.place_devices(small, Job()).cached)
        assert cached.tolist() == expected.tolist()


def test_algorithm_1_in_groups_is_about_as_good_as_whole(monkeypatch):
    large = town(1, users=30, contents=80, device_cache=0.05)
    whole = oracles.dense_devices(large, groups.place_devices(large, Job()).cached)
    monkeypatch.setattr(groups, "GROUP_TERMS", 800)
    assert len(groups.split_devices(large)) > 4
    parted = oracles.dense_devices(large, groups.place_devices(large, Job()).cached)
    assert (parted @ large.size <= large.device_capacity).all()
    assert oracles.device_traffic(large, parted) > 0.97 * oracles.device_traffic(large, whole)
