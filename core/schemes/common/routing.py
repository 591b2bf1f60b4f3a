"""Where each base station takes the packets that it lacks: φ for a given y."""

import numpy as np
from msgspec.structs import replace
from scipy.sparse import csr_array

from core.model.sparse import row_numbers
from core.schemes.common.metrics import link_load
from core.schemes.common.policy import StationProblem
from protocol.messages.plan import Network, Routes
from protocol.tables import IntArray

HEADROOM = 1 - 1e-12
"""The share of a link that plans fill, so that a load summed in another order still fits."""

_NO_DEMAND = 1e-100  # a rate that gets routes, and loads no link


def cheapest_first(network: Network, stored: IntArray, missing: IntArray) -> Routes:
    """Gather `missing[station, content]` packets from the cheapest peers, whatever the links' load."""
    peers = [network.neighbors(station) for station in range(len(stored))]
    holder, held = np.nonzero(stored)
    if not len(held) or not missing.any():
        return Routes.of()
    # Each station's sources in order, padded with a source that holds nothing.
    ranked = np.full((len(peers), max(map(len, peers))), len(peers))
    for row, sources in zip(ranked, peers, strict=True):
        row[: len(sources)] = sources
    offers = csr_array((stored[holder, held], (holder, held)), (len(peers) + 1, stored.shape[1]))
    needs, parts = missing.copy(), [Routes.of()]
    for source in ranked.T:  # all stations at once ask their next peer
        offered = offers[source]
        station, content = row_numbers(offered), offered.indices
        taken = np.minimum(needs[station, content], offered.data)
        used = np.flatnonzero(taken > 0)
        station, content, taken = station[used], content[used], taken[used]
        needs[station, content] -= taken
        parts.append(Routes.of(station, content, source[station], taken))
    routes = Routes.join(parts)
    return routes.take(np.argsort(routes.station, kind="stable"))


def route(problem: StationProblem, stored: IntArray) -> Routes:
    """Routes within (23c) for the pairs with demand. They are optimal unless a link fills up."""
    missing = (problem.packets - stored) * (problem.traffic > 0)
    routes = cheapest_first(problem.network, stored, missing)
    room = problem.network.link_capacity * HEADROOM
    crowded = (link_load(problem, routes) > room).sum(axis=0) > 0
    if not crowded.any():
        return routes
    from core.schemes.common.full_links import share_links  # only this case needs numba

    offers, parts = csr_array(stored), [routes.take(~crowded[routes.station])]
    for station in np.flatnonzero(crowded).tolist():
        parts.append(share_links(problem, offers, station, missing[station], room[:, station]))
    return Routes.join(parts)


def cover_idle_pairs(problem: StationProblem, stored: IntArray, routes: Routes) -> Routes:
    """Add routes for the pairs with no demand in the model, where a later request may still arrive.

    They get the room that the other routes leave on the links, as if each had the mean demand of all pairs.
    """
    idle, network = problem.traffic == 0, problem.network
    routes = routes.take(~idle[routes.station, routes.content] & (routes.packets > 0))
    room = np.maximum(network.link_capacity - link_load(problem, routes), 0)
    assumed = idle * (problem.arrivals.sum() / max(idle.size, 1) or _NO_DEMAND)
    rest = StationProblem(assumed, problem.size, problem.slots, replace(network, link_capacity=room))
    return Routes.join([routes, route(rest, stored)])
