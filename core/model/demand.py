"""Sec. II-B and II-D: how often each user asks for each content, and in which cell."""

import numpy as np
from scipy.sparse import csr_array

from core.model.sparse import ratio, summed
from protocol.caching.handover import handover_stations
from protocol.messages.lists import REMEMBERED_REQUESTS, PlannerInput
from protocol.tables import FloatArray


def request_counts(planner_input: PlannerInput) -> csr_array:
    """[user, content]. A row divided by its sum is the preference q, and the column sums give P of (2)."""
    demand = planner_input.demand
    if planner_input.observation.given:
        demand = demand.take(demand.time < 0)  # the later rows are requests served, not rates
    shape = len(planner_input.device_capacity), len(planner_input.size)
    return summed(demand.device, demand.content, demand.weight, shape)


def observed_seconds(planner_input: PlannerInput) -> float:
    """The time that the counts cover. Requests that all came in one instant count as one second's."""
    if planner_input.observation.given:
        return 1.0
    now, time = planner_input.now, planner_input.demand.time
    # The lists forget the early requests of a long run, so the time of those does not count either.
    since = float(time[time >= 0].min(initial=now)) if planner_input.request > REMEMBERED_REQUESTS else 0.0
    return planner_input.observation.request_seconds + (now - since) or 1.0


def stay_seconds(planner_input: PlannerInput) -> FloatArray:
    """Σ T[user, station] in (8)."""
    stays, shape = planner_input.stays, (len(planner_input.device_capacity), len(planner_input.station_slots))
    return np.asarray(summed(stays.device, stays.station, stays.seconds, shape).toarray(), float)


def association_matrix(planner_input: PlannerInput, down: frozenset[int] = frozenset()) -> FloatArray:
    """p[user, station] of (8). Time in a cell that is down goes to the one that the device hands over to."""
    seconds = stay_seconds(planner_input)
    stations = seconds.shape[1]
    live = [station for station in range(stations) if station not in down] or list(range(stations))
    share = np.zeros_like(seconds)
    share[:, live] = ratio(seconds, seconds.sum(axis=1, keepdims=True))[:, live]
    homeless = seconds.sum(axis=1) == 0
    displaced = np.flatnonzero(homeless | np.delete(seconds, live, axis=1).any(axis=1))
    handover = handover_stations(planner_input.stays, len(seconds), live)
    share[displaced, handover[displaced]] += 1 - share[displaced].sum(axis=1)
    return share
