"""Small planner inputs and networks for tests."""

import numpy as np
from msgspec.structs import replace

from protocol.messages.lists import Demand, Encounters, Holdings, Observation, PlannerInput, Stays, Ties
from protocol.messages.plan import Network


def table(kind, rows):
    return kind.of(*zip(*rows, strict=True))


def network_of(stations, packet_size=10, link_cost=0.1):
    cost = np.full((stations, stations), link_cost)
    np.fill_diagonal(cost, 0)
    return Network(packet_size, 1.0, cost, np.full((stations, stations), np.inf))


def input_of(users, size, slots, demand=(), encounters=(), ties=(), stays=None, capacity=0, given=False):
    stays = [(user, user % len(slots), 1) for user in range(users)] if stays is None else stays
    return PlannerInput(
        Observation(given, 1.0 if given else 100.0, 1.0 if given else 1000.0),
        0.0,
        np.array(size, np.int64),
        np.full(users, capacity, np.int64),
        np.array(slots, np.int64),
        table(Demand, demand),
        table(Encounters, encounters),
        table(Ties, ties),
        table(Stays, stays),
        Holdings.of(),
        Holdings.of(),
    )


def random_input(seed, users=30, contents=80, stations=3, requests=1500):
    rng = np.random.default_rng(seed)
    user = rng.integers(0, users, requests)
    content = (rng.zipf(1.3, requests) + user % 3 * 20) % contents
    demand = zip(user, content, -100 * rng.random(requests), np.ones(requests), strict=True)
    pairs = rng.integers(0, users, (8 * users, 2))
    encounters = [(a, b, seconds) for (u, v), seconds in zip(pairs, 90 * rng.random(len(pairs)), strict=True)
                  for a, b in ((u, v), (v, u))]  # fmt: skip
    ties = [(a, b, 1 + (u + v) % 2) for u, v in pairs[:users] for a, b in ((u, v), (v, u))]
    stays = [(u, rng.integers(stations), rng.random()) for u in range(users) for _ in range(5)]
    size = rng.integers(1, 60, contents)
    return input_of(users, size, [25] * stations, list(demand), encounters, ties, stays, capacity=70)


def shuffled(planner_input, seed=0):
    rng = np.random.default_rng(seed)
    names = ("demand", "encounters", "ties", "stays", "device_cached", "station_cached")
    tables = {name: getattr(planner_input, name) for name in names}
    return replace(
        planner_input, **{name: rows.take(rng.permutation(len(rows))) for name, rows in tables.items()}
    )


def log_input(users, contents, user, content, slots=20, capacity=100):
    """One request after another, for contents of one packet."""
    planner_input = input_of(users, [10] * contents, [slots] * 3, capacity=capacity)
    time = np.linspace(-100, 0, len(user), endpoint=False)
    return replace(planner_input, demand=Demand.of(user, content, time, np.ones(len(user))))
