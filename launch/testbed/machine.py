"""What the machine did to a real run: the latency that it added, and the times at which it stood still."""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from launch.results.served import Served, has_failed
from launch.results.traces import AgentPause, with_pauses
from launch.testbed.journal import Journal
from protocol.errors import MalformedError
from protocol.messages.control import Results
from protocol.messages.spans import Span
from protocol.network.memory import HOP_SECONDS
from protocol.notes import WarningNote
from protocol.outcome import Outcome
from protocol.tables import FloatArray

_NOTABLE_MS, _NOTABLE_SHARE = 2.0, 0.1  # the machine is blamed once it adds more than both
_RECENT_TICKS = 12  # three seconds
_CHECK_SECONDS, _SHORTEST_STOP = 0.1, 1.0
# Linux leaves a sleep of the machine out of its monotonic clock. macOS counts it.
_CLOCK_WITH_SLEEP = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def sets_the_latency(machine_ms: float, latency_ms: float) -> bool:
    return machine_ms > max(_NOTABLE_MS, _NOTABLE_SHARE * latency_ms)


def _machine_seconds(span: Span) -> float:
    """The part of a span that the machine added. Even on the virtual clock, each call takes two hops."""
    if span.part == "processing":
        return span.seconds - 2 * HOP_SECONDS * (span.note == "call")
    return span.seconds if span.note == "memory" else 0.0


class MachineLoad:
    """The latency that the machine adds, from the sample of requests that the pools trace."""

    def __init__(self) -> None:
        self.behind = False  # the launcher itself is late
        # For failed and for delivered requests: their number, the machine's seconds, and all their seconds.
        self._sums = np.zeros((2, 3))
        self._earlier: deque[FloatArray] = deque(maxlen=_RECENT_TICKS)  # the sums at the latest ticks

    def take(self, pool: str, results: Results, pauses: Sequence[AgentPause]) -> None:
        rows = results.rows
        for row, weight, spans in results.samples:
            if row >= len(rows):
                raise MalformedError("a sample is of no request")
            start, latency = float(rows.time[row]), float(rows.latency[row])
            added = sum(map(_machine_seconds, with_pauses(spans, pool, start, start + latency, pauses)))
            delivered = int(rows.outcome[row] == Outcome.DELIVERED)
            self._sums[delivered] += weight, weight * added, weight * latency

    def tick(self) -> None:
        self._earlier.append(self._sums.copy())

    @property
    def bound_now(self) -> bool:
        """Whether the machine has set the latency over the last three seconds."""
        earlier = self._earlier
        return len(earlier) == _RECENT_TICKS and sets_the_latency(*_means(self._sums - earlier[0]))

    def report(self, latency_ms: dict[str, float] | None) -> dict[str, Any]:
        """The report's `machine_ms` and `machine_bound`, given its `latency_ms`."""
        added, whole = _means(self._sums)
        whole = latency_ms["mean"] if latency_ms else whole
        added = min(added, whole)
        return {
            "machine_ms": added if latency_ms and self._sums.any() else None,
            "machine_bound": sets_the_latency(added, whole),
        }


def _means(sums: FloatArray) -> tuple[float, float]:
    """The mean ms that the machine added, and the mean latency. Failed requests count only if all failed."""
    count, added, whole = sums[int(sums[1, 0] > 0)].tolist()
    return max(0.0, 1000 * added / (count or 1)), 1000 * whole / (count or 1)


class Stop(NamedTuple):
    """A time in which the launcher did not run. `start` and `end` are on the journal's clock."""

    start: float
    end: float
    seconds: float  # more than their difference, if the machine slept


async def watch_for_stops(journal: Journal, stops: list[Stop]) -> None:
    """Record each stop, until cancelled. Time that the launcher spends on its own work is no stop."""

    def clocks() -> tuple[float, float, float]:
        return journal.elapsed(), time.clock_gettime(_CLOCK_WITH_SLEEP), time.process_time()

    start, began, worked = clocks()
    while True:
        await asyncio.sleep(_CHECK_SECONDS)
        end, now, work = clocks()
        if (seconds := now - began) - (work - worked) > _SHORTEST_STOP:
            stops.append(Stop(start, end, seconds))
            journal.add("warning", f"the launcher was stopped for {seconds:.1f} s")
        start, began, worked = end, now, work


def notes_on_stops(
    stops: Sequence[Stop], first_request: float, served: Served, ended: FloatArray
) -> list[str]:
    """`first_request` is on the journal's clock, and `ended` says when each of the `served` requests did."""
    touched, seconds = np.zeros(len(ended), bool), 0.0
    for stop in stops:
        rows = (served.time < stop.end - first_request) & (ended >= stop.start - first_request)
        touched |= rows
        seconds += stop.seconds * bool(rows.any())
    if not touched.any():
        return []
    return [
        WarningNote(
            f"The launcher was stopped for {seconds:.1f} s, as by Ctrl-Z, a laptop's sleep or an overloaded "
            f"machine. Of the {int(touched.sum()):,} requests that were due or under way then, "
            f"{int(has_failed(served.outcome[touched]).sum()):,} failed. "
            "Run it again before you use its figures."
        )
    ]
