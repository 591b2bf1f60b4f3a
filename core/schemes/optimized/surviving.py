"""The `optimized` stations under `survive = 1`, and a bound for that problem."""

import numpy as np
from scipy.optimize import minimize_scalar

from core.schemes.common.metrics import from_origin, station_cost
from core.schemes.common.packing import descending, take_prefix
from core.schemes.common.policy import Job, StationPlan, StationProblem
from core.schemes.common.routing import route
from core.schemes.common.survival import MOST_ROOM, least_parity, spread_in_order
from protocol.messages.plan import Routes
from protocol.tables import FloatArray, IntArray

EXTRA_SHARES = (0.0, 0.03, 0.07, 0.12, 0.18, 0.25, 0.33, 0.45, 0.6)
"""Shares of the room to keep for packets that survival does not need."""

_PAST_THE_BEST = 1.01  # the cost tends to fall and then rise with that share, so such a rise ends the search


def spread_by_cost(problem: StationProblem, job: Job, extra_shares: tuple[float, ...]) -> StationPlan:
    """Spread the contents that save most for each slot, and give the busiest stations more of the best.

    More packets in a station never spoil survival. They spare the links, and compete with further
    contents for room, so several divisions of the room are tried.
    """
    if np.count_nonzero(problem.slots) < 2:
        return StationPlan(np.zeros(problem.arrivals.shape, np.int64), Routes.of())
    packets = problem.packets
    worth = problem.traffic.sum(axis=0) * packets / np.maximum(packets + least_parity(problem), 1)
    best, least = None, np.inf
    for done, share in enumerate(extra_shares):
        job.progress("spreading packets and parity", done / len(extra_shares))
        stored = spread_in_order(problem, worth, problem.slots - (problem.slots * share).astype(np.int64))
        _add_local_packets(problem, stored)
        routes = route(problem, stored)
        cost = station_cost(problem, stored, routes)
        if cost < least:
            best, least = StationPlan(stored, routes), cost
        if cost > _PAST_THE_BEST * least or job.expired:
            break
    assert best is not None
    return best


def _add_local_packets(problem: StationProblem, stored: IntArray) -> None:
    """Fill free slots with packets of cached contents, those that cost their station most to fetch first."""
    cached, network = stored.any(axis=0), problem.network
    routes = route(problem, stored)
    missing = from_origin(problem, stored, routes) * cached
    station, content = np.nonzero(missing)
    price = np.append(
        np.full(len(station), network.backhaul_cost), network.link_cost[routes.source, routes.station]
    )
    units: IntArray = np.append(missing[station, content], routes.packets)
    station, content = np.append(station, routes.station), np.append(content, routes.content)
    order = descending(price * problem.traffic[station, content])
    station, content, units = station[order], content[order], units[order]
    for holder, free in enumerate((problem.slots - stored.sum(axis=1)).tolist()):
        units[station == holder] = take_prefix(units[station == holder], free)
    allowed = int(MOST_ROOM * problem.packets[cached].sum() - stored.sum())
    np.add.at(stored, (station, content), take_prefix(units, allowed))


def survival_bound(problem: StationProblem) -> float:
    """A lower bound on (23a) for plans that survive, with all slots pooled at one price.

    A packet that is not local is taken to come over its station's cheapest link, whatever the load.
    """
    network, packets, count = problem.network, problem.packets, len(problem.slots)
    if np.count_nonzero(problem.slots) < 2:  # nothing can be cached
        return station_cost(problem, np.zeros(problem.arrivals.shape, np.int64), Routes.of())
    usable = (network.link_capacity > 0) & (problem.slots > 0)[:, None] & ~np.eye(count, dtype=bool)
    fetch = np.where(usable, network.link_cost, np.inf).min(axis=0, initial=network.backhaul_cost)
    uncached = network.backhaul_cost * problem.traffic.sum(axis=0) * packets
    remote = fetch @ problem.traffic * packets
    local = -np.sort(-(fetch[:, None] * problem.traffic)[problem.slots > 0], axis=0)
    saved, slots = _best_spreads(local, packets, least_parity(problem))
    cached, room = remote - saved, float(problem.slots.sum())

    def bound(price: float) -> float:
        return float(np.minimum(uncached, (cached + price * slots).min(axis=0)).sum() - price * room)

    top = float((uncached / packets).max(initial=0))
    best = minimize_scalar(lambda power: -bound(top * 2**power), bounds=(-40, 0), options={"xatol": 1e-3})
    # The last term outweighs the rounding errors of the others.
    return max(0.0, max(-float(best.fun), bound(0.0)) - 1e-12 * float(uncached.sum()))


def _best_spreads(local: FloatArray, packets: IntArray, least: IntArray) -> tuple[FloatArray, IntArray]:
    """The saving and the slots, [way, content], of every way to survive that is best at some price.

    `local` is what a packet saves in each station, the most first. A way is either whole copies in the
    first few, or K + t packets at t each. The saving is concave in t, with corners at K / j.
    """
    summed, contents = np.cumsum(local, axis=0), np.arange(len(packets))
    others = np.arange(1, len(local))[:, None]
    share = np.maximum(np.vstack([packets // others, -(-packets // others)]), least)
    full, rest = np.divmod(packets + share, share)
    spread = share * summed[full - 1, contents] + rest * local[np.minimum(full, len(local) - 1), contents]
    return np.vstack([spread, packets * summed[1:]]), np.vstack([packets + share, packets * (others + 1)])
