"""Models to plan, built without the code under test."""

import numpy as np
from scipy.sparse import csr_array

from core.model.model import Model
from core.schemes import solve as solving
from core.schemes.common.metrics import metrics, station_problem
from core.schemes.common.policy import SchemeJob, StationProblem
from core.settings import PlanSettings
from protocol.messages.plan import Network
from protocol.progress import silent

PACKET = 100


def settings(scheme="optimized", seed=1, **planner):
    return PlanSettings(scheme=scheme, seed=seed, planner=planner)


def solve(model, chosen, progress=silent, devices=None):
    return solving.solve(model, SchemeJob.start(chosen, progress, devices))


def columns(placement):
    parts = (*placement.devices.columns(), placement.stored, *placement.routes.columns())
    return [part.tolist() for part in parts]


def network(count, cost=0.1, capacity=np.inf, survive=0, backhaul=1.0):
    cost, capacity = (np.broadcast_to(value, (count, count)).astype(float) for value in (cost, capacity))
    np.fill_diagonal(cost, 0)
    np.fill_diagonal(capacity, np.inf)
    return Network(PACKET, backhaul, cost, capacity, survive)


def problem(arrivals, packets, slots, **links):
    """Contents of whole packets."""
    size = np.array(packets) * PACKET
    return StationProblem(np.array(arrivals, float), size, np.array(slots), network(len(slots), **links))


def model(size, rate, room, sharing=None, slots=(0,), association=None, **links):
    users = len(rate)
    return Model(
        np.array(size),
        csr_array(np.array(rate, float)),
        csr_array(np.zeros((users, users)) if sharing is None else np.array(sharing, float)),
        np.full((users, len(slots)), 1 / len(slots)) if association is None else np.array(association, float),
        np.array(room),
        np.array(slots),
        network(len(slots), **links),
    )


def tiny(seed, users=None, stations=None, **changes):
    """Small enough for brute force, with unequal caches, and links that may be full, absent or too dear."""
    random = np.random.default_rng(seed)
    users, stations, contents = users or random.integers(2, 4), stations or random.integers(2, 4), 3
    sharing = random.random((users, users)) * (1 - np.eye(users))
    parts = {
        "size": random.integers(1, 3 * PACKET, contents),
        "rate": random.integers(0, 4, (users, contents)) * random.random((users, contents)),
        "room": random.integers(0, 3 * PACKET, users),
        "sharing": sharing / np.maximum(1, sharing.sum(axis=0)),
        "slots": random.integers(0, 5, stations),
        "association": random.dirichlet(np.full(stations, 0.5), users),
        "cost": random.choice([0, 0.1, 0.3, 0.7, 2.5], (stations, stations)),
        "backhaul": random.choice([1.0, 2.0]),
        "capacity": random.choice([0, 30, 100, np.inf], (stations, stations)) if seed % 2 else np.inf,
    }
    return model(**parts | changes)


def town(seed, users=60, contents=200, stations=5, device_cache=0.01, bs_cache=0.05, link_share=0, **links):
    """Zipf demand that differs from cell to cell, Pareto sizes, and sharing between nearby users."""
    random = np.random.default_rng(seed)
    size = np.minimum((random.pareto(1.5, contents) + 1) * 4 * PACKET, 200 * PACKET).astype(np.int64)
    popularity, home = (np.arange(contents) + 2.5) ** -0.8, np.arange(users) * stations // users
    taste = np.array([popularity + np.roll(popularity, cell * contents // stations) for cell in home])
    rate = random.poisson(taste / taste.sum(axis=1)[:, None] * random.lognormal(4, 1, (users, 1))) / 1000
    apart = np.abs(np.subtract.outer(np.arange(users), np.arange(users)))
    sharing = random.random((users, users)) * ((apart > 0) & (apart < 4))
    association = (
        0.75 * np.eye(stations)[home] + 0.25 * np.eye(stations)[random.integers(stations, size=users)]
    )
    return model(
        size,
        rate,
        np.full(users, int(size.sum() * device_cache)),
        0.6 * sharing / sharing.sum(axis=0),
        np.full(stations, int(size.sum() * bs_cache) // PACKET),
        association,
        cost=random.uniform(0.05, 0.2, (stations, stations)),
        capacity=link_share * (rate @ size).sum() / stations**2 or np.inf,
        **links,
    )


def predict(world, placement):
    return metrics(world, station_problem(world, placement.devices), placement)
