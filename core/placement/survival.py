"""`survive = 1`: every cached content stays decodable with any one base station down."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from core.placement.metrics import from_origin, station_cost
from core.placement.packing import descending, take_prefix
from core.placement.policy import Job, StationPlan, StationProblem
from core.placement.routing import route
from protocol.plan import Routes
from protocol.tables import FloatArray, IntArray

MOST_ROOM = 1.5
"""Packets that survival does not need are added only up to this many times the contents' own in all."""

_EXTRA_SHARES = (0.0, 0.03, 0.07, 0.12, 0.18, 0.25, 0.33, 0.45, 0.6)


def survival_notes(problem: StationProblem, stored: IntArray) -> tuple[str, ...]:
    """What survival costs in room."""
    own = problem.packets[stored.any(axis=0)].sum()
    if own == 0:
        return ("no content with demand fits in the base stations with its parity",)
    ratio = float(stored.sum() / own)
    note = (
        f"to survive the loss of a base station, the cached contents take {ratio:.2f} times their own packets"
    )
    coarse = ratio > MOST_ROOM and int(np.count_nonzero(problem.slots)) > 2
    return (note + "; a smaller network.packet_size or more even caches would lower that" * coarse,)


def least_parity(problem: StationProblem) -> IntArray:
    """The fewest packets beyond K that let each content lose a station: one even share of it."""
    return -(-problem.packets // max(1, int(np.count_nonzero(problem.slots)) - 1))


def spread_by_cost(problem: StationProblem, job: Job) -> StationPlan:
    """Spread the contents that save most for each slot, and give the busiest stations more of the best.

    More packets in a station never spoil survival. They spare the links, and compete with further
    contents for room, so several divisions of the room are tried.
    """
    if np.count_nonzero(problem.slots) < 2:
        stored = np.zeros(problem.arrivals.shape, np.int64)
        return StationPlan(stored, bound=station_cost(problem, stored, Routes.of()))
    packets = problem.packets
    worth = problem.traffic.sum(axis=0) * packets / np.maximum(packets + least_parity(problem), 1)
    best, least = None, np.inf
    for done, share in enumerate(_EXTRA_SHARES):
        job.progress("spreading packets and parity", done / len(_EXTRA_SHARES))
        stored = spread_in_order(problem, worth, problem.slots - (problem.slots * share).astype(np.int64))
        _add_local_packets(problem, stored)
        routes = route(problem, stored)
        cost = station_cost(problem, stored, routes)
        if cost < least:
            best, least = StationPlan(stored, routes), cost
        if cost > 1.01 * least or job.expired:
            break
    assert best is not None
    return replace(best, bound=survival_bound(problem))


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
    The best fractional y of a cached content then has K / j packets in each of the j + 1 stations that
    gain most, or else K in each that gains more than the price.
    """
    network, packets, count = problem.network, problem.packets, len(problem.slots)
    usable = (network.link_capacity > 0) & (problem.slots > 0)[:, None] & ~np.eye(count, dtype=bool)
    fetch = np.where(usable, network.link_cost, np.inf).min(axis=0, initial=network.backhaul_cost)
    uncached = network.backhaul_cost * problem.traffic.sum(axis=0)
    remote = fetch @ problem.traffic
    local = -np.sort(-(fetch[:, None] * problem.traffic)[problem.slots > 0], axis=0)
    summed, holders = np.cumsum(local, axis=0)[1:], np.arange(2, len(local) + 1)[:, None]
    room = float(problem.slots.sum())

    def bound(price: float) -> float:
        profit = summed - price * holders
        most = np.maximum(profit, profit / (holders - 1)).max(axis=0, initial=-np.inf)
        return float(np.minimum(uncached, remote - most) @ packets - price * room)

    top = float(uncached.max(initial=0))
    if top == 0:
        return 0.0
    best = minimize_scalar(lambda power: -bound(top * 2**power), bounds=(-40, 0), options={"xatol": 1e-3})
    return max(0.0, max(-float(best.fun), bound(0.0)) - 1e-12 * float(uncached @ packets))


def spread_in_order(problem: StationProblem, worth: FloatArray, slots: IntArray | None = None) -> IntArray:
    """y for the contents of most worth that fit, each in the least room that survives a loss.

    With K + t packets and at most t in a station, any one station can go. A content that cannot be
    spread so is not stored at all.
    """
    stored = np.zeros(problem.arrivals.shape, np.int64)
    free = (problem.slots if slots is None else slots).tolist()
    order = descending(worth)
    spare = sum(free) - max(free)
    for content, packets in zip(order.tolist(), problem.packets[order].tolist(), strict=True):
        if packets > spare:
            continue
        share = _least_share(packets, free)
        unplaced = packets + share
        for station in _preferred(problem.traffic[:, content].tolist(), free):
            count = min(share, free[station], unplaced)
            stored[station, content] = count
            free[station] -= count
            unplaced -= count
            if not unplaced:
                break
        spare = sum(free) - max(free)
    return stored


def _least_share(packets: int, free: list[int]) -> int:
    """The least t for which K + t packets fit with at most t in a station.

    With the roomiest station left out, the others must take K at t each.
    """
    others = sorted(free)[:-1]
    for filled, room in enumerate(others):
        share = -(-packets // (len(others) - filled))
        if share <= room:
            return share
        packets -= room
    raise AssertionError("the caller has checked that the content fits")


def _preferred(traffic: list[float], free: list[int]) -> list[int]:
    """The stations that ask most go first, less so as they fill up, since the last contents need all."""
    base = sum(traffic) / len(traffic)
    return sorted(range(len(free)), key=lambda station: -(traffic[station] + base) * free[station] ** 4)
