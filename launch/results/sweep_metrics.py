"""The metrics that a sweep takes from each point's report: one table for its CSV files, plots and console."""

import math
import statistics
from collections.abc import Iterator
from typing import Literal, NamedTuple

from launch.results.report import Report, failed_byte_share, failed_share
from launch.telemetry.text import LATENCIES, TIER_NAMES

Better = Literal["higher", "lower", None]


class Metric(NamedTuple):
    """How a metric is shown, and the values that it can take. Stored values are in its bare unit."""

    name: str
    unit: str = "%"  # "%" for a fraction, "ms", "s", or "" for a count
    lowest: float = 0.0
    highest: float = math.inf
    simulated: bool = True  # whether a simulation measures it too
    better: Better = None

    @property
    def title(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def scale(self) -> int:
        """What a stored value is multiplied by to be shown."""
        return 100 if self.unit == "%" else 1


def _share(name: str, better: Better = None) -> Metric:
    return Metric(name, highest=1, better=better)


def _of_a_run(name: str, unit: str, better: Better = "lower", highest: float = math.inf) -> Metric:
    return Metric(name, unit, highest=highest, simulated=False, better=better)


_LEVELS = {"device": ("local", "d2d"), "station": ("bs", "peer")}

METRICS = {
    "traffic_offload": _share("Traffic offload", "higher"),
    "supported_requests": _share("Hit ratio", "higher"),
    "cost_reduction": Metric("Cost reduction", lowest=-math.inf, highest=1, better="higher"),
    "link_utilization": Metric("Link utilization, planning figure"),
    "busiest_link": _of_a_run("Load of the busiest link", "%", None, highest=1),
    "net_offload": Metric("Offload net of refills", lowest=-math.inf, highest=1, better="higher"),
    "device_offload": _share("Offload by devices"),
    "station_offload": _share("Offload by BSs"),
    "device_supported": _share("Requests served by devices"),
    "station_supported": _share("Requests served by BSs"),
    **{f"{tier}_share": _share(f"Bytes from {name}") for tier, name in TIER_NAMES.items()},
    "predicted_offload": _share("Predicted offload"),
    "device_gap": Metric("Optimality gap of devices", better="lower"),
    "station_gap": Metric("Optimality gap of BSs", better="lower"),
    "estimated_latency_ms": Metric("Estimated latency, mean", "ms", better="lower"),
    "estimated_load": Metric("Estimated load of the fullest link"),
    **{f"latency_{key}_ms": _of_a_run(f"Latency, {key}", "ms") for key in LATENCIES},
    **{f"edge_latency_{key}_ms": _of_a_run(f"Latency at the cell's edge, {key}", "ms") for key in LATENCIES},
    "edge_failed_share": _of_a_run("Failed at the cell's edge", "%", highest=1),
    "requests": Metric("Requests", ""),
    "failed": Metric("Failed requests", "", better="lower"),
    "failed_share": _share("Failed requests", "lower"),
    "failed_byte_share": _share("Failed bytes", "lower"),
    **{f"fault_latency_{key}_ms": _of_a_run(f"Latency during faults, {key}", "ms") for key in LATENCIES},
    "fault_offload": _of_a_run("Offload during faults", "%", "higher", highest=1),
    "fault_requests": _of_a_run("Requests during faults", "", None),
    "fault_failed": _of_a_run("Failed during faults", ""),
    "fault_failed_share": _of_a_run("Failed during faults", "%", highest=1),
    "settle_seconds": _of_a_run("Time to settle", "s"),
    "detect_seconds": _of_a_run("Time to detect", "s"),
    "recover_seconds": _of_a_run("Time to recover", "s"),
    "faults": _of_a_run("Faults", "", None),
    "faults_settled": _of_a_run("Faults that settled", "", None),
    "faults_detected": _of_a_run("Faults detected", "", None),
    "faults_recovered": _of_a_run("Faults recovered from", "", None),
    "hedged_requests": _of_a_run("Hedged requests", "", None),
    "hedge_overhead": _of_a_run("Extra bytes of hedges", "%"),
}
"""By the name of each one's column. None is a duration of our own work, so that tables repeat exactly."""

ALIASES = {"hit_ratio": "supported_requests", "byte_hit_ratio": "traffic_offload"}
"""The names that the paper's metrics have elsewhere in the field."""

FAULT_TIMES = {
    "settle_seconds": "faults_settled",
    "detect_seconds": "faults_detected",
    "recover_seconds": "faults_recovered",
}
"""Each mean time of a point's faults, and the count of the faults that have one."""

_Found = Iterator[tuple[str, float | None]]


def _latencies(prefix: str, part: Report) -> _Found:
    for key, value in (part.get("latency_ms") or {}).items():
        yield f"{prefix}latency_{key}_ms", value


def _of_the_whole(report: Report) -> _Found:
    requests, planner = report.get("requests") or {}, report.get("planner") or {}
    yield from (report.get("measured") or {}).items()
    yield "net_offload", report.get("net_offload")
    yield "predicted_offload", (report.get("predicted") or {}).get("traffic_offload")
    yield from ((gap, planner.get(gap)) for gap in ("device_gap", "station_gap"))
    if estimate := report.get("estimate"):
        yield "estimated_latency_ms", estimate["latency_ms"]
        yield "estimated_load", max((link["load"] for link in estimate["links"]), default=None)
    yield from _latencies("", report)
    yield "requests", requests.get("issued")
    yield "failed", requests.get("failed")
    yield "failed_share", failed_share(requests)
    yield "failed_byte_share", failed_byte_share(report)
    yield "busiest_link", max((link["busy"] for link in report.get("links") or ()), default=None)
    for edge in (band for band in report.get("radio") or () if band["users"] == "edge"):
        yield from _latencies("edge_", edge)
        yield "edge_failed_share", failed_share(edge)


def _of_the_bytes(report: Report) -> _Found:
    """Failed requests are in the whole of every share, but for that of the hedges."""
    tiers, requests = report.get("tiers") or {}, report.get("requests") or {}
    delivered = sum(tier["bytes"] for tier in tiers.values())
    if not (total := delivered + requests.get("failed_bytes", 0)):
        return
    counted = requests["issued"] - requests.get("reasons", {}).get("interrupted", 0)
    yield from ((f"{name}_share", tier["bytes"] / total) for name, tier in tiers.items())
    for level, names in _LEVELS.items():
        served = sum(tiers[name]["requests"] for name in names)
        yield f"{level}_offload", sum(tiers[name]["bytes"] for name in names) / total
        yield f"{level}_supported", served / counted
    if hedging := report.get("hedging"):
        yield "hedged_requests", hedging["requests"]
        yield "hedge_overhead", hedging["extra_bytes"] / delivered if delivered else None


def _of_the_faults(report: Report) -> _Found:
    if not (faults := report.get("faults")):
        return
    during = report.get("during_faults") or {}
    yield from _latencies("fault_", during)
    yield "fault_offload", during.get("traffic_offload")
    yield "fault_requests", during.get("requests")
    yield "fault_failed", during.get("failed")
    yield "fault_failed_share", failed_share(during)
    yield "faults", len(faults)
    for key, count in FAULT_TIMES.items():
        times = [fault[key] for fault in faults if fault.get(key) is not None]
        yield count, len(times)
        yield key, statistics.fmean(times) if times else None


def metrics_of(report: Report) -> dict[str, float]:
    """The values of those `METRICS` that a report has."""
    found = dict([*_of_the_whole(report), *_of_the_bytes(report), *_of_the_faults(report)])
    return {name: value for name in METRICS if (value := found.get(name)) is not None}
