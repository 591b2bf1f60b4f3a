"""The report's account of each fault: how soon it was detected and recovered from, and what users felt."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from launch.results.served import Served, Totals, has_failed, percentiles_ms
from launch.testbed.faults.injector import TIMER_SLACK, Incident
from protocol.outcome import Outcome
from protocol.tables import BoolArray, FloatArray

_SHORTEST_WINDOW = 2.0  # of `before` and `after`, so that they have enough requests around a brief fault
_SETTLED_SECONDS, _SETTLED_FACTOR = 3.0, 2.0  # for so long, p95 is at most so many times that before


def fault_parts(
    incidents: Sequence[Incident], served: Served, ended: FloatArray, in_closed_loop: BoolArray | bool = False
) -> dict[str, Any]:
    """The report's `faults` and `during_faults`.

    A request counts at the time at which it was due. In a closed loop none is due, and a freeze lets none
    begin, so there a request counts from its start until it `ended`. `before` has the requests that ended
    then, as the fault cannot have touched those. Of those that were due then, only the quick ones have ended.
    """
    if not incidents:
        return {"faults": [], "during_faults": None}
    counted = served.outcome != Outcome.INTERRUPTED
    ended = np.maximum(served.time, ended)
    last = np.where(in_closed_loop, ended, served.time)[counted]
    served, ended = served.rows(counted), ended[counted]
    entries, during_any = [], np.zeros(len(last), bool)
    for incident in incidents:
        first, end = _span(incident)
        window = max(_SHORTEST_WINDOW, end - first) if end else math.inf
        during = (last >= first) & (served.time < (end or math.inf))
        during_any |= during
        before = _figures(served, (ended >= first - window) & (ended < first))
        under_way = _figures(served, (served.time < first) & (ended >= first))
        after = _figures(served, (served.time >= end) & (served.time < end + window)) if end else None
        settle = _settle_seconds(incident, incidents, served, before)
        windows = {
            "before": before,
            "under_way": under_way,
            "during": _figures(served, during),
            "after": after,
        }
        entries.append(_entry(incident, settle) | windows)
    return {"faults": entries, "during_faults": _figures(served, during_any)}


def _entry(incident: Incident, settle_seconds: float | None) -> dict[str, Any]:
    fault = incident.fault
    return {
        "kind": fault.kind,
        "target": "-".join(fault.scope),
        "scope": list(fault.scope),
        "value": fault.value,
        "start": incident.start,
        "end": _span(incident)[1],
        "touches_nothing": incident.touches_nothing,
        "settle_seconds": settle_seconds,
        "detect_seconds": None if incident.detected is None else incident.detected - incident.start,
        "recover_seconds": incident.recover_seconds,
    }


def _span(incident: Incident) -> tuple[float, float | None]:
    """From when requests count as during the fault, and until when; None if it is for good."""
    fault, start = incident.fault, incident.start
    end = incident.end if incident.end is not None else fault.duration and start + fault.duration
    first = _on_time(start, fault.at)
    return first, _on_time(end, first + fault.duration) if end and fault.duration else end


def _on_time(actual: float, planned: float) -> float:
    """A timer fires a moment late, and a request that was due with it does not precede it."""
    return planned if 0 <= actual - planned < TIMER_SLACK else actual


def _figures(served: Served, rows: BoolArray) -> dict[str, Any] | None:
    if not rows.any():
        return None
    totals = Totals.of(served.rows(rows))
    return {
        "requests": int(rows.sum()),
        "failed": totals.failed,
        "traffic_offload": totals.offload,
        "latency_ms": percentiles_ms(served.latency[rows]),
    }


def _settle_seconds(
    incident: Incident, incidents: Sequence[Incident], served: Served, before: dict[str, Any] | None
) -> float | None:
    end = _span(incident)[1]
    if incident.end is None or end is None or before is None or incident.touches_nothing:
        return None
    settled = _first_calm_moment(served, end, before)
    if settled is None:
        return None
    for other in incidents:  # a later fault that was on meanwhile may be what users felt
        later = other.start >= incident.start + TIMER_SLACK and not other.touches_nothing
        if later and max(other.start, end) + TIMER_SLACK < min(other.end or math.inf, settled):
            return None
    return settled - end


def _first_calm_moment(served: Served, since: float, before: dict[str, Any]) -> float | None:
    """The start of the first whole window that has requests, and in which they fare nearly as `before`."""
    rows = np.flatnonzero(served.time >= since)
    rows = rows[np.argsort(served.time[rows], kind="stable")]
    time = served.time[rows]
    starts = np.append(since, time)
    starts = starts[starts + _SETTLED_SECONDS <= time.max(initial=0)]
    low, high = time.searchsorted(starts), time.searchsorted(starts + _SETTLED_SECONDS)
    limit = _SETTLED_FACTOR * before["latency_ms"]["p95"] / 1000 if before["latency_ms"] else math.inf
    sums = np.zeros((2, len(rows) + 1), np.int64)
    sums[:, 1:] = np.cumsum([has_failed(served.outcome[rows]), served.latency[rows] > limit], axis=1)
    requests, (failed, slow) = high - low, sums[:, high] - sums[:, low]
    rarely_fail = failed * before["requests"] <= before["failed"] * requests
    p95_in_limit = 20 * slow <= np.maximum(requests - failed - 1, 0)
    calm = starts[(requests > 0) & rarely_fail & p95_in_limit]
    return float(calm[0]) if len(calm) else None
