"""When the requests of a workload arrive, by its own clock."""

import numpy as np

from launch.workloads.draws import stream
from launch.workloads.workload import Workload
from protocol.tables import FloatArray


def own_arrival_times(workload: Workload, seed: int) -> FloatArray:
    """The time of each replayed request, in seconds.

    A log with whole seconds only would send each second's requests at one instant. They are spread over
    that second instead, and keep their order. `Requests.time` stays as it was logged.
    """
    time = workload.requests.time
    if not workload.whole_seconds:
        return time
    return np.sort(time + stream(seed, "arrivals within a second").random(len(time)))
