"""Where each base station takes the packets that it lacks: φ for a given y."""

import numpy as np

from core.schemes.common.packing import take_units
from core.schemes.common.policy import StationProblem
from core.schemes.metrics import from_origin, link_load
from protocol.messages.plan import Network, Routes
from protocol.tables import FloatArray, IntArray

HEADROOM = 1 - 1e-12
"""The share of a link that plans fill, so that a load summed in another order still fits."""


def cheapest_first(network: Network, stored: IntArray, missing: IntArray) -> Routes:
    """Gather `missing[station, content]` packets from the cheapest peers, whatever the links' load."""
    held = [np.flatnonzero(row) for row in stored]
    parts = [Routes.of()]
    for station, needs in enumerate(missing.copy()):
        for source in network.neighbors(station):
            contents = held[source]
            taken = np.minimum(needs[contents], stored[source, contents])
            needs[contents] -= taken
            parts.append(_link_routes(source, station, contents, taken))
    return Routes.join(parts)


def route(problem: StationProblem, stored: IntArray) -> Routes:
    """Routes within (23c) for the pairs with demand. They are optimal unless a link fills up."""
    missing = (problem.packets - stored) * (problem.traffic > 0)
    routes = cheapest_first(problem.network, stored, missing)
    overloaded = link_load(problem, routes) > problem.network.link_capacity * HEADROOM
    crowded = overloaded.sum(axis=0) > 0
    parts = [routes.take(~crowded[routes.station])]
    for station in np.flatnonzero(crowded).tolist():
        parts += _share_links(problem, stored, station, missing[station])
    return Routes.join(parts)


def _share_links(problem: StationProblem, stored: IntArray, station: int, needs: IntArray) -> list[Routes]:
    """Fill the links into one station, the cheapest first.

    A byte saves the same on a link whatever its content, so a link goes first to the packets that no
    dearer link could bring.
    """
    sources = problem.network.neighbors(station)
    later = stored[sources].sum(axis=0)
    parts = []
    for source in sources:
        later -= stored[source]
        contents = np.flatnonzero((stored[source] > 0) & (needs > 0))
        contents = contents[np.argsort(-problem.traffic[station, contents], kind="stable")]
        traffic: FloatArray = problem.traffic[station, contents]
        offered = np.minimum(needs[contents], stored[source, contents])
        only_here = np.clip(needs[contents] - later[contents], 0, offered)
        room = problem.network.link_capacity[source, station] * HEADROOM
        taken = take_units(np.tile(traffic, 2), np.concatenate([only_here, offered - only_here]), room)
        taken = taken.reshape(2, -1).sum(axis=0)
        needs[contents] -= taken
        parts.append(_link_routes(source, station, contents, taken))
    return parts


def cover_idle_pairs(problem: StationProblem, stored: IntArray, routes: Routes) -> Routes:
    """Add routes for the pairs with no demand in the model, where a later request may still arrive."""
    idle = problem.traffic == 0
    routes = routes.take(~idle[routes.station, routes.content] & (routes.packets > 0))
    missing = from_origin(problem, stored, routes) * idle
    return Routes.join([routes, cheapest_first(problem.network, stored, missing)])


def _link_routes(source: int, station: int, contents: IntArray, packets: IntArray) -> Routes:
    used = packets > 0
    count = int(used.sum())
    return Routes.of(np.full(count, station), contents[used], np.full(count, source), packets[used])
