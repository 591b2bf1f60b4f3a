"""The base stations of `adaptive` under a plan for each epoch, where stripes would not serve.

The plan is greedy by the gain for a slot, with a price on every packet that must be moved.
"""

import heapq

import numpy as np

from core.compiled import compiled
from core.schemes.adaptive.forecast import Forecast, planned_part, slot_density
from core.schemes.common import metrics, routing
from core.schemes.common.policy import Job, SchemeJob, StationPlan, StationProblem
from protocol.messages.lists import Holdings
from protocol.messages.plan import Network
from protocol.tables import FloatArray, IdArray, IntArray

# While links are overloaded, the plan is made again as if they carried only these shares of what peers hold.
_REACHES = (1.0, 0.9, 0.75, 0.55, 0.35, 0.15, 0.03)
# A content cannot change station for free. Favoring emptier stations gives each a like mix of hot and
# cool contents, so that a newcomer at any station displaces a cool one.
_EVENNESS = 0.25
# The backhaul never pays for a further copy that would only spare the links: one for a station that
# already saves this much.
_IN_REACH = 0.5
_WORK_AT_ONCE = 50_000_000  # multiplications between two looks at the time budget


class StationPlanner:
    """Plans the base stations with a price on every packet that is not there yet."""

    def __init__(self, forecast: Forecast, cached: Holdings, job: SchemeJob) -> None:
        """`cached` is what the stations hold whole."""
        model = forecast.model
        self._job, self._seconds = job, forecast.payback_seconds
        self._density = slot_density(model)
        self._quota = planned_part(model.station_slots, forecast.station_spare)
        self._free: IdArray  # [station, content]: the packets that cost nothing to plan; at first, all
        if job.previous is None:
            self._free = np.tile(model.packets.astype(np.int32), (len(model.station_slots), 1))
        else:
            self._free = job.previous.stored.astype(np.int32)
            self._free[cached.holder, cached.content] = model.packets[cached.content]

    def place(
        self, problem: StationProblem, demand: FloatArray, time_share: float
    ) -> tuple[StationPlan, FloatArray]:
        """The plan for `demand[station, content]`, and the share of each content's cost that it leaves."""
        job, hits = self._job.part(time_share), demand * self._seconds
        tried: list[tuple[float, StationPlan, FloatArray]] = []
        for reach in _REACHES:
            saving = discounted_savings(problem.network, job.settings.learning.link_weight, reach)
            stored, left = place_stations(
                hits, self._density, problem.packets, self._quota, saving, self._free, job
            )
            if not tried and (not _crowds_links(problem, stored) or job.expired):
                return StationPlan(stored), left
            routes = routing.route(problem, stored)
            tried.append((metrics.station_cost(problem, stored, routes), StationPlan(stored, routes), left))
            if job.expired:
                break
        return min(tried, key=lambda attempt: attempt[0])[1:]


def _crowds_links(problem: StationProblem, stored: IntArray) -> bool:
    capacity = problem.network.link_capacity
    if (capacity >= (problem.arrivals * problem.size).sum(axis=1))[capacity > 0].all():
        return False
    wanted = routing.cheapest_first(problem.network, stored, problem.packets - stored)
    return bool((metrics.link_load(problem, wanted) > capacity).any())


def discounted_savings(network: Network, link_weight: float, reach: float = 1.0) -> FloatArray:
    """[source, station]: what a byte from there saves, as a share of the backhaul's cost.

    `reach` is the share of what peers hold that the links are taken to carry.
    """
    saving = np.eye(len(network.link_cost))
    for station in range(len(saving)):
        peers = network.neighbors(station)
        saving[peers, station] = reach * (
            1 - link_weight * network.link_cost[peers, station] / network.backhaul_cost
        )
    return saving


def place_stations(
    hits: FloatArray,
    density: FloatArray,
    packets: IntArray,
    quota: IntArray,
    saving: FloatArray,
    held: IdArray,
    job: Job,
) -> tuple[IntArray, FloatArray]:
    """y[station, content], and the share of each content's cost that is left to pay.

    `hits[station, content]` are the requests expected while a move must pay back, `density` is the share
    of its slots that a content's bytes fill, and `held` packets are there already and cost nothing.
    """
    total = hits.sum(axis=0)
    wanted = np.flatnonzero((total > 1) | ((total > 0) & held.any(axis=0)))
    wanted = wanted[np.argsort(-(total * density)[wanted], kind="stable")]
    asked, there = np.ascontiguousarray(hits[:, wanted].T), np.ascontiguousarray(held[:, wanted].T)
    chosen, saved = np.zeros(asked.shape, np.int64), np.zeros(asked.shape)
    bound, steps = (total * density)[wanted], _WORK_AT_ONCE // len(quota) ** 2 + len(wanted) // len(quota)
    given = asked, density[wanted], packets[wanted], quota, saving, there
    while not _choose_greedily(*given, chosen, saved, bound, steps) and not job.expired:
        pass
    stored, left = np.zeros(hits.shape, np.int64), np.ones(len(total))
    stored[:, wanted] = chosen.T
    left[wanted] = np.maximum(1 - (asked * saved).sum(axis=1) / total[wanted], 0)
    return stored, left


@compiled
def _choose_greedily(
    hits: FloatArray,
    density: FloatArray,
    packets: IntArray,
    quota: IntArray,
    saving: FloatArray,
    held: IdArray,
    stored: IntArray,
    saved: FloatArray,
    bound: FloatArray,
    steps: int,
) -> bool:
    """Go on with the greedy choice for some `steps`, and say whether it is finished.

    `bound` is the most that a slot of each content can still gain. Gains only fall, so a content that is
    still on top after its gain was renewed is the best.
    """
    contents, stations = hits.shape
    room, missing = quota - stored.sum(axis=0), np.maximum(packets - stored.sum(axis=1), 0)
    free = room.sum()
    heap = [(-bound[content], content) for content in range(contents) if bound[content] > 0]
    heapq.heapify(heap)
    for _ in range(steps):
        if not heap or not free:
            return True
        content = heapq.heappop(heap)[1]
        needed, first = packets[content], missing[content] > 0
        best, best_gain, best_score = -1, 0.0, (False, 0.0)
        for source in range(stations):
            paid = stored[content, source] >= held[content, source]
            if not room[source] or stored[content, source] == needed:
                continue
            gain = -1.0 if paid else 0.0
            for station in range(stations):
                already = 0.0 if first else saved[content, station]
                if not paid or already < _IN_REACH:
                    gain += hits[content, station] * max(saving[source, station] - already, 0.0)
            # Packets that are there come first: those that are fetched must gain over them.
            score = (not paid, gain * (1 + _EVENNESS * room[source] / quota[source]))
            if gain > 0 and score > best_score:
                best, best_gain, best_score = source, gain * density[content], score
        bound[content] = best_gain
        if best < 0:
            continue
        if not heap or best_gain >= -heap[0][0]:
            lacking = needed - stored[content, best]
            take = min(room[best], missing[content] if first else lacking)
            if stored[content, best] < held[content, best]:
                take = min(take, held[content, best] - stored[content, best])
            for station in range(stations):
                if first:
                    saved[content, station] += saving[best, station] * take / needed
                else:
                    saved[content, station] += (
                        max(saving[best, station] - saved[content, station], 0) * take / lacking
                    )
            stored[content, best] += take
            missing[content] = max(missing[content] - take, 0)
            room[best] -= take
            free -= take
        heapq.heappush(heap, (-best_gain, content))
    return False
