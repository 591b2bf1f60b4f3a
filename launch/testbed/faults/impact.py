"""The report's account of each fault: how soon it was noticed and mended, and what users felt."""

import math
from typing import Any

from launch.results.served import ORIGIN, Served, percentiles_ms
from launch.testbed.faults.injector import Incident
from protocol.outcome import Outcome

_SHORTEST_WINDOW = 2.0
_TIMER_SLACK = 0.01


def impact(incident: Incident, served: Served) -> dict[str, Any]:
    """`before` and `after` are each as long as the fault, and at least two seconds."""
    fault, start = incident.fault, incident.start
    end = incident.end if incident.end is not None else fault.duration and start + fault.duration
    window = max(_SHORTEST_WINDOW, end - start) if end else math.inf
    recovered = incident.recovered
    # A timer fires a moment late, and the request that was due with the fault does not precede it.
    edge = fault.at if 0 <= start - fault.at < _TIMER_SLACK else start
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
        "before": _period(served, edge - window, edge),
        "during": _period(served, edge, end or math.inf),
        "after": _period(served, end, end + window) if end else None,
    }


def _period(served: Served, start: float, end: float) -> dict[str, Any] | None:
    rows = (served.time >= start) & (served.time < end)
    if not rows.any():
        return None
    tiers = served.tier_bytes[rows].sum(axis=0)
    return {
        "requests": int(rows.sum()),
        "failed": int((served.outcome[rows] != Outcome.DELIVERED).sum()),
        "traffic_offload": 1 - int(tiers[ORIGIN]) / int(tiers.sum()) if tiers.any() else None,
        "latency_ms": percentiles_ms(served.latency[rows]),
    }
