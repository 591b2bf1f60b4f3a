"""A rate and a deadline at which a log's requests leave the links room, whatever their sizes."""

import math
from collections.abc import Container, Iterator
from itertools import count

import numpy as np

from launch.scenario.scenario import Scenario
from protocol.names import CORE, pool_name, station_name
from protocol.network.routes import RouteTable
from protocol.tables import FloatArray, IntArray

_MOST_LOAD = 0.5  # the rest is for refills
_DEADLINE_FACTOR = 8  # times as long as the largest content takes alone, or the longest queue of bytes


def healthy_load(scenario: Scenario, size: IntArray, given: Container[str]) -> dict[str, float | str]:
    """The keys of `[testbed]` for requests of these sizes, in order. Those that were `given` stay.

    It assumes the worst: that every request is a miss, and that all come in one cell.
    """
    testbed, routes = scenario.testbed, RouteTable(scenario.link_model())
    links = [(CORE, station_name(0)), (station_name(0), pool_name(0))]
    bandwidth = min(routes.route(*link).shape.bandwidth for link in links)
    learn, largest = scenario.workload.learn, float(size.max())
    seconds = size[0 if learn == "all" else min(int(learn * len(size)), len(size) - 1) :] / bandwidth
    deadline, rate = testbed.deadline, testbed.rate
    if "testbed.deadline" not in given:
        alone = largest / bandwidth + max(routes.mean_stall(*link, largest, bandwidth) for link in links)
        deadline = max(deadline, math.ceil(_DEADLINE_FACTOR * alone))
    if "testbed.rate" not in given:
        longest_queue = max(deadline / _DEADLINE_FACTOR, float(seconds.max()))
        rate = next(each for each in _round_rates() if _has_room(seconds, each, longest_queue))
    return {"rate": rate, "deadline": f"{deadline:.10g}s"}


def _round_rates() -> Iterator[float]:
    """500, which is the default, then 200, 100, 50 and so on."""
    return (step * 10**power for power in count(2, -1) for step in (5, 2, 1))


def _has_room(seconds: FloatArray, rate: float, longest_queue: float) -> bool:
    """Whether a link keeps up with evenly spaced transfers that take so many `seconds` of it.

    The work that each finds waiting follows from Lindley's recursion.
    """
    if seconds.mean() * rate > _MOST_LOAD:
        return False
    excess = np.cumsum(np.append(0, seconds[:-1] - 1 / rate))
    return bool((excess - np.minimum.accumulate(excess) + seconds).max() <= longest_queue)
