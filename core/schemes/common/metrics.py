"""What a placement achieves in the model: (11a), (22), (23a) and the four metrics of Sec. IV-B."""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from core.model.model import Model
from core.schemes.common.policy import StationProblem
from protocol.messages.lists import Holdings
from protocol.messages.plan import Metrics, Network, Placement, Routes
from protocol.tables import FloatArray, IdArray, IntArray

_PRODUCT_ENTRIES = 4_000_000  # bounds the memory that `arrivals` takes


def arrivals(model: Model, devices: Holdings) -> FloatArray:
    """θ[station, content] of (21) and (22): the requests that neither the device nor its peer serves."""
    cached = csr_array((np.ones(len(devices)), (devices.holder, devices.content)), model.rate.shape)
    missed = model.rate - model.rate.multiply(cached)
    providers = csr_array(model.sharing.T)
    # The matrix of what every user's peers hold would be too large, so it is made for some users at a time.
    entries = np.cumsum((providers > 0) @ np.diff(cached.indptr).astype(float))
    cuts = np.flatnonzero(np.diff(entries // _PRODUCT_ENTRIES)) + 1
    left = np.zeros((len(model.size), len(model.station_slots)))
    for first, last in pairwise((0, *cuts, len(entries))):
        asked = missed[first:last]
        unserved = asked - asked.multiply(providers[first:last] @ cached)
        left += unserved.T @ model.association[first:last]
    return np.ascontiguousarray(np.maximum(left.T, 0))


def station_problem(model: Model, devices: Holdings) -> StationProblem:
    return StationProblem(arrivals(model, devices), model.size, model.station_slots, model.network)


def requested_traffic(model: Model) -> float:
    return float((model.rate @ model.size).sum())


def device_traffic(model: Model, problem: StationProblem) -> float:
    """(11a), in bytes a second: what is requested and does not reach a base station."""
    requested = requested_traffic(model)
    served = requested - float((problem.arrivals @ model.size).sum())
    return served if served > 1e-12 * requested else 0.0


def from_origin(problem: StationProblem, stored: IntArray | IdArray, routes: Routes) -> IntArray:
    """h[station, content], by (24)."""
    pairs = np.ravel_multi_index((routes.station, routes.content), stored.shape)
    from_peers = np.bincount(pairs, routes.packets, stored.size).astype(np.int64)
    return problem.packets - stored - from_peers.reshape(stored.shape)


def link_load(problem: StationProblem, routes: Routes) -> FloatArray:
    """The left side of (23c), [from, to], in bytes a second."""
    count = len(problem.slots)
    load = routes.packets * problem.traffic[routes.station, routes.content]
    return (
        np.bincount(routes.source * count + routes.station, load, count**2)
        .astype(float)
        .reshape(count, count)
    )


def link_utilization(network: Network, load: FloatArray) -> float:
    """The mean of load / capacity over the directed BS-BS links, for `load[from, to]` in bytes a second.

    A link of capacity 0 does not exist. An unlimited link does, and counts as idle.
    """
    exists = (network.link_capacity > 0) & ~np.eye(len(load), dtype=bool)
    return float(np.mean(load[exists] / network.link_capacity[exists])) if exists.any() else 0.0


def uncached_cost(problem: StationProblem) -> float:
    """(23a) with empty base stations."""
    return problem.network.backhaul_cost * float((problem.arrivals @ problem.size).sum())


def station_cost(problem: StationProblem, stored: IntArray | IdArray, routes: Routes) -> float:
    """(23a)."""
    backhaul = (from_origin(problem, stored, routes) * problem.traffic).sum()
    network = problem.network
    return float(network.backhaul_cost * backhaul + (network.link_cost * link_load(problem, routes)).sum())


def metrics(model: Model, problem: StationProblem, placement: Placement) -> Metrics:
    """The four metrics, given the `station_problem` of the placement's devices."""
    requested = requested_traffic(model)
    if requested == 0:
        return Metrics(0.0, 0.0, 0.0, 0.0)
    network = model.network
    missing = from_origin(problem, placement.stored, placement.routes)
    cost = station_cost(problem, placement.stored, placement.routes)
    return Metrics(
        traffic_offload=_rest((missing * problem.traffic).sum() / requested),
        supported_requests=_rest(problem.arrivals[missing > 0].sum() / model.rate.sum()),
        cost_reduction=_rest(cost / (network.backhaul_cost * requested)),
        link_utilization=link_utilization(network, link_load(problem, placement.routes)),
    )


def _rest(share: float) -> float:
    """1 - share, without the rounding error that would print an empty plan as -0.0%."""
    return round(1 - float(share), 12) + 0.0
