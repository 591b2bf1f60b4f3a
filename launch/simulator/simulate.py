"""One scenario from its first plan to its report and its files."""

import time
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from core.planning import epoch_starts, make_plan
from core.schemes.common.policy import Memory
from core.schemes.table import runs_live
from launch.results.files import RequestsFile, check_folder, prepare_folder, write_json, write_placement
from launch.results.notes import with_warnings
from launch.results.report import Report, notes_on_load, plan_report, served_parts
from launch.results.served import BS, D2D, LOCAL, Served
from launch.scenario.scenario import Scenario
from launch.simulator.caches import Caches
from launch.simulator.contacts import ContactLimit
from launch.simulator.hindsight import Hindsight
from launch.simulator.traffic import TrafficMeter
from launch.workloads.build import checked_workload
from launch.workloads.passes import notes_on_passes, with_repeats
from launch.workloads.schedule import due_times
from launch.workloads.workload import Requests, Workload
from protocol.messages.lists import REMEMBERED_REQUESTS, Arrivals, Demand, PlannerInput
from protocol.messages.plan import Placement, Plan
from protocol.notes import WarningNote
from protocol.outcome import Outcome
from protocol.progress import Progress, silent
from protocol.tables import FloatArray, IntArray


@dataclass(frozen=True, slots=True)
class Simulation:
    """The outcome of `simulate`."""

    report: Report
    served: Served
    plan: Plan  # the first
    workload: Workload  # with every pass written out


class Simulator:
    """The caches of one simulation from its first placement on, and what they have served."""

    def __init__(
        self, scenario: Scenario, workload: Workload, first: Placement, progress: Progress = silent
    ) -> None:
        due, workload = due_times(scenario, workload), with_repeats(scenario, workload)
        self.workload, self._progress = workload, progress
        self._network, self._settings = network, settings = scenario.network.build(), scenario.plan_settings()
        starts = epoch_starts(workload.planner_input, settings, len(workload.requests)).tolist()
        self.epochs = [slice(*rows) for rows in pairwise([0, *starts, len(workload.requests)])]
        self.served = _blank(scenario, workload.requests, workload.planner_input.size, due)
        deployment = scenario.deployment()
        self.meter = deployment and TrafficMeter(scenario, deployment, workload, self.served)
        hindsight = None if runs_live(settings) else _hindsight(scenario, workload, first)
        fast = not (starts and first.online.active)
        pools, limit = scenario.testbed.device_pools, ContactLimit.of(scenario, workload)
        self.caches = Caches(workload.planner_input, network, pools, fast, hindsight, limit)
        self.caches.install(first, refill=False)
        if first.online.active:
            for rows in self.caches.batches(0, len(workload.warmup)):
                progress("warming the caches", rows.start / len(workload.warmup))
                self.caches.warm_up(workload.warmup, rows)

    def serve(self, epoch: slice) -> None:
        requests, served = self.workload.requests, self.served
        for rows in self.caches.batches(epoch.start, epoch.stop):
            self._progress("serving requests", rows.start / len(requests))
            self.caches.serve(requests, rows, served.tier_bytes[rows], served.link_bytes)
        if self.meter:
            limit = self.caches.limit
            self.meter.add(epoch, self.caches.placement, float(limit.cut_off[2]) if limit else 0.0)

    def lists_before(self, request: int) -> PlannerInput:
        """The agents' lists just before `request`, which may be the end of the workload."""
        requests, known = self.workload.requests, self.workload.planner_input
        rows = slice(max(0, request - REMEMBERED_REQUESTS), request)
        time, content = requests.time[rows], requests.content[rows]
        arrivals = Arrivals(np.arange(rows.start, request), time, requests.station[rows], content)
        tier_bytes = self.served.tier_bytes[rows]
        on_devices, on_stations = self.caches.holdings()
        return replace(
            known,
            now=float(requests.time[min(request, len(requests) - 1)]),
            demand=Demand.join(
                [known.demand, Demand(requests.user[rows], content, time, np.ones(len(time)))]
            ),
            device_cached=on_devices,
            station_cached=on_stations,
            request=request,
            arrivals=arrivals.take(tier_bytes[:, LOCAL] + tier_bytes[:, D2D] == 0),
        )

    def plan_again(self, lists: PlannerInput, memory: Memory) -> Plan:
        plan = make_plan(lists, self._network, self._settings, self.caches.placement, memory=memory)
        self.caches.install(plan.placement, refill=True)
        return plan


def simulate(scenario: Scenario, workload: Workload, progress: Progress = silent) -> Simulation:
    """Serve the workload as the testbed would with one request at a time, and write no file."""
    memory: Memory = {}
    network, settings = scenario.network.build(), scenario.plan_settings()
    plan = make_plan(
        workload.planner_input, network, settings, progress=progress, memory=memory, estimating=None
    )
    simulator = Simulator(scenario, workload, plan.placement, progress)
    started, cut_short = time.perf_counter(), 0
    for epoch in simulator.epochs:
        if epoch.start:
            cut_short += simulator.plan_again(simulator.lists_before(epoch.start), memory).stats.cut_short
        simulator.serve(epoch)
    seconds, served, plans = time.perf_counter() - started, simulator.served, len(simulator.epochs)

    if simulator.meter and len(served.time):
        plan = replace(plan, estimate=simulator.meter.estimate(simulator.caches.placement))
    report = plan_report("simulate", scenario, workload, plan)
    report |= served_parts(scenario, simulator.workload, served, simulator.caches.placed, seconds)
    report["plans"] = plans
    if limit := simulator.caches.limit:
        transfers, wasted_bytes, _ = map(round, limit.cut_off.tolist())
        report["d2d_cut_off"] = {"transfers": transfers, "wasted_bytes": wasted_bytes}
    report["notes"] += notes_on_load(scenario, simulator.workload, plan, served)
    report["notes"] += notes_on_passes(scenario, workload, len(served.time))
    if cut_short:
        report["planner"]["cut_short"] = True
        report["notes"].append(
            WarningNote(
                f"planner.time_budget cut {cut_short} of the {plans - 1} later plans short, so these "
                "figures may not repeat."
            )
        )
    if not plan.estimate and scenario.model_dump(
        include={"topology", "links", "radio", "faults", "random_faults"}, exclude_defaults=True
    ):
        ignored = "links and faults"
        if limit:
            ignored = "faults, and uses links only to find whether a D2D transfer outlasts its contact"
        report["notes"].append(
            WarningNote(f"A simulation ignores {ignored}; `run` and `sweep --by virtual` apply them.")
        )
    return Simulation(with_warnings(report), served, plan, simulator.workload)


def _hindsight(scenario: Scenario, workload: Workload, placement: Placement) -> Hindsight:
    """The future of a scheme that needs it. A pass with empty base stations finds what the devices serve."""
    parts = workload.warmup, workload.requests
    user = np.concatenate([part.user for part in parts])
    content = np.concatenate([part.content for part in parts])
    station = np.concatenate([part.station for part in parts])
    for_devices = Hindsight(user, content, station, np.ones(len(user), bool))
    network, limit = scenario.network.build(), ContactLimit.of(scenario, workload)
    devices_only = Caches(workload.planner_input, network, 1, hindsight=for_devices, limit=limit)
    devices_only.install(replace(placement, online=placement.online.for_devices()), refill=False)
    past_devices = [np.zeros(0, bool)]
    for part in parts:
        for rows in devices_only.batches(0, len(part)):
            past_devices.append(devices_only.warm_up(part, rows)[:, BS:].sum(axis=1) > 0)
    return Hindsight(user, content, station, np.concatenate(past_devices))


def _blank(scenario: Scenario, requests: Requests, size: IntArray, due: FloatArray | None) -> Served:
    served = Served.blank(len(requests), scenario.network.base_stations)
    served.time[:] = requests.time if due is None else due
    served.outcome[:] = Outcome.DELIVERED
    served.station[:], served.size[:] = requests.station, size[requests.content]
    return served


def simulate_to_folder(
    scenario: Scenario, out: Path | None, force: bool, progress: Progress
) -> tuple[Report, Path]:
    """Simulate, and write the files to `out`, or else to a new folder in `results/`."""
    check_folder(out, force)
    workload = checked_workload(scenario, progress)
    folder = prepare_folder(out, "simulate", force, inputs=scenario.input_files())
    simulation = simulate(scenario, workload, progress)
    progress("writing the results", 0)
    write_placement(folder, workload, simulation.plan.placement, with_routes=False)
    with closing(RequestsFile(folder, simulation.workload)) as requests:
        requests.extend(simulation.served, len(simulation.served.time))
    write_json(folder / "report.json", simulation.report)
    return simulation.report, folder
