"""Two policies without cooperation: each cache keeps what its own users ask for most."""

import numpy as np

from edgecache import DevicePlan, Holdings, Job, Model, StationPlan, StationProblem


def place_devices(model: Model, job: Job) -> DevicePlan:
    holders, contents = [], []
    for user, room in enumerate(model.device_capacity):
        job.progress("selfish devices", user / len(model.device_capacity))
        wanted = model.rate[[user]]
        for content in wanted.indices[np.argsort(-wanted.data, kind="stable")]:
            if model.size[content] <= room:
                room -= model.size[content]
                holders.append(user)
                contents.append(content)
    return DevicePlan(Holdings.of(holders, contents))


def place_stations(problem: StationProblem, job: Job) -> StationPlan:
    stored = np.zeros(problem.arrivals.shape, np.int64)
    for station, traffic in enumerate(problem.traffic):
        order = np.argsort(-traffic, kind="stable")[: np.count_nonzero(traffic)]
        packets = problem.packets[order]
        room = problem.slots[station] - (np.cumsum(packets) - packets)
        stored[station, order] = np.clip(room, 0, packets)
    return StationPlan(stored)  # edgecache finds the routes
