"""One run, phase by phase."""

import asyncio
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from time import monotonic

from core.planning import epoch_starts
from launch.results.files import PARTIAL_REPORT, RequestsFile, write_json, write_placement
from launch.results.report import Report
from launch.scenario.scenario import Scenario
from launch.telemetry.snapshot import Subscriber
from launch.testbed.accounting.monitor import Monitor
from launch.testbed.accounting.recorder import Recorder
from launch.testbed.agent_config import AgentConfig
from launch.testbed.control.server import ControlServer
from launch.testbed.failures import FailureWatch
from launch.testbed.faults.injector import FaultInjector
from launch.testbed.faults.recovery import RecoveryTimer
from launch.testbed.faults.schedule import fault_schedule
from launch.testbed.fleet import TICK_SECONDS, Fleet, FleetObserver
from launch.testbed.hosts.base import Hosts
from launch.testbed.journal import Journal
from launch.testbed.library import LibraryReader
from launch.testbed.replay import Replay
from launch.workloads.due_times import due_times
from launch.workloads.workload import Workload
from protocol.messages.control import Conditions, Planned, ReadFile, Status
from protocol.names import agent_names
from protocol.network.node import Node
from protocol.outcome import Outcome
from protocol.waiting import first_of, wait_until

_WATCH_SECONDS = 0.25


class Testbed(FleetObserver):
    """Starts the agents, waits for the plan, replays the workload with its faults, and writes the results."""

    def __init__(
        self, scenario: Scenario, workload: Workload, folder: Path, hosts: Hosts, node: Node
    ) -> None:
        self._scenario, self._workload, self._folder, self._hosts = scenario, workload, folder, hosts
        self._due = due_times(scenario, workload)
        settings, times = scenario.plan_settings(), workload.requests.time
        self._epochs = epoch_starts(workload.planner_input, settings, times).tolist()
        self._config = AgentConfig(scenario, workload, bool(self._epochs))
        self._announced: object = None
        self._changed, self._serving = asyncio.Event(), asyncio.Event()

        world, journal = self._config.world, Journal()
        processes = {name: hosts.process(name) for name in agent_names(world.stations, world.pools)}
        self.fleet = fleet = Fleet(node, processes, self._config.setup)
        self._journal, self._injector = journal, FaultInjector(fleet, journal, scenario.links.rules())
        self._replay = Replay(node, world, workload, scenario.testbed, fleet, self._injector)
        accounts = fleet, self._injector, journal
        self.monitor = Monitor(scenario.scheme, world.network, *accounts, self._replay.ledger)
        self._recorder = Recorder(
            scenario, workload, folder, *accounts, self.monitor, self._replay.ledger, hosts.real_time
        )
        self.failures = FailureWatch(node, *accounts)
        self.control = ControlServer(
            node, workload, world, fleet, self._injector, self.monitor, self._serving
        )
        RecoveryTimer(*accounts)
        fleet.subscribe(self)
        node.on(Planned, self._take_plan)
        node.on(ReadFile, LibraryReader(workload, journal).read)
        node.responder.ready = True
        self._node = node

    async def serve(self, stop: asyncio.Event) -> Report:
        """Bring the testbed up and serve the workload. The files are written however this ends."""
        with closing(RequestsFile(self._folder, self._workload)) as requests:
            saving, work = map(self._node.spawn, (self._recorder.keep_current(requests), self._phases()))
            await first_of(asyncio.wait([work]), stop.wait(), self.failures.failed.wait())
            finished = work.done()
            saving.cancel()
            work.cancel()
            await self._end_requests(requests)
        return await self.write_report("done" if finished else "interrupted")

    async def write_report(self, status: str) -> Report:
        failed = self.failures.error or self._replay.ledger.corrupt
        report = await self._recorder.report("failed" if failed else status)
        write_json(self._folder / "report.json", report)
        (self._folder / PARTIAL_REPORT).unlink(missing_ok=True)
        return report

    async def watch(self, subscribers: Sequence[Subscriber]) -> None:
        """Look after the testbed, and tell the subscribers of it, until cancelled."""
        snapshot_due = 0.0  # on the wall clock, since snapshots are for people and change nothing
        while True:
            if self.monitor.phase == "serving" and self._due is not None and self._hosts.real_time:
                self.monitor.gauge(self._replay.behind)
            self._replay.tick(_WATCH_SECONDS)
            self.monitor.log_suspicions()
            self._announce()
            if (now := monotonic()) >= snapshot_due:
                snapshot, snapshot_due = self.monitor.snapshot(), now + _WATCH_SECONDS
                for subscriber in subscribers:
                    subscriber(snapshot)
            await asyncio.sleep(_WATCH_SECONDS)

    async def serve_http(self) -> None:
        """Serve HTTP clients until cancelled, if the user asked for that."""
        if self._hosts.http_listener:
            from launch.testbed.http.server import HttpServer

            server = self.monitor.http = HttpServer(self.control.fetcher, self._hosts.http_listener)
            self._journal.add("info", f"serving HTTP at {server.url}")
            await server.run()

    def status_changed(self, name: str, old: Status | None, new: Status) -> None:
        if not self._serving.is_set():
            self._changed.set()

    async def _phases(self) -> None:
        members, monitor, recorder = self.fleet.members.values(), self.monitor, self._recorder
        await wait_until(self._changed, lambda: all(member.status for member in members))
        self._announce()
        self._journal.add(
            "info", f"{len(members)} {'processes' if self._hosts.real_time else 'agents'} are up"
        )
        monitor.phase = "lists"
        await wait_until(self._changed, lambda: recorder.plan is not None)
        assert recorder.plan
        placement = recorder.plan.placement
        seconds = (
            recorder.plan.stats.seconds if self._hosts.real_time else self._scenario.testbed.planning_time
        )
        self._journal.add("info", f"planned in {seconds:.1f} s")
        await asyncio.to_thread(write_placement, self._folder, self._workload, placement, False)
        await wait_until(
            self._changed, lambda: all(m.status and m.status.plan and m.status.filled for m in members)
        )
        self._journal.add("info", "every cache is filled to the plan")
        if placement.online.active and len(self._workload.warmup):
            monitor.phase, monitor.warmup = "warming", self._replay.begin_warmup()
            await self._replay.warm_up(monitor.warmup)
        await self.fleet.refresh()
        recorder.before_serving = self.fleet.counters()
        await asyncio.gather(*self.fleet.set_conditions(Conditions(self._scenario.links.rules(), ())))
        await self._serve_workload(in_order=placement.online.active)

    async def _serve_workload(self, in_order: bool) -> None:
        journal, schedule = self._journal, fault_schedule(self._scenario, self._due)
        self.monitor.phase, self._config.serving = "serving", True
        # The pools need a moment to get the first requests before those are due.
        journal.first_request = journal.elapsed() + (0 if self._due is None else TICK_SECONDS)
        self._serving.set()
        faults = self._node.spawn(self._injector.follow(schedule))
        try:
            await self._replay.serve(self._due, self._epochs, in_order, journal.run_time)
        finally:
            faults.cancel()
        if late := sum(fault.at > journal.run_time() for fault in schedule):
            journal.add("warning", f"the workload ended before {late} of its {len(schedule)} faults were due")

    async def _end_requests(self, requests: RequestsFile) -> None:
        ledger = self._replay.ledger
        self._recorder.seconds = self._journal.run_time()
        ledger.give_up(Outcome.INTERRUPTED)
        await self.fleet.refresh()
        self._recorder.after_serving = self.fleet.counters()
        ledger.settle()
        await asyncio.to_thread(requests.extend, ledger.served, ledger.settled)
        self.monitor.phase = "idle"
        self.monitor.log_suspicions()

    def _announce(self) -> None:
        processes = self._recorder.processes()
        if processes != self._announced:
            self._hosts.announce(processes, whole=len(processes) == len(self.fleet.members))
            self._announced = processes

    def _take_plan(self, sender: str, planned: Planned) -> None:
        if self._recorder.plan is None:
            self._recorder.plan, self.monitor.predicted = planned.plan, planned.plan.predicted
            self._changed.set()
