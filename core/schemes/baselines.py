"""The policies that need no search: empty caches, and most popular caching."""

import numpy as np

from core.model.model import Model
from core.schemes.common.packing import descending, first_fit
from core.schemes.common.policy import DevicePlan, Job, StationPlan, StationProblem
from core.schemes.common.survival import spread_in_order
from protocol.messages.lists import Holdings


def empty_devices(model: Model, job: Job) -> DevicePlan:
    return DevicePlan(Holdings.of())


def empty_stations(problem: StationProblem, job: Job) -> StationPlan:
    return StationPlan(np.zeros(problem.arrivals.shape, np.int64))


def popular_devices(model: Model, job: Job) -> DevicePlan:
    """Each device holds the contents that all users together ask for most, passing over what does not fit."""
    ranking = descending(model.rate.sum(axis=0))
    size, capacities = model.size[ranking], model.device_capacity.tolist()
    fitting = {room: np.sort(ranking[first_fit(size, room)]).astype(np.int32) for room in set(capacities)}
    held = [fitting[room] for room in capacities]
    holder = np.repeat(np.arange(len(held)), [len(contents) for contents in held])
    return DevicePlan(Holdings.of(holder, np.concatenate(held)))


def popular_stations(problem: StationProblem, job: Job) -> StationPlan:
    """Each station holds, whole, the contents that all stations together are asked for most."""
    popularity = problem.arrivals.sum(axis=0)
    if problem.network.survive:
        return StationPlan(spread_in_order(problem, popularity))
    ranking = descending(popularity)
    packets = problem.packets[ranking]
    stored = np.zeros(problem.arrivals.shape, np.int64)
    for station, slots in enumerate(problem.slots.tolist()):
        stored[station, ranking] = packets * first_fit(packets, slots)
    return StationPlan(stored)
