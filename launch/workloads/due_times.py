"""When each request of a run is due."""

import numpy as np

from launch.scenario.scenario import Scenario
from launch.workloads.arrivals import own_arrival_times
from launch.workloads.draws import stream
from launch.workloads.workload import Workload
from protocol.tables import FloatArray


def due_times(scenario: Scenario, workload: Workload) -> FloatArray | None:
    """Seconds since the first request. None at `rate = "max"`, where a request starts when another ends."""
    rate, arrivals, count = scenario.testbed.rate, scenario.testbed.arrivals, len(workload.requests)
    if rate == "max":
        return None
    if arrivals == "poisson":
        mean_gap = workload.requests.seconds / max(count, 1) if rate == "workload" else 1 / rate
        times = np.cumsum(stream(scenario.seed, "poisson arrivals").exponential(mean_gap, count))
        return times - times[:1]
    if rate != "workload" and arrivals == "even":
        return np.arange(count) / rate
    times = own_arrival_times(workload, scenario.seed)
    times = times - times[:1]
    if rate == "workload" or not times.any():
        return times
    scaled: FloatArray = times * ((count - 1) / rate / times[-1])
    return scaled
