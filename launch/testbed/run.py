"""One run, from the start of its agents to its report. `_run` tells the story, and the phases follow it."""

import asyncio
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from time import monotonic
from typing import TextIO

import msgspec

from launch.agent import on_unhandled_error
from launch.results.cell_rates import rates_mbps
from launch.results.files import PARTIAL_REPORT, RequestsFile, write_json, write_placement
from launch.results.report import Report
from launch.scenario.scenario import Scenario
from launch.telemetry.snapshot import Snapshot, Subscriber
from launch.testbed import cluster_file
from launch.testbed.control.server import ControlServer
from launch.testbed.driver import ReturningPools, log_rate_change, serve_requests, warm_up
from launch.testbed.faults.injector import fault_schedule
from launch.testbed.faults.recovery import RecoveryTimer
from launch.testbed.fleet import TICK_SECONDS
from launch.testbed.hosts.base import Hosts
from launch.testbed.hosts.real import Hosting, RealHosts
from launch.testbed.hosts.virtual import PlanInterrupted, VirtualHosts
from launch.testbed.library import LibraryReader
from launch.testbed.machine import watch_for_stops
from launch.testbed.replay import write_replay
from launch.testbed.reporting import report_of
from launch.testbed.snapshots import snapshot_of
from launch.testbed.state import RunState
from launch.workloads.schedule import due_times
from launch.workloads.workload import Workload
from protocol.messages.control import ReadFile
from protocol.messages.plan import Placement
from protocol.notes import WarningNote
from protocol.outcome import Outcome
from protocol.waiting import first_of, wait_until

STATE_FILE = "core.state"
_WATCH_SECONDS = 0.25
_SAVE_SECONDS = 2.0
# In a faster run the other rows wait for its end, since writing them would take a processor from the agents.
_ROWS_A_TICK = 1250
_LAST_REQUESTS_SECONDS = 1.0  # for those under way when a run is stopped


@dataclass(slots=True)
class RunHandle:
    """What a run shares with its caller, who may be in another thread."""

    loop: bool = False  # repeat the workload until stopped
    keep: bool = False  # stay up after the workload, until stopped
    subscribers: Sequence[Subscriber] = ()
    stop: threading.Event = field(default_factory=threading.Event)
    control: ControlServer | None = None  # once the run has begun; it has the run's state
    _shown: tuple[str, float] = ("", 0.0)  # the planner's latest step, and when

    def publish(self, snapshot: Snapshot) -> None:
        for subscriber in self.subscribers:
            subscriber(snapshot)

    def follow_planning(self, step: str, share: float) -> None:
        """On the virtual clock the run stands still during a plan, so only this can show or stop it."""
        if self.stop.is_set():
            raise PlanInterrupted
        run, (shown, when) = self.control and self.control.run, self._shown
        if run and run.phase == "lists" and (step != shown or monotonic() - when >= _WATCH_SECONDS):
            self._shown = step, monotonic()
            self.publish(msgspec.structs.replace(run.snapshot, phase="planning", detail=step, progress=share))


def run_testbed(
    scenario: Scenario,
    workload: Workload,
    folder: Path,
    hosting: Hosting | None = None,
    handle: RunHandle | None = None,
) -> Report:
    """Run to the end on the scenario's clock, in this thread, and return the report."""
    handle, state_file = handle or RunHandle(), folder / STATE_FILE
    with working_files(folder) as log:
        hosts: Hosts
        if scenario.testbed.clock == "virtual":
            planning_time = scenario.testbed.planning_time
            hosts = VirtualHosts(scenario.seed, planning_time, state_file, log, handle.follow_planning)
        else:
            hosts = RealHosts(hosting or Hosting(), folder, state_file, log)
        return run_on(hosts, scenario, workload, folder, handle)


def run_on(
    hosts: Hosts, scenario: Scenario, workload: Workload, folder: Path, handle: RunHandle | None = None
) -> Report:
    """As `run_testbed`, on any hosts."""
    return hosts.run(_run(hosts, scenario, workload, folder, handle or RunHandle()))


async def _run(
    hosts: Hosts, scenario: Scenario, workload: Workload, folder: Path, handle: RunHandle
) -> Report:
    with ExitStack() as stack:
        node = hosts.open_node()
        stack.callback(node.close, linger_ms=200)
        run = RunState(scenario, workload, folder, hosts, node, handle.loop)
        rates = None if scenario.radio.model == "none" else partial(rates_mbps, scenario, run.passes.workload)
        requests = stack.enter_context(closing(RequestsFile(folder, run.passes.workload, rates)))
        on_unhandled_error(run.fail)
        run.fleet.subscribe(ReturningPools(run))
        run.fleet.subscribe(RecoveryTimer(run.fleet, run.injector, run.journal))
        node.on(ReadFile, LibraryReader(workload, run.journal).read)
        handle.control, node.responder.ready = ControlServer(run), True
        run.announce()
        background = [
            node.spawn(run.fleet.run()),
            node.spawn(hosts.supervise(partial(run.journal.add, "warning"))),
            node.spawn(_watch(run, handle, requests)),
            node.spawn(_serve_http(handle.control)),
        ]
        if hosts.real_time:
            background.append(node.spawn(watch_for_stops(run.journal, run.stops)))
        try:
            phases = node.spawn(_phases(run))
            await first_of(asyncio.wait([phases]), run.ending.wait())
            # Being stopped is how a loop is meant to end.
            whole = phases.done() or (run.loop and run.serving.is_set())
            phases.cancel()
            await _end_requests(run, requests)
            report = await _write_report(run, "done" if whole else "interrupted")
            if handle.keep and report["status"] == "done":
                await run.ending.wait()
                report = await _write_report(run, "done")
            if run.error:
                raise run.error
            return report
        finally:
            for task in background:
                task.cancel()
            await run.fleet.stop()
            run.phase = "done"
            run.snapshot = snapshot_of(run)
            handle.publish(run.snapshot)


async def _phases(run: RunState) -> None:
    await _start_agents(run)
    placement = await _plan(run)
    await _fill_caches(run, placement)
    await _serve(run, placement)


async def _start_agents(run: RunState) -> None:
    members = run.fleet.members.values()
    await wait_until(run.changed, lambda: all(member.status for member in members))
    run.journal.add("info", f"{len(members)} {'processes' if run.hosts.real_time else 'agents'} are up")


async def _plan(run: RunState) -> Placement:
    """The core collects the lists and plans by itself."""
    run.phase = "lists"
    await wait_until(run.changed, lambda: run.first_plan is not None)
    assert run.first_plan
    seconds = run.first_plan.stats.seconds if run.hosts.real_time else run.scenario.testbed.planning_time
    run.journal.add("info", f"planned in {seconds:.1f} s")
    await asyncio.to_thread(write_placement, run.folder, run.workload, run.first_plan.placement, False)
    return run.first_plan.placement


async def _fill_caches(run: RunState, placement: Placement) -> None:
    """The links are still clear, so that this takes no longer than it must."""
    members = run.fleet.members.values()
    await wait_until(
        run.changed, lambda: all(m.status and m.status.plan and m.status.filled for m in members)
    )
    run.journal.add("info", "every cache is filled to the plan")
    if placement.online.active and run.warmup.total:
        run.phase = "warming"
        await warm_up(run)
    await run.fleet.refresh()
    run.before_serving = run.fleet.counters()


async def _serve(run: RunState, placement: Placement) -> None:
    """Shape the links, and replay the workload with its faults and changes of rate."""
    journal, faults = run.journal, fault_schedule(run.scenario, due_times(run.scenario, run.workload))
    await asyncio.gather(*run.injector.shape_links())
    run.phase, run.config.serving = "serving", True
    # The pools need a moment to get the first requests before those are due.
    journal.first_request = journal.elapsed() + (TICK_SECONDS if run.schedule.paced_until else 0)
    run.serving.set()
    for change in run.schedule.changes:
        log_rate_change(run, change)
    injecting = run.node.spawn(run.injector.follow(faults))
    try:
        await serve_requests(run, in_order=placement.online.active)
    finally:
        injecting.cancel()
    for name, planned in (("faults", faults), ("changes of rate", run.schedule.changes)):
        if late := sum(each.at > journal.run_time() for each in planned):
            _warn(run, f"The workload ended before {late} of its {len(planned)} {name} were due.")
    if run.loop:
        _warn(run, f"The loop stopped at its limit of {run.ledger.total:,} requests.")


def _warn(run: RunState, text: str) -> None:
    """Both at once, as an event, and in the report."""
    run.notes.append(WarningNote(text))
    run.journal.add("warning", text)


async def _end_requests(run: RunState, requests: RequestsFile) -> None:
    ledger = run.ledger
    if ledger.outstanding and run.hosts.real_time and not run.error:
        all_ended = wait_until(ledger.changed, lambda: not ledger.outstanding)
        await first_of(all_ended, asyncio.sleep(_LAST_REQUESTS_SECONDS))
    run.seconds = run.journal.run_time()
    ledger.give_up(Outcome.INTERRUPTED)
    await run.fleet.refresh()
    run.after_serving = run.fleet.counters()
    run.count_edges()
    run.links_after_serving = run.link_report(max(0.0, run.seconds))
    ledger.settle()
    await asyncio.to_thread(requests.extend, ledger.served, ledger.settled)
    run.phase = "idle"
    run.update_suspected()


async def _write_report(run: RunState, status: str) -> Report:
    report = await report_of(run, "failed" if run.error or run.ledger.corrupt else status)
    if run.traces and not run.report:
        served = run.ledger.served.rows(slice(run.ledger.settled))
        await asyncio.to_thread(run.traces.write, run.folder, run.passes.workload, served, report)
    write_json(run.folder / "report.json", report)
    (run.folder / PARTIAL_REPORT).unlink(missing_ok=True)
    if run.steered:
        write_replay(run)
    run.report = report
    return report


async def _watch(run: RunState, handle: RunHandle, requests: RequestsFile) -> None:
    """Look after the run until cancelled.

    Snapshots and files are for people and change nothing, so on either clock they follow the wall clock.
    """
    show_due = save_due = monotonic()
    saving: asyncio.Task[float] | None = None
    while True:
        if handle.stop.is_set():
            run.ending.set()
        if run.phase == "serving":
            run.load.tick()
        run.give_up_pools_that_are_down()
        for ledger in (run.ledger, run.warmup):
            ledger.age(_WATCH_SECONDS, run.journal.run_time())
        run.update_suspected()
        run.count_edges()
        run.changed.set()
        if (now := monotonic()) >= show_due:
            show_due = now + _WATCH_SECONDS
            run.snapshot = snapshot_of(run)
            handle.publish(run.snapshot)
            if run.seconds is None:
                requests.extend(run.ledger.served, min(run.ledger.settled, requests.written + _ROWS_A_TICK))
            if saving and saving.done():
                save_due, saving = now + max(_SAVE_SECONDS, 50 * saving.result()), None
            if run.seconds is None and not saving and now >= save_due:
                saving = run.node.spawn(_save_partial_report(run))
        await asyncio.sleep(_WATCH_SECONDS)


async def _save_partial_report(run: RunState) -> float:
    """So even a launcher that is killed leaves a report. Return the seconds that it took."""
    started, report = monotonic(), await report_of(run, "running")
    if run.seconds is None:
        write_json(run.folder / PARTIAL_REPORT, report)
    return monotonic() - started


async def _serve_http(control: ControlServer) -> None:
    """Serve HTTP clients until cancelled, if the user asked for that."""
    run = control.run
    if run.hosts.http_listener:
        from launch.testbed.http.server import HttpServer

        run.http = HttpServer(control, run.hosts.http_listener)
        run.journal.add("info", f"serving HTTP at {run.http.url}")
        await run.http.run()


@contextmanager
def working_files(folder: Path) -> Iterator[TextIO]:
    """Open the agents' log. Afterwards remove it if it is empty, and the files that only a live run needs."""
    log = folder / "agents.log"
    try:
        with log.open("a", encoding="utf-8", errors="backslashreplace") as file:
            yield file
    finally:
        for name in (cluster_file.NAME, STATE_FILE, f"{STATE_FILE}.new"):
            (folder / name).unlink(missing_ok=True)
        with suppress(OSError):
            if not log.stat().st_size:
                log.unlink()
