"""When each request of a run is due, over every pass of the workload and every change of rate."""

import math
from bisect import bisect_right, insort
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from launch.scenario.scenario import Scenario
from launch.scenario.testbed import RateChange, RateName
from launch.workloads.draws import stream
from launch.workloads.workload import Workload
from protocol.errors import InputError
from protocol.tables import FloatArray

MAX_REPEATED_REQUESTS = 100_000_000
MAX_LOOPED_REQUESTS = 10_000_000
"""Where a loop stops. The launcher keeps up to 100 bytes for each request, from which the report is made."""

_POISSON_GAPS = 2**20  # a loop draws this many, and then uses them again


def request_count(scenario: Scenario, workload: Workload) -> int:
    """The requests of all passes of `testbed.repeat`."""
    repeat = scenario.testbed.repeat
    count = len(workload.requests) * repeat
    if repeat > 1 and count > MAX_REPEATED_REQUESTS:
        raise InputError(
            f"testbed.repeat: {repeat:,} passes have {count:,} requests, "
            f"and the most is {MAX_REPEATED_REQUESTS:,}"
        )
    return count


def pass_seconds(times: FloatArray, otherwise: float) -> float:
    """From the start of one pass to that of the next, which follows the last request by a mean gap."""
    span = float(times[-1] - times[0]) if len(times) else 0.0
    return span * len(times) / (len(times) - 1) if span else otherwise


def own_arrival_times(workload: Workload, seed: int) -> FloatArray:
    """The time of each replayed request, in seconds.

    A log with whole seconds only would send each second's requests at one instant. They are spread over
    that second instead, and keep their order. `Requests.time` stays as it was logged.
    """
    time = workload.requests.time
    if not workload.whole_seconds:
        return time
    return np.sort(time + stream(seed, "arrivals within a second").random(len(time)))


class _Arrivals:
    """A pattern of arrivals that repeats without end. Its positions are times, in a unit of its own."""

    def __init__(self, times: FloatArray, period: float) -> None:
        self.size, self.period = len(times), period
        self._times = np.append(times - times[:1], period)

    def position(self, request: Any) -> Any:
        """Of one request, or of an array of them."""
        return request // self.size * self.period + self._times[request % self.size]

    def first_from(self, position: float) -> int:
        passes, rest = divmod(position, self.period)
        return int(passes) * self.size + int(self._times.searchsorted(rest))


class _Stretch(NamedTuple):
    """The requests from `first` on. At `time` the arrivals are at `position`, which moves on at `speed`."""

    first: int
    time: float
    arrivals: _Arrivals
    position: float
    speed: float

    def next_request(self, time: float) -> tuple[int, float]:
        """The first request that is due from `time` on, and the share of its gap that is still to pass."""
        position = self.position + (time - self.time) * self.speed
        request = max(self.first, self.arrivals.first_from(position))
        due, earlier = self.arrivals.position(request), self.arrivals.position(request - 1)
        return request, float((due - position) / (due - earlier)) if due > earlier else 0.0


class Schedule:
    """The due times of a run's requests, in seconds since the first."""

    def __init__(self, scenario: Scenario, workload: Workload, loop: bool = False) -> None:
        self._scenario, self._workload = scenario, workload
        self._stated = request_count(scenario, workload)
        self.total = max(self._stated, MAX_LOOPED_REQUESTS) if loop else self._stated
        self.changes = sorted(scenario.rate_changes, key=attrgetter("at"))  # with those made while it runs
        self.paced_until = math.inf  # from then on the rate is "max", and no request has a due time
        self._start = (0, 0.0)
        self._stretches: list[_Stretch] = []
        self._lay_out()

    def rate_at(self, time: float) -> float | RateName:
        passed = bisect_right(self.changes, max(time, 0), key=attrgetter("at"))
        return self.changes[passed - 1].rate if passed else self._scenario.testbed.rate

    def add(self, change: RateChange) -> None:
        insort(self.changes, change, key=attrgetter("at"))
        self._lay_out()

    def resume(self, request: int, time: float) -> None:
        """After a time at the rate "max", have this request be due at `time`."""
        self._start = request, time
        self._lay_out()

    def due(self, start: int, stop: int) -> FloatArray:
        """The times of these requests. Those after `paced_until` do not hold."""
        due = np.empty(stop - start)
        ends = [*(stretch.first for stretch in self._stretches[1:]), stop]
        for (first, time, arrivals, position, speed), end in zip(self._stretches, ends, strict=True):
            if (first := max(first, start)) < (end := min(end, stop)):
                due[first - start : end - start] = (
                    time + (arrivals.position(np.arange(first, end)) - position) / speed
                )
        return due

    def _lay_out(self) -> None:
        (first, start), gap_left = self._start, 0.0
        later = [(change.at, change.rate) for change in self.changes if change.at > start]
        self._stretches, self.paced_until = [], math.inf
        for time, rate in [(start, self.rate_at(start)), *later]:
            if rate == "max":
                self.paced_until = time
                return
            if self._stretches:
                first, gap_left = self._stretches[-1].next_request(time)
            arrivals, speed = self._pace(rate)
            due, earlier = arrivals.position(first), arrivals.position(first - 1)
            self._stretches.append(_Stretch(first, time, arrivals, due - gap_left * (due - earlier), speed))

    def _pace(self, rate: float | RateName) -> tuple[_Arrivals, float]:
        kind, requests = self._scenario.testbed.arrivals, self._workload.requests
        if not len(requests):
            return _Arrivals(np.zeros(1), 1.0), 1.0
        if isinstance(rate, str):  # the workload's own
            return (self._poisson, len(requests) / requests.seconds) if kind == "poisson" else (self._own, 1)
        if kind == "workload":
            return self._own, rate * self._own.period / len(requests)
        return self._poisson if kind == "poisson" else _Arrivals(np.zeros(1), 1.0), rate

    @cached_property
    def _own(self) -> _Arrivals:
        times = own_arrival_times(self._workload, self._scenario.seed)
        return _Arrivals(times, pass_seconds(times, self._workload.requests.seconds))

    @cached_property
    def _poisson(self) -> _Arrivals:
        count = min(self.total, max(self._stated, _POISSON_GAPS))
        times = np.cumsum(stream(self._scenario.seed, "poisson arrivals").exponential(1, count))
        return _Arrivals(times, float(times[-1]))


def due_times(scenario: Scenario, workload: Workload) -> FloatArray | None:
    """Of all passes. None if the rate is ever "max", at which a request starts when another ends."""
    schedule = Schedule(scenario, workload)
    return schedule.due(0, schedule.total) if schedule.paced_until == math.inf else None
