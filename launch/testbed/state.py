"""The one record of a run's state. The phases write it, and the snapshot and the report are read from it."""

import asyncio
import math
import signal
from collections import Counter, deque
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from core.planning import epoch_starts
from launch.results.report import Report
from launch.results.traces import AgentPause, TraceBook
from launch.scenario.faults import Fault
from launch.scenario.scenario import Scenario
from launch.telemetry.snapshot import Phase, Snapshot
from launch.testbed.agent_config import AgentConfig
from launch.testbed.faults.injector import FaultInjector, Incident, link_rules
from launch.testbed.fleet import Fleet, FleetObserver
from launch.testbed.graph_edges import GraphEdges
from launch.testbed.hosts.base import Hosts
from launch.testbed.journal import Journal
from launch.testbed.ledger import Ledger
from launch.testbed.link_totals import LinkTotals
from launch.testbed.machine import MachineLoad, Stop
from launch.testbed.recent import RecentRequests, RecentUsage
from launch.workloads.passes import Passes
from launch.workloads.schedule import Schedule
from launch.workloads.workload import Workload
from protocol.coding.catalog import fingerprints
from protocol.errors import InputError, MalformedError, RunError
from protocol.messages.control import Epoch, Hashed, Notice, Planned, Results, Status
from protocol.messages.plan import Plan
from protocol.names import CORE, LAUNCHER, agent_names, number, pool_name, pool_of, role
from protocol.network.node import Node
from protocol.outcome import Outcome

if TYPE_CHECKING:
    from launch.testbed.http.server import HttpServer

_CRASH_SIGNALS = (signal.SIGSEGV, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL)


class RunState(FleetObserver):
    """All that the launcher knows of a run. Its handlers write down what the agents tell."""

    def __init__(
        self, scenario: Scenario, workload: Workload, folder: Path, hosts: Hosts, node: Node, loop: bool
    ) -> None:
        # What is to be run, and where
        self.scenario, self.workload, self.folder, self.loop = scenario, workload, folder, loop
        self.hosts, self.node = hosts, node
        self.schedule = Schedule(scenario, workload, loop)
        starts = epoch_starts(workload.planner_input, scenario.plan_settings(), self.schedule.total)
        self.epochs: deque[int] = deque(starts.tolist())  # the first request of each that is still to come
        self.config = AgentConfig(scenario, workload, bool(self.epochs))
        self.world = world = self.config.world

        # The agents, and what happens to them
        self.journal = Journal()
        processes = {name: hosts.process(name) for name in agent_names(world.stations, world.pools)}
        self.fleet = Fleet(node, processes, self.config.setup)
        self.link_model, self._edges = scenario.link_model(), GraphEdges(node, world.admission)
        capacity, reshape_edges = world.network.link_capacity, self._edges.scheduler.reshape
        self.injector = FaultInjector(self.fleet, self.journal, self.link_model, capacity, reshape_edges)
        self.suspected: set[str] = set()
        self._suspicions: set[tuple[str, str]] = set()
        self.load = MachineLoad()
        self.stops: list[Stop] = []
        self.links = LinkTotals(self.journal.elapsed)
        self._pids: dict[str, int] = {}
        self._announced: dict[str, int] = {}  # a report may learn of a process before it is announced
        self._lost_hosts: dict[str, Incident] = {}

        # The requests
        self._origin_prints = np.zeros(len(world.size), np.int64)
        self.passes = Passes(scenario, workload, self.schedule.total)
        self.ledger = Ledger(
            self.passes.workload.requests,
            world,
            self._origin_prints,
            self.schedule.total,
            self.passes.draw_until,
        )
        self.warmup = Ledger(workload.warmup, world, self._origin_prints, len(workload.warmup))
        self.first_unsent: dict[int, int] = {}  # for a pool that is down, the first request that it lacks
        self.traces = TraceBook(self.schedule.total) if scenario.testbed.trace else None
        self.http: HttpServer | None = None

        # How far the run has come
        self.phase: Phase = "starting"
        self.first_plan: Plan | None = None
        self.plans = 0  # the highest number of a plan that has been in force
        self.epoch = Epoch(0, 0.0)
        self.before_serving: Counter[str] | None = None  # the agents' counters at the first request
        self.after_serving: Counter[str] | None = None  # and at the end, as a live testbed goes on counting
        self.links_after_serving: list[dict[str, Any]] | None = None  # the report's `links`, likewise
        self.seconds: float | None = None  # from the first request to the end of the last
        self.notes: list[str] = []
        self.error: BaseException | None = None  # the first, which fails the run
        self.snapshot = Snapshot(scenario.scheme, "starting")  # the latest
        self.recent = RecentRequests(self.ledger, self.fleet, world)
        self.usage = RecentUsage(self.fleet)
        self.steered = False  # a fault or the rate was changed by hand
        self.report: Report | None = None  # the latest that was written to report.json
        self.changed = asyncio.Event()  # set at every status, and every tick
        self.serving = asyncio.Event()  # set once the first plan is in force, and the caches are warm
        self.ending = asyncio.Event()  # set by an error, or when the user stops the run

        self.fleet.subscribe(self.links)
        self.fleet.subscribe(self._edges)
        self.fleet.subscribe(self)
        node.on(Planned, self._take_plan)
        node.on(Results, self._take_results)
        node.on(Hashed, self._take_hash)
        node.on(Notice, self._take_notice)

    def fail(self, error: BaseException) -> None:
        self.error = self.error or error
        self.ending.set()

    def pool_is_up(self, pool: int) -> bool:
        member = self.fleet.members[pool_name(pool)]
        return member.status is not None and member.silence < self.ledger.patience

    def give_up_pool(self, pool: int) -> None:
        for ledger in (self.ledger, self.warmup):
            ledger.give_up(Outcome.DEVICE_DOWN, pool, self.journal.run_time())

    def give_up_pools_that_are_down(self) -> None:
        for pool in range(self.world.pools):
            if not self.pool_is_up(pool):
                self.give_up_pool(pool)

    def processes(self) -> list[dict[str, Any]]:
        """Each agent's latest process. On the virtual clock an agent has none of its own."""
        members = self.fleet.members.values()
        self._pids |= {member.name: member.pid for member in members if member.pid}
        return [
            {"name": member.name, "pid": self._pids[member.name] if self.hosts.real_time else None}
            | ({"host": member.host} if member.host else {})
            for member in members
            if member.name in self._pids
        ]

    @cached_property
    def capacities(self) -> list[int]:
        """The bytes of each agent's cache, in the order of `fleet.members`."""
        world, given = self.world, self.workload.planner_input
        pools = np.bincount(
            pool_of(np.arange(world.devices), world.pools), given.device_capacity, world.pools
        )
        return [0, *(given.station_slots * world.network.packet_size).tolist(), *map(int, pools)]

    def count_edges(self) -> None:
        """The agents tell what their own links have carried. That of a graph's edges is known here."""
        self.links.add(LAUNCHER, self._edges.scheduler.take_use())

    def link_report(self, seconds: float) -> list[dict[str, Any]]:
        faults = link_rules(self.injector.incidents)
        return self.links.report(list(self.fleet.members), self.link_model, faults, seconds)

    def announce(self) -> None:
        """Let commands find the testbed, if an agent has a new process."""
        members = self.fleet.members.values()
        pids = {each.name: each.pid for each in members if each.pid}
        if not self._announced or not pids.items() <= self._announced.items():
            self._announced |= pids
            processes = self.processes()
            self.hosts.announce(processes, whole=len(processes) == len(members))

    def update_suspected(self) -> None:
        """Add an event for each agent that has become a suspect, or is one no more."""
        earlier, suspicions = self._suspicions, set(self.fleet.suspicions())
        if suspicions == earlier:
            return
        self._suspicions = suspicions
        accusers = Counter(peer for _, peer in suspicions)
        # An agent that is cut off suspects everyone, which says nothing about them, not even once it is back.
        new = suspicions - earlier
        credible = sorted((agent, peer) for agent, peer in new if accusers[agent] <= accusers[peer])
        suspected = {peer: agent for agent, peer in reversed(credible)}
        for peer in sorted(suspected.keys() - self.suspected):
            whom = "its D2D links" if suspected[peer] == peer else peer
            self.journal.add("suspected", f"{suspected[peer]} suspects {whom}")
        for peer in sorted(self.suspected - accusers.keys()):
            self.journal.add("recovered", f"{peer} is heard again")
        self.suspected = (self.suspected & accusers.keys()) | suspected.keys()

    # What the fleet tells. An agent's crash fails the run. One that someone else kills is a `kill` fault.

    def status_changed(self, name: str, old: Status | None, new: Status) -> None:
        if old is None:
            self.announce()
        if name == CORE and old is None:
            self.node.send(CORE, self.epoch)
        if name == CORE and new.plan > self.plans:
            self.plans = new.plan
            if new.plan > 1:
                self.journal.add("info", f"plan {new.plan} is in force")
        self.changed.set()

    def process_ended(self, name: str) -> None:
        if role(name) == "pool":
            self.first_unsent[number(name)] = 0
            self.give_up_pool(number(name))

    def exited(self, name: str, exit_code: int) -> None:
        crashed = exit_code >= 0 or -exit_code in _CRASH_SIGNALS
        cause = f"{name} crashed; see agents.log" if crashed else f"{name} was killed from outside"
        if crashed:
            self.fail(RunError(cause))
        self._count_as_killed(name, cause)

    def host_lost(self, name: str) -> None:
        self._lost_hosts[name] = self._count_as_killed(name, f"the host of {name} is lost")

    def host_found(self, name: str) -> None:
        self.injector.end(self._lost_hosts.pop(name))

    def _count_as_killed(self, name: str, cause: str) -> Incident:
        if self.journal.first_request is None:
            self.fail(RunError(f"{cause}, before the first request"))
        return self.injector.start(Fault(kind="kill", target=name), cause)

    # What the agents tell

    def _take_plan(self, sender: str, planned: Planned) -> None:
        self.first_plan = self.first_plan or planned.plan
        self.changed.set()

    def _take_results(self, sender: str, results: Results) -> None:
        (self.warmup if results.warmup else self.ledger).take(results)
        if (self.traces or results.samples) and not results.warmup:
            paused = [each for each in self.injector.incidents if each.fault.effect.process_state == "paused"]
            pauses = [
                AgentPause(p.fault.scope[0], p.start, math.inf if p.end is None else p.end) for p in paused
            ]
            self.load.take(sender, results, pauses)
            if self.traces:
                self.traces.take(sender, results, pauses)

    def _take_hash(self, sender: str, hashed: Hashed) -> None:
        if hashed.content >= len(self._origin_prints):
            raise MalformedError(f"there is no content {hashed.content}")
        self._origin_prints.put(hashed.content, fingerprints(hashed.digest))

    def _take_notice(self, sender: str, notice: Notice) -> None:
        if notice.kind == "info" or notice.kind == "warning":
            self.journal.add(notice.kind, notice.text)
        else:
            self.fail((InputError if notice.kind == "bad input" else RunError)(notice.text))
