"""Algorithm 3: the heuristic for problem (23), where links are limited."""

import numpy as np

from core.schemes.common.metrics import link_load
from core.schemes.common.policy import Job, StationPlan, StationProblem
from core.schemes.common.routing import cheapest_first
from core.schemes.common.survival import spread_in_order
from core.schemes.paper.algorithm2 import packet_cost, place_unlimited
from protocol.messages.plan import Routes
from protocol.tables import FloatArray, IdArray


def place_stations(problem: StationProblem, job: Job, printed: bool = False) -> StationPlan:
    """The station policy `paper`."""
    job.progress("Algorithms 2 and 3", 0)
    if problem.network.survive:
        stored = spread_in_order(problem, packet_cost(problem) * (problem.packets if printed else 1))
        routes = cheapest_first(problem.network, stored, problem.packets - stored)
    else:
        stored, routes = place_unlimited(problem, printed)  # line 2
    return StationPlan(stored, limit_links(problem, routes))


def place_stations_as_printed(problem: StationProblem, job: Job) -> StationPlan:
    """The station policy `paper-printed`, which keeps the misprint in line 3 of Algorithm 2."""
    return place_stations(problem, job, printed=True)


def limit_links(problem: StationProblem, routes: Routes) -> Routes:
    """Lines 3-11. The origin gives what a link no longer carries (line 10)."""
    capacity = problem.network.link_capacity
    arrivals = problem.arrivals[routes.station, routes.content]
    traffic = problem.traffic[routes.station, routes.content]
    packets = routes.packets.copy()
    link = routes.source * len(capacity) + routes.station
    by_link = np.argsort(link, kind="stable")
    starts = np.searchsorted(link[by_link], np.arange(capacity.size + 1))
    for overloaded in np.flatnonzero(link_load(problem, routes) > capacity):  # lines 3 and 4
        rows = by_link[starts[overloaded] : starts[overloaded + 1]]
        packets[rows] = _drop_packets(packets[rows], arrivals[rows], traffic[rows], capacity.flat[overloaded])
    return Routes(routes.station, routes.content, routes.source, packets).take(packets > 0)


def _drop_packets(packets: IdArray, arrivals: FloatArray, traffic: FloatArray, capacity: float) -> IdArray:
    """Lines 5-9 for one link, given φ, θ and θ·B0 of each content on it."""
    packets = np.where(traffic > capacity, 0, packets)  # line 5
    # Line 7 takes a packet from the content with the least φ·θ. That content is then still the least, so
    # it loses all its packets before the next loses any. It is the same to keep the greatest that fit.
    loaded = np.flatnonzero(packets * traffic > 0)
    order = loaded[np.argsort((packets * arrivals)[loaded], kind="stable")][::-1]
    load = packets[order] * traffic[order]
    room = capacity - np.concatenate([[0], np.cumsum(load)])[:-1]
    packets[order] = np.where(load <= room, packets[order], np.maximum(room, 0) // traffic[order])
    return packets
