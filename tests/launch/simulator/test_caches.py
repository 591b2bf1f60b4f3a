import numpy as np
import pytest
from msgspec.structs import replace

from launch.simulator.caches import Caches
from launch.simulator.fast_path import FastPath
from launch.simulator.hierarchy import Hierarchy
from launch.workloads.workload import Requests
from protocol.messages.lists import Holdings, Stays
from protocol.messages.online import OnlinePolicy
from protocol.messages.plan import Placement, Routes
from tests.core.inputs import input_of, network_of, random_input, table
from tests.launch.simulator.reference import Reference


def requests_of(user, content, station, peer_counts=None, peers=()):
    starts = np.concatenate([[0], np.cumsum(np.zeros(len(user)) if peer_counts is None else peer_counts)])
    ids = [np.asarray(column, np.int32) for column in (user, content, station)]
    return Requests(
        np.arange(len(user)) * 1.0, *ids, starts.astype(np.int64), np.asarray(peers, np.int32), 1.0
    )


def serve(caches, requests, rows, link_bytes):
    tier_bytes = np.zeros((rows.stop - rows.start, 5), np.int64)
    caches.serve(requests, rows, tier_bytes, link_bytes)
    return tier_bytes


def random_placement(rng, planner_input, online):
    size, stations = planner_input.size, len(planner_input.station_slots)
    packets = -(-size // 10)
    held = []
    for user, capacity in enumerate(planner_input.device_capacity):
        order = rng.permutation(20)
        held += [(user, f) for f in order[np.cumsum(size[order]) <= capacity * rng.random()]]
    stored = np.zeros((stations, len(size)), np.int32)
    for station, slots in enumerate(planner_input.station_slots):
        order = rng.permutation(20)
        count = np.minimum(packets[order], rng.integers(1, 9, 20))
        stored[station, order] = count * (np.cumsum(count) <= slots * rng.random())
    routes = []
    for station, content in np.ndindex(stations, 20):
        missing = packets[content] - stored[station, content]
        for source in rng.permutation(stations):
            if source != station and (taken := min(missing, stored[source, content])) and rng.random() < 0.8:
                routes.append((station, content, source, taken))
                missing -= taken
    return Placement(table(Holdings, held), stored, table(Routes, routes), online)


def pairs(held):
    return set(zip(held.holder.tolist(), held.content.tolist(), strict=True))


def random_world(rng, seed, count):
    users, stations = 8, 1 + seed % 4
    planner_input = random_input(seed, users, 40, stations, requests=10)
    planner_input = replace(
        planner_input,
        device_capacity=rng.integers(0, 200, users),
        station_slots=rng.integers(0, 40, stations),
        stays=table(Stays, [(*pair, rng.integers(1, 4)) for pair in np.ndindex(users, stations)]),
    )
    network = replace(network_of(stations), link_cost=rng.choice([0.1, 0.2, 1.5], (stations, stations)))
    peer_counts = rng.integers(0, 2 + seed % 3, count)
    asked = rng.integers(0, users, count), rng.zipf(1.2, count) % 40, rng.integers(0, stations, count)
    requests = requests_of(*asked, peer_counts, rng.integers(0, users, peer_counts.sum()))
    return planner_input, network, requests


@pytest.mark.parametrize("seed", range(8))
def test_every_byte_matches_the_plain_rules_across_changes_of_plan(seed):
    rng = np.random.default_rng(seed)
    planner_input, network, requests = random_world(rng, seed, 1400)
    caches = Caches(planner_input, network, 3, fast=False)
    reference, link_bytes = Reference(planner_input, network, 3), np.zeros_like(network.link_cost)
    for start in range(0, len(requests), 200):
        online = OnlinePolicy(bool(rng.random() < 0.7), str(rng.choice(["never", "always", "unique"])))
        placement, rows = random_placement(rng, planner_input, online), slice(start, start + 200)
        caches.install(placement, refill=start > 0)
        reference.install(placement, refill=start > 0)
        assert caches.placed == reference.placed
        assert serve(caches, requests, rows, link_bytes).tolist() == reference.serve_all(requests, rows)
        assert tuple(map(pairs, caches.holdings())) == reference.holdings()
    assert link_bytes == pytest.approx(reference.link_bytes)


@pytest.mark.parametrize("seed", range(8))
def test_the_fast_path_equals_the_agents_rules(seed):
    rng = np.random.default_rng(seed)
    planner_input, network, requests = random_world(rng, seed, 900)
    for online in (OnlinePolicy(d, s) for d in (False, True) for s in ("never", "always")):
        placement, results = random_placement(rng, planner_input, online), []
        for fast, engine in ((True, FastPath), (False, Hierarchy)):
            caches, link_bytes = Caches(planner_input, network, 3, fast), np.zeros_like(network.link_cost)
            caches.install(placement, refill=False)
            assert isinstance(caches._engine, engine)
            caches.warm_up(requests, slice(0, 300))
            tier_bytes = serve(caches, requests, slice(300, 900), link_bytes)
            results.append((tier_bytes.tolist(), link_bytes.tolist(), caches.placed))
        assert results[0] == results[1]


def stack_hits(contents, weight, capacity):
    """LRU by its other definition: a hit when all that was used since, and the content, fit together."""
    stack, hits = [], []
    for content in contents:
        hits.append(content in stack and sum(weight[stack[: stack.index(content) + 1]]) <= capacity)
        if weight[content] <= capacity:
            stack = [content, *(other for other in stack if other != content)]
    return hits


@pytest.mark.parametrize("level", ["device", "station"])
@pytest.mark.parametrize("capacity", [0, 40, 900])
def test_a_single_lru_hits_exactly_when_the_stack_distance_fits(level, capacity):
    rng = np.random.default_rng(capacity)
    size, content = rng.integers(1, 60, 100), rng.zipf(1.2, 2000) % 100
    on_device = level == "device"
    planner_input = input_of(1, size, [capacity * (not on_device)], capacity=capacity * on_device)
    caches = Caches(planner_input, network_of(1, packet_size=1), 1)
    caches.install(replace(caches.placement, online=OnlinePolicy(True, "always")), refill=False)
    requests = requests_of(np.zeros(2000), content, np.zeros(2000))
    tier_bytes = serve(caches, requests, slice(0, 2000), np.zeros((1, 1)))
    assert (tier_bytes[:, 4] == 0).tolist() == stack_hits(content.tolist(), size, capacity)


def test_warming_up_counts_as_placement_and_not_as_refill():
    caches = Caches(input_of(2, [30], [5, 5], capacity=30), network_of(2), 1)
    caches.install(replace(caches.placement, online=OnlinePolicy(True, "always")), refill=False)
    caches.warm_up(requests_of([0, 0, 1], [0, 0, 0], [0, 0, 1]), slice(0, 3))
    placed = caches.placed
    assert (placed.backhaul, placed.bs, placed.cellular, placed.backhaul_refill) == (30, 30, 60, 0)
