"""Problems (11) and (23) written out from the paper with dense arrays, and their optima."""

from itertools import product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import lil_array


def dense_devices(model, holdings):
    cached = np.zeros(model.rate.shape, int)
    np.add.at(cached, (holdings.holder, holdings.content), 1)
    return cached


def dense_routes(stored, routes):
    """φ[source, station, content]."""
    taken = np.zeros((len(stored), *stored.shape), int)
    np.add.at(taken, (routes.source, routes.station, routes.content), routes.packets)
    return taken


def device_traffic(model, cached):
    """(10) and (11a), for one x or a stack of them."""
    load, sharing = model.rate.toarray() * model.size, model.sharing.toarray()
    return (cached * (load + sharing @ ((1 - cached) * load))).sum(axis=(-2, -1))


def arrivals(model, cached):
    missed = model.rate.toarray() * (1 - cached) * (1 - model.sharing.toarray().T @ cached)
    return model.association.T @ np.maximum(missed, 0)


def packet_traffic(model, cached):
    return arrivals(model, cached) * model.size / model.packets


def station_cost(model, traffic, stored, taken):
    """(23a), after checking (23b) to (23h)."""
    network, missing = model.network, model.packets - stored - taken.sum(axis=0)
    load = (taken * traffic).sum(axis=2)
    assert (stored.sum(axis=1) <= model.station_slots).all()
    assert (load <= network.link_capacity * (1 + 1e-9)).all()
    assert (taken <= stored[:, None]).all()
    assert not load.trace() and not taken.trace().any()
    assert min(stored.min(), taken.min(), missing.min()) >= 0
    return network.backhaul_cost * (missing * traffic).sum() + (network.link_cost * load).sum()


def checked_cost(model, placement):
    """(23a) of a placement, after checking the constraints of both levels."""
    cached = dense_devices(model, placement.devices)
    assert cached.max() <= 1 and (cached @ model.size <= model.device_capacity).all()
    taken = dense_routes(placement.stored, placement.routes)
    return station_cost(model, packet_traffic(model, cached), placement.stored, taken)


def best_device_traffic(model):
    """By trying every x."""
    return device_traffic(model, np.array(list(product(*_full_caches(model))))).max()


def least_cost(model, traffic):
    """The optimum of (23)."""
    if np.isinf(model.network.link_capacity).all():
        return least_unlimited_cost(model, traffic)
    return highs_station_cost(model, traffic, integer=True)


def least_joint_cost(model):
    """The least (23a) over every x and y."""
    return min(least_cost(model, packet_traffic(model, np.array(x))) for x in product(*_full_caches(model)))


def _full_caches(model):
    """For each device, the rows of x to which no content can be added. Holding less never helps."""
    rows = np.array(list(product((0, 1), repeat=len(model.size))))
    smallest_absent = np.where(rows, np.inf, model.size).min(axis=1)
    free = model.device_capacity[:, None] - rows @ model.size
    return [rows[(room >= 0) & (room < smallest_absent)] for room in free]


def least_unlimited_cost(model, traffic):
    """By trying every y, with links unlimited. Contents are combined by the slots that they use."""
    network, slots = model.network, model.station_slots
    cheapest = {(0,) * len(slots): 0.0}
    for packets, asked in zip(model.packets, traffic.T, strict=True):
        combined = {}
        for stored in product(range(packets + 1), repeat=len(slots)):
            if network.survive and any(stored) and sum(stored) - max(stored) < packets:
                continue
            offers = [
                [*np.repeat(costs, stored), *[network.backhaul_cost] * packets]
                for costs in network.link_cost.T
            ]
            cost = asked @ np.sort(offers)[:, :packets].sum(axis=1)
            for used, before in cheapest.items():
                total = tuple(map(sum, zip(used, stored, strict=True)))
                if all(map(int.__le__, total, slots.tolist())):
                    combined[total] = min(combined.get(total, np.inf), before + cost)
        cheapest = combined
    return min(cheapest.values())


class _Program:
    def __init__(self):
        self.cost, self.upper, self.rows = [], [], []

    def variable(self, cost, upper):
        self.cost.append(cost)
        self.upper.append(upper)
        return len(self.cost) - 1

    def at_most(self, terms, limit):
        self.rows.append((terms, limit))

    def minimum(self, integer):
        matrix = lil_array((len(self.rows), len(self.cost)))
        for row, (terms, _) in enumerate(self.rows):
            for column, value in terms:
                matrix[row, column] = value
        limits = LinearConstraint(matrix.tocsr(), ub=[limit for _, limit in self.rows])
        options = {"mip_rel_gap": 1e-9}
        return milp(
            self.cost, integrality=integer, bounds=Bounds(0, self.upper), constraints=limits, options=options
        ).fun


def highs_station_cost(model, traffic, integer):
    """The optimum of (23), or of its linear relaxation."""
    network, program, stations = model.network, _Program(), range(len(traffic))
    caches, links = [[] for _ in stations], {pair: [] for pair in product(stations, repeat=2)}
    for packets, asked in zip(model.packets, traffic.T, strict=True):
        stored = [program.variable(0, packets) for _ in stations]
        cached = program.variable(0, 1)
        for n in stations:
            caches[n].append((stored[n], 1))
            gathered = [stored[n], program.variable(network.backhaul_cost * asked[n], packets)]
            for k in set(stations) - {n}:
                gathered.append(program.variable(network.link_cost[k, n] * asked[n], packets))
                program.at_most([(gathered[-1], 1), (stored[k], -1)], 0)
                links[k, n].append((gathered[-1], asked[n]))
            program.at_most([(variable, -1) for variable in gathered], -packets)
            if network.survive:
                program.at_most([(stored[n], 1), (cached, -packets)], 0)
                program.at_most([(cached, packets), *((stored[k], -1) for k in set(stations) - {n})], 0)
    for terms, slots in zip(caches, model.station_slots, strict=True):
        program.at_most(terms, slots)
    for pair, terms in links.items():
        program.at_most(terms, network.link_capacity[pair])
    return program.minimum(integer)


def highs_device_traffic(model, integer):
    """The optimum of (12), or of its linear relaxation."""
    load, program = model.rate.toarray() * model.size, _Program()
    x = [[program.variable(-value, 1) for value in row] for row in load]
    for row, room in zip(x, model.device_capacity, strict=True):
        program.at_most(list(zip(row, model.size, strict=True)), room)
    for (u, v), chance in model.sharing.todok().items():
        for content in np.flatnonzero(load[v]):
            z = program.variable(-chance * load[v, content], 1)
            program.at_most([(z, 1), (x[u][content], -1)], 0)
            program.at_most([(z, 1), (x[v][content], 1)], 1)
    return -program.minimum(integer)
