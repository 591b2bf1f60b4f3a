"""One scenario from its first plan to its report."""

import time
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from core.planning import epoch_starts, make_plan
from core.schemes.table import runs_live
from launch.results.report import Report, plan_report, served_parts
from launch.results.served import BS, Served
from launch.scenario.scenario import Scenario
from launch.simulator.caches import Caches
from launch.simulator.hindsight import Hindsight
from launch.workloads.schedule import due_times, with_repeats
from launch.workloads.workload import Requests, Workload
from protocol.messages.lists import REMEMBERED_REQUESTS, Demand, PlannerInput
from protocol.messages.plan import Network, Placement, Plan
from protocol.outcome import Outcome
from protocol.progress import Progress, silent
from protocol.tables import FloatArray


@dataclass(frozen=True, slots=True)
class Simulation:
    """The outcome of `simulate`."""

    report: Report
    served: Served
    plan: Plan  # the first


def simulate(scenario: Scenario, workload: Workload, progress: Progress = silent) -> Simulation:
    """Serve the workload as the testbed would with one request at a time, and write no file."""
    due, workload = due_times(scenario, workload), with_repeats(scenario, workload)
    planner_input, requests = workload.planner_input, workload.requests
    network, settings = scenario.network.build(), scenario.plan_settings()
    plan = make_plan(planner_input, network, settings, progress=progress)
    starts = epoch_starts(planner_input, settings, len(requests)).tolist()
    hindsight = None if runs_live(settings) else _hindsight(workload, network, plan.placement)
    caches = Caches(planner_input, network, settings.device_pools, not starts, hindsight)
    caches.install(plan.placement, refill=False)
    if plan.placement.online.active:
        for rows in caches.batches(0, len(workload.warmup)):
            progress("warming the caches", rows.start / len(workload.warmup))
            caches.warm_up(workload.warmup, rows)

    served = _blank(scenario, workload.requests, due)
    started, cut_short = time.perf_counter(), 0
    for epoch, (start, stop) in enumerate(pairwise([0, *starts, len(requests)])):
        if epoch:
            lists = _lists_before(start, workload, caches)
            later = make_plan(lists, network, settings, caches.placement)
            cut_short += later.stats.cut_short
            caches.install(later.placement, refill=True)
        for rows in caches.batches(start, stop):
            progress("serving requests", rows.start / len(requests))
            caches.serve(requests, rows, served.tier_bytes[rows], served.link_bytes)
    seconds = time.perf_counter() - started

    report = plan_report("simulate", scenario, workload, plan)
    report |= served_parts(scenario, workload, served, caches.placed, seconds) | {"plans": len(starts) + 1}
    if cut_short:
        report["planner"]["cut_short"] = True
        report["notes"].append(
            f"planner.time_budget cut {cut_short} of the {len(starts)} later plans short, so these figures "
            "may not repeat."
        )
    if scenario.model_dump(include={"links", "faults", "random_faults"}, exclude_defaults=True):
        report["notes"].append(
            "A simulation ignores links and faults; `run` and `sweep --by virtual` apply them."
        )
    return Simulation(report, served, plan)


def _hindsight(workload: Workload, network: Network, placement: Placement) -> Hindsight:
    """The future of a scheme that needs it. A pass with empty base stations finds what the devices serve."""
    parts = workload.warmup, workload.requests
    user = np.concatenate([part.user for part in parts])
    content = np.concatenate([part.content for part in parts])
    station = np.concatenate([part.station for part in parts])
    for_devices = Hindsight(user, content, station, np.ones(len(user), bool))
    devices_only = Caches(workload.planner_input, network, 1, hindsight=for_devices)
    devices_only.install(replace(placement, online=placement.online.for_devices()), refill=False)
    tier_bytes = np.concatenate(
        [devices_only.warm_up(part, rows) for part in parts for rows in devices_only.batches(0, len(part))]
    )
    return Hindsight(user, content, station, tier_bytes[:, BS:].sum(axis=1) > 0)


def _blank(scenario: Scenario, requests: Requests, due: FloatArray | None) -> Served:
    served = Served.blank(len(requests), scenario.network.base_stations)
    served.time[:] = requests.time if due is None else due
    served.outcome[:] = Outcome.DELIVERED
    served.station[:] = requests.station
    return served


def _lists_before(request: int, workload: Workload, caches: Caches) -> PlannerInput:
    """The agents' lists just before `request`."""
    requests, rows = workload.requests, slice(max(0, request - REMEMBERED_REQUESTS), request)
    seen = Demand(
        requests.user[rows], requests.content[rows], requests.time[rows], np.ones(request - rows.start)
    )
    on_devices, on_stations = caches.holdings()
    return replace(
        workload.planner_input,
        now=float(requests.time[request]),
        demand=Demand.join([workload.planner_input.demand, seen]),
        device_cached=on_devices,
        station_cached=on_stations,
    )
