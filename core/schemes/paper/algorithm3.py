"""Algorithm 3: the heuristic for problem (23), where links are limited."""

import numpy as np

from core.schemes.metrics import link_load
from core.schemes.paper.algorithm2 import packet_cost, place_unlimited
from core.schemes.policy import Job, StationPlan, StationProblem
from core.schemes.routing import cheapest_first
from core.schemes.survival import spread_in_order
from protocol.messages.plan import Routes
from protocol.tables import FloatArray, IdArray


def place_stations(problem: StationProblem, job: Job) -> StationPlan:
    job.progress("Algorithms 2 and 3", 0)
    if problem.network.survive:
        stored = spread_in_order(problem, problem.packets * packet_cost(problem))
        routes = cheapest_first(problem.network, stored, problem.packets - stored)
    else:
        stored, routes = place_unlimited(problem)  # line 2
    return StationPlan(stored, limit_links(problem, routes))


def limit_links(problem: StationProblem, routes: Routes) -> Routes:
    """Lines 3-11. The origin gives what a link no longer carries (line 10)."""
    capacity = problem.network.link_capacity
    traffic = problem.traffic[routes.station, routes.content]
    packets = routes.packets.copy()
    link = routes.source * len(capacity) + routes.station
    by_link = np.argsort(link, kind="stable")
    starts = np.searchsorted(link[by_link], np.arange(capacity.size + 1))
    for overloaded in np.flatnonzero(link_load(problem, routes) > capacity):  # lines 3 and 4
        rows = by_link[starts[overloaded] : starts[overloaded + 1]]
        packets[rows] = _shed(packets[rows], traffic[rows], capacity.flat[overloaded])
    return Routes(routes.station, routes.content, routes.source, packets).take(packets > 0)


def _shed(packets: IdArray, traffic: FloatArray, capacity: float) -> IdArray:
    """Lines 5-9 for one link."""
    packets = np.where(traffic > capacity, 0, packets)  # line 5
    # A content that has lost a packet is still the smallest of line 7, so it goes as a whole run, and
    # the largest are what is left.
    loaded = np.flatnonzero(packets * traffic > 0)
    order = loaded[np.argsort((packets * traffic)[loaded], kind="stable")][::-1]
    load = packets[order] * traffic[order]
    room = capacity - np.concatenate([[0], np.cumsum(load)])[:-1]
    packets[order] = np.where(load <= room, packets[order], np.maximum(room, 0) // traffic[order])
    return packets
