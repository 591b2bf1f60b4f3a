"""The report's account of each fault: how soon it was detected and recovered from, and what users felt."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from launch.results.served import Served, Totals, percentiles_ms
from launch.testbed.faults.injector import Incident
from protocol.tables import BoolArray

_SHORTEST_WINDOW = 2.0
_TIMER_SLACK = 0.01


def impact(incident: Incident, served: Served) -> dict[str, Any]:
    """`before` and `after` are each as long as the fault, and at least two seconds."""
    fault, start, recovered = incident.fault, incident.start, incident.recovered
    first, end = _span(incident)
    window = max(_SHORTEST_WINDOW, end - start) if end else math.inf
    return {
        "kind": fault.kind,
        "target": "-".join(fault.scope),
        "value": fault.value,
        "start": start,
        "end": end,
        "detect_seconds": None if incident.detected is None else incident.detected - start,
        "recover_seconds": None
        if recovered is None
        else recovered - (end if end and recovered >= end else start),
        "before": _figures(served, _due_between(served, first - window, first)),
        "during": _figures(served, _due_between(served, first, end)),
        "after": _figures(served, _due_between(served, end, end + window)) if end else None,
    }


def during_faults(incidents: Iterable[Incident], served: Served) -> dict[str, Any] | None:
    """The figures of the requests that were due while any fault was on."""
    rows = np.zeros(len(served.time), bool)
    for incident in incidents:
        rows |= _due_between(served, *_span(incident))
    return _figures(served, rows)


def _span(incident: Incident) -> tuple[float, float | None]:
    """From when requests count as during the fault, and until when; None if it is for good."""
    fault, start = incident.fault, incident.start
    end = incident.end if incident.end is not None else fault.duration and start + fault.duration
    first = _on_time(start, fault.at)
    return first, _on_time(end, first + fault.duration) if end and fault.duration else end


def _on_time(actual: float, planned: float) -> float:
    """A timer fires a moment late, and a request that was due with it does not precede it."""
    return planned if 0 <= actual - planned < _TIMER_SLACK else actual


def _due_between(served: Served, start: float, end: float | None) -> BoolArray:
    return (served.time >= start) & (served.time < (math.inf if end is None else end))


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
