"""The content of `report.json`."""

import platform
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import msgspec
import numpy as np

from launch.results.estimate import estimate_part, notes_on_estimate
from launch.results.served import Served, Totals, farthest_tier, percentiles_ms
from launch.results.topology import topology_part
from launch.scenario.scenario import Scenario
from launch.telemetry.snapshot import TIERS
from launch.workloads.setting_warnings import setting_warnings
from launch.workloads.workload import Workload
from protocol.messages.plan import Plan
from protocol.notes import WarningNote
from protocol.outcome import Outcome
from protocol.tables import Record

FORMAT = 1
_PACKAGES = ("edgecache", "numpy", "scipy", "highspy", "numba", "pyzmq", "msgpack", "reed-solomon-leopard")
_NOTED_EXCESS = 0.02  # of the bytes; a plan that fills its links passes their capacity a little by chance

Report = dict[str, Any]


@dataclass(slots=True)
class PlacementBytes:
    """Nominal bytes that filled caches, by the kind of link that they crossed."""

    backhaul: int = 0
    bs: int = 0
    cellular: int = 0
    backhaul_refill: int = 0  # the part of `backhaul` after the first request


def named(record: Record | None) -> dict[str, Any] | None:
    return None if record is None else msgspec.structs.asdict(record)


def plan_report(command: str, scenario: Scenario, workload: Workload, plan: Plan | None) -> Report:
    """A report with every part of the format, null where only served requests could fill it."""
    file, topology = scenario.scheme_file, scenario.built_topology()
    estimate = plan.estimate if plan else None
    return {
        "format": FORMAT,
        "command": command,
        "status": "done",
        "scheme": scenario.scheme,
        "scheme_file": {"path": file.path, "sha256": file.sha256} if file else None,
        "seed": scenario.seed,
        "predicted": plan and named(plan.predicted),
        "estimate": estimate_part(estimate, command),
        "measured": None,
        "planner": plan and named(plan.stats),
        "requests": None,
        "latency_ms": None,
        "tiers": None,
        "placement_bytes": None,
        "net_offload": None,
        "coding": None,
        "clock": None,
        "hedging": None,
        "d2d_cut_off": None,
        "http": None,
        "topology": topology and topology_part(topology),
        "links": None,
        "radio": None,
        "input": workload.input,
        "processes": None,
        "notes": [
            *scenario.notes,
            *scenario.notes_on_links(),
            *workload.notes,
            *setting_warnings(scenario, workload),
            *notes_on_estimate(scenario, estimate, command),
        ],
        "scenario": scenario.model_dump(mode="json"),
        "own_link_keys": scenario.links.own_keys(),
        "versions": dict(_versions()),
    }


def notes_on_load(scenario: Scenario, workload: Workload, plan: Plan | None, served: Served) -> Iterator[str]:
    """A plan must keep within `link_capacity` for its demand, while a scheme that caches online need not."""
    allowed = scenario.network.build().link_capacity * own_seconds(workload, len(served.outcome))
    excess = np.maximum(served.link_bytes - allowed, 0).sum()
    if plan is None or not excess:
        return
    if plan.placement.online.active:
        yield WarningNote(
            f"{scenario.scheme} loaded a BS-BS link beyond network.link_capacity. That binds only plans, so "
            "a comparison with a planned scheme is unfair to the plan."
        )
    elif (share := excess / served.size.sum()) > _NOTED_EXCESS:
        yield WarningNote(
            f"{share:.1%} of the bytes crossed BS-BS links beyond network.link_capacity, as the requests "
            "differed from the plan's demand. That flatters the offload."
        )


def own_seconds(workload: Workload, count: int) -> float:
    """The time that so many requests span on the workload's own clock."""
    return workload.requests.seconds * max(count, 1) / max(len(workload.requests), 1)


def failed_share(part: Report) -> float | None:
    """Of a report's `requests` or `http`, or a fault's window. Interrupted requests are left out."""
    interrupted = (part.get("reasons") or {}).get("interrupted", 0)
    counted = part.get("issued", part.get("requests", 0)) - interrupted
    return (part.get("failed", 0) - interrupted) / counted if counted else None


def failed_byte_share(report: Report) -> float | None:
    """Of the bytes requested. A report before 0.3.0 did not count the bytes that failed."""
    requests = report.get("requests") or {}
    failed = requests.get("failed_bytes", None if requests.get("failed") else 0)
    total = (failed or 0) + sum(tier["bytes"] for tier in (report.get("tiers") or {}).values())
    return failed / total if total and failed is not None else None


def busiest_links(report: Report) -> list[Report]:
    """The links that carried anything, the busiest first."""
    return sorted(
        (link for link in report.get("links") or () if link["busy"]), key=lambda link: -link["busy"]
    )


def fault_name(fault: Report) -> str:
    return f"{fault['kind']} {fault['target']}"


def setting(report: Report, table: str, key: str) -> Any:
    """The value of a key of the report's scenario, or None if its version had no such key."""
    return (report.get("scenario") or {}).get(table, {}).get(key)


@cache
def _versions() -> dict[str, str]:
    """Of Python and of the packages that shape a result. Not every Python has reed-solomon-leopard."""
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions


def served_parts(
    scenario: Scenario, workload: Workload, served: Served, placed: PlacementBytes, seconds: float
) -> Report:
    """The parts of a report that `run` and `simulate` fill alike. `served` holds the issued requests."""
    issued = len(served.outcome)
    totals = Totals.of(served)
    measured = totals.metrics(served.link_bytes, scenario.network.build(), own_seconds(workload, issued))
    ends = np.bincount(served.outcome, minlength=len(Outcome)).tolist()
    reasons = {end.name.lower(): ends[end] for end in Outcome if end > Outcome.DELIVERED and ends[end]}
    last_tier = farthest_tier(served.tier_bytes)
    delivered = served.outcome == Outcome.DELIVERED
    return {
        "measured": named(measured),
        "requests": {
            "issued": issued,
            "delivered": totals.delivered,
            "failed": sum(reasons.values()),
            "failed_bytes": totals.failed_bytes,
            "corrupt": ends[Outcome.CORRUPT],
            "seconds": seconds,
            "reasons": reasons,
        },
        "latency_ms": percentiles_ms(served.latency[delivered]),
        "tiers": {
            name: {
                "bytes": int(totals.tier_bytes[tier]),
                "requests": int((delivered & (last_tier == tier)).sum()),
                "latency_ms": percentiles_ms(served.latency[delivered & (last_tier == tier)]),
            }
            for tier, name in enumerate(TIERS)
        },
        "placement_bytes": asdict(placed),
        "net_offload": measured and measured.traffic_offload - placed.backhaul_refill / totals.asked_bytes,
    }
