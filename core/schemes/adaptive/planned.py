"""The base stations of `adaptive` under a plan for each epoch, where stripes would not serve."""

import numpy as np

from core.schemes.adaptive.forecast import Forecast
from core.schemes.adaptive.spare_share import planned_part
from core.schemes.adaptive.stations import link_savings, place_stations
from core.schemes.common import metrics, routing
from core.schemes.common.policy import SchemeJob, StationPlan, StationProblem
from protocol.messages.lists import Holdings
from protocol.tables import FloatArray, IdArray, IntArray

# While links are overloaded, the plan is made again as if they carried only these shares of what peers hold.
_REACHES = (1.0, 0.9, 0.75, 0.55, 0.35, 0.15, 0.03)


class StationPlanner:
    """Plans the base stations with a price on every packet that is not there yet."""

    def __init__(self, forecast: Forecast, cached: Holdings, job: SchemeJob) -> None:
        """`cached` is what the stations hold whole."""
        model = forecast.model
        self._job, self._seconds = job, forecast.payback_seconds
        self._fill = model.size / (model.packets * model.network.packet_size)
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
            saving = link_savings(problem.network, job.settings.learning.link_weight, reach)
            stored, left = place_stations(
                hits, self._fill, problem.packets, self._quota, saving, self._free, job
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
