"""One run, phase by phase."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from core.planning import epoch_starts
from launch.results.files import PARTIAL_REPORT, RequestsFile, write_json, write_placement
from launch.results.report import Report
from launch.scenario.faults import Fault
from launch.scenario.scenario import Scenario
from launch.telemetry.snapshot import Subscriber
from launch.testbed.accounting.journal import Journal
from launch.testbed.accounting.ledger import Ledger
from launch.testbed.accounting.monitor import Monitor
from launch.testbed.accounting.recorder import Recorder
from launch.testbed.agent_config import AgentConfig
from launch.testbed.control.cluster_file import write_cluster
from launch.testbed.control.server import ControlServer
from launch.testbed.driver import Driver
from launch.testbed.faults.injector import FaultInjector, Incident
from launch.testbed.faults.schedule import fault_schedule
from launch.testbed.fleet import TICK_SECONDS, Fleet, Member
from launch.testbed.library import Provider
from launch.workloads.workload import Workload
from protocol.coding.catalog import fingerprints
from protocol.errors import InputError, RunError
from protocol.messages.control import Conditions, Epoch, Hashed, Notice, Planned, ReadFile, Results, Status
from protocol.names import CORE, number, pool_name, role
from protocol.network.access import Access
from protocol.network.node import Node
from protocol.outcome import Outcome
from protocol.waiting import wait_until

_SNAPSHOT_SECONDS = 0.25
_GRACE_SECONDS = 2.0  # past the deadline, before a silent pool's requests are given up


class Testbed:
    def __init__(
        self,
        scenario: Scenario,
        workload: Workload,
        folder: Path,
        node: Node,
        access: Access,
        members: list[Member],
    ) -> None:
        self.failure: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()
        self.crashes: list[str] = []
        self._scenario, self._workload, self._folder, self._node, self._access = (
            scenario,
            workload,
            folder,
            node,
            access,
        )
        self._epochs = epoch_starts(
            workload.planner_input, scenario.plan_settings(), workload.requests.time
        ).tolist()
        self._epoch = Epoch(0, 0.0)
        self._briefing = AgentConfig(scenario, workload, bool(self._epochs))
        self._world = world = self._briefing.world
        self._origin_prints = np.zeros(len(world.size), np.int64)
        self._ledger = Ledger(workload.requests, world, self._origin_prints)
        self._driver = Driver(node, self._ledger, world.pools, self._usable, warmup=False)
        self._lost: dict[str, Incident] = {}
        self._listed: object = None
        self._news = asyncio.Event()

        self.journal = Journal()
        self.fleet = fleet = Fleet(node, members, self._briefing.setup)
        self._board = FaultInjector(fleet, self.journal, scenario.links.rules(), self._driver.now)
        self.monitor = Monitor(scenario.scheme, world.network, fleet, self._board, self.journal, self._ledger)
        self._desk = ControlServer(node, workload, world, fleet, self._board, self.monitor)
        self._recorder = Recorder(
            scenario, workload, folder, fleet, self._board, self.journal, self.monitor, self._ledger
        )
        fleet.on_status, fleet.on_gone = self._take_status, self._mourn
        fleet.on_mishap, fleet.on_found = (
            self._note_mishap,
            lambda name: self._board.end(self._lost.pop(name)),
        )
        node.on(Results, self._take_results)
        node.on(
            Hashed,
            lambda sender, hashed: self._origin_prints.put(hashed.content, fingerprints(hashed.digest)),
        )
        node.on(Notice, self._take_notice)
        node.on(Planned, self._take_plan)
        node.on(ReadFile, Provider(workload, self.journal).read)
        node.ready = True

    async def serve(self, signalled: asyncio.Future[Any]) -> Report:
        """Bring the testbed up and serve the workload. The files are written however this ends."""
        status = "failed"
        with closing(RequestsFile(self._folder, self._workload)) as requests:
            saving = asyncio.create_task(self._recorder.keep_current(requests))
            work = asyncio.create_task(self._phases())
            try:
                endings: list[asyncio.Future[Any]] = [work, saving, self.failure, signalled]
                done, _ = await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
                for finished in done - {signalled}:
                    if error := finished.result():
                        raise error
                status = "failed" if self.crashes else "done" if work in done else "interrupted"
            finally:
                saving.cancel()
                work.cancel()
                report = await self._close_books(requests, status)
        return report

    async def watch(self, subscribers: Sequence[Subscriber]) -> None:
        """Look after the testbed, and tell the subscribers of it, until cancelled."""
        while True:
            if self.monitor.phase == "serving" and self._scenario.testbed.rate != "max":
                self.monitor.gauge(self._driver.behind)
            for pool in range(self._world.pools):
                if not self._usable(pool):
                    self._mourn(pool_name(pool))
            for ledger in self._ledgers():
                ledger.age(_SNAPSHOT_SECONDS)
            self._list_processes()
            snapshot = self.monitor.snapshot()
            for subscriber in subscribers:
                subscriber(snapshot)
            self._news.set()
            await asyncio.sleep(_SNAPSHOT_SECONDS)

    async def _phases(self) -> None:
        members, monitor, recorder = self.fleet.members.values(), self.monitor, self._recorder
        await self._until(lambda: all(member.status for member in members))
        self._list_processes()
        self.journal.add("info", f"{len(members)} processes are up")
        monitor.phase = "lists"
        await self._until(lambda: recorder.plan is not None)
        assert recorder.plan
        placement = recorder.plan.placement
        self.journal.add("info", f"planned in {recorder.plan.stats.seconds:.1f} s")
        await asyncio.to_thread(write_placement, self._folder, self._workload, placement, False)
        await self._until(lambda: all(m.status and m.status.plan and m.status.filled for m in members))
        self.journal.add("info", "every cache is filled to the plan")
        if placement.online.active and len(self._workload.warmup):
            await self._warm_up()
        await self.fleet.refresh()
        recorder.before_serving = self.fleet.counters()
        await asyncio.gather(*self.fleet.set_conditions(Conditions(self._scenario.links.rules(), ())))
        await self._replay(in_order=placement.online.active)

    async def _warm_up(self) -> None:
        self.monitor.phase = "warming"
        ledger = self.monitor.warmup = Ledger(self._workload.warmup, self._world, self._origin_prints)
        driver = Driver(self._node, ledger, self._world.pools, self._usable, warmup=True)
        await driver.closed_loop(
            self._scenario.testbed.window, True, (), self._await_epoch, self._await_a_pool
        )

    async def _replay(self, in_order: bool) -> None:
        testbed, driver = self._scenario.testbed, self._driver
        self.monitor.phase, self._briefing.serving = "serving", True
        driver.start = self._recorder.began = monotonic() + (0 if testbed.rate == "max" else TICK_SECONDS)
        self._desk.open.set()
        schedule = fault_schedule(self._scenario, len(self._workload.requests))
        faults = asyncio.create_task(self._board.follow(schedule))
        try:
            if testbed.rate == "max":
                await driver.closed_loop(
                    testbed.window, in_order, self._epochs, self._await_epoch, self._await_a_pool
                )
            else:
                await driver.open_loop(testbed.rate, self._epochs, self._begin_epoch)
        finally:
            faults.cancel()
        if late := sum(fault.at > driver.now() for fault in schedule):
            self.journal.add(
                "warning", f"the workload ended before {late} of its {len(schedule)} faults were due"
            )

    def _begin_epoch(self, request: int) -> None:
        self._epoch = Epoch(request, float(self._workload.requests.time[request]))
        self._node.send(CORE, self._epoch)

    async def _await_epoch(self, request: int) -> None:
        """A closed loop waits for the new plan, but not through a fault, which may never end."""
        self._begin_epoch(request)
        core = self.fleet.members[CORE]
        await self._until(
            lambda: (
                bool(self._board.active or self.fleet.suspicions())
                or bool(core.status and core.status.epoch >= request)
            )
        )

    async def _close_books(self, requests: RequestsFile, status: str) -> Report:
        self._recorder.ended = monotonic()
        self._ledger.give_up(Outcome.INTERRUPTED)
        await self.fleet.refresh()
        self._ledger.settle()
        await asyncio.to_thread(requests.extend, self._ledger.served, self._ledger.settled)
        self.monitor.phase = "idle"
        self.monitor.snapshot()
        report = await self._recorder.report("failed" if self._ledger.corrupt else status)
        write_json(self._folder / "report.json", report)
        (self._folder / PARTIAL_REPORT).unlink(missing_ok=True)
        return report

    async def _until(self, condition: Callable[[], bool]) -> None:
        await wait_until(self._news, condition)

    def _list_processes(self) -> None:
        """`cluster.json` appears once it is whole, or at once if agents are to be started by hand."""
        processes, members = self._recorder.processes(), self.fleet.members.values()
        whole = len(processes) == len(members) or not all(
            member.process or member.keeper for member in members
        )
        if whole and processes != self._listed:
            write_cluster(self._folder, self._access, processes)
            self._listed = processes

    def _usable(self, pool: int) -> bool:
        member = self.fleet.members[pool_name(pool)]
        return member.status is not None and member.silence < self._world.deadline + _GRACE_SECONDS

    async def _await_a_pool(self) -> None:
        """With every pool down, a closed loop would throw its workload away in an instant."""
        pools = range(self._world.pools)
        await self._until(
            lambda: (
                any(map(self._usable, pools)) or all(self._board.gone_for_good(pool_name(n)) for n in pools)
            )
        )

    def _take_results(self, sender: str, results: Results) -> None:
        (self.monitor.warmup if results.warmup and self.monitor.warmup else self._ledger).take(results)

    def _take_status(self, name: str, old: Status | None, new: Status) -> None:
        if old is None and name == CORE:
            self._node.send(CORE, self._epoch)
        elif name == CORE and old and new.plan > max(old.plan, 1) and old.plan:
            self.journal.add("info", f"plan {new.plan} is in force")
        self._board.observe(name, old, new)
        self.monitor.observe(name, new)
        self._news.set()

    def _take_plan(self, sender: str, planned: Planned) -> None:
        if self._recorder.plan is None:
            self._recorder.plan, self.monitor.predicted = planned.plan, planned.plan.predicted
            self._news.set()

    def _take_notice(self, sender: str, notice: Notice) -> None:
        if notice.kind == "info" or notice.kind == "warning":
            self.journal.add(notice.kind, notice.text)
        else:
            self.fail((InputError if notice.kind == "bad input" else RunError)(notice.text))

    def fail(self, error: Exception) -> None:
        if not self.failure.done():
            self.failure.set_result(error)

    def _ledgers(self) -> list[Ledger]:
        return [self._ledger, self.monitor.warmup] if self.monitor.warmup else [self._ledger]

    def _mourn(self, name: str) -> None:
        if role(name) == "pool":
            for ledger in self._ledgers():
                ledger.give_up(Outcome.DEVICE_DOWN, number(name))

    def _note_mishap(self, name: str, exit_code: int | None) -> None:
        """An agent is gone, though no fault asked for it. `exit_code` is None if its host is lost."""
        if exit_code is None:
            cause = f"the host of {name} is lost"
        else:
            cause = f"{name} was killed from outside" if exit_code < 0 else f"{name} crashed; see agents.log"
        incident = self._board.start(Fault(kind="kill", target=name), cause)
        if exit_code is None:
            self._lost[name] = incident
        elif exit_code >= 0:
            self.crashes.append(cause)
        if not self._briefing.serving:
            self.fail(RunError(f"{cause}, before the first request"))
