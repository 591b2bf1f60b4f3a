"""Agents as tasks of the launcher's own process, on a clock that jumps to the next event."""

import asyncio
from collections.abc import Coroutine
from dataclasses import dataclass, field, replace
from pathlib import Path
from random import Random
from typing import Any, TextIO

from core.planner import PlanRequest
from launch.agent import join_testbed, report_failure
from launch.garbage_collection import collecting_rarely
from launch.testbed.hosts.base import Hosts, ManagedProcess, Result
from launch.testbed.hosts.virtual_loop import Scope, VirtualLoop
from protocol.agent import Agent
from protocol.messages.plan import Plan
from protocol.names import LAUNCHER
from protocol.network.memory import MemoryNetwork
from protocol.network.node import Node
from protocol.network.shared_edges import EdgesInThisProcess
from protocol.progress import Progress

START_SECONDS = 0.5
"""How long a process takes to start. It is about what a real one takes on an idle machine."""


class PlanInterrupted(BaseException):
    """Raised by `show` to end a plan. It is no `Exception`, so that a user's policy cannot swallow it."""


@dataclass(frozen=True, slots=True)
class VirtualPlanner:
    """Plans in this process. Every plan takes the same stated time on the virtual clock."""

    loop: VirtualLoop
    seconds: float
    show: Progress  # the event loop stands still during a plan, so nothing else can show its progress
    memory: dict[str, object] = field(default_factory=dict)

    async def start(self) -> None:
        """There is nothing to get ready."""

    async def plan(self, request: PlanRequest, progress: Progress) -> Plan:
        await asyncio.sleep(self.seconds)
        try:
            return request.solve(self.show, self.memory)
        except PlanInterrupted:
            never: asyncio.Future[Plan] = self.loop.create_future()
            return await never  # the launcher ends the run

    async def stop(self) -> None:
        """There is nothing to free."""


class VirtualHosts(Hosts):
    """The virtual clock, the in-memory transport, and a scope of the event loop for each agent."""

    real_time = False

    def __init__(
        self, seed: int, planning_time: float, state_file: Path, log: TextIO, show_planning: Progress
    ) -> None:
        self.loop = VirtualLoop()  # type: ignore[abstract]  # it has no sockets, pipes or subprocesses
        self.processes: dict[str, VirtualProcess] = {}
        self._seed, self.state_file, self.log = seed, state_file, log
        self.planner = VirtualPlanner(self.loop, planning_time, show_planning)
        self._network = MemoryNetwork()
        self.launcher = ""
        self._edges: EdgesInThisProcess | None = None

    def run(self, testbed: Coroutine[Any, Any, Result]) -> Result:
        with collecting_rarely():
            return self.loop.run(testbed)

    def open_node(self) -> Node:
        node = self.new_node(LAUNCHER, 1)
        self.launcher, self._edges = node.transport.address, EdgesInThisProcess(node.shaper.scheduler)
        return node

    def process(self, name: str) -> ManagedProcess:
        process = self.processes[name] = VirtualProcess(self, name)
        return process

    def new_node(self, name: str, generation: int) -> Node:
        incarnation = Random(f"{self._seed} {name} {generation}").getrandbits(61) + (1 << 61)
        node = Node(self._network.open(name), incarnation)
        node.shaper.edges = self._edges or node.shaper.edges
        return node


class VirtualProcess(ManagedProcess):
    """A kill ends the agent's tasks and timers. A pause holds them, and the messages that arrive."""

    def __init__(self, hosts: VirtualHosts, name: str) -> None:
        super().__init__()
        self.agent: Agent | None = None
        self._hosts, self._name = hosts, name
        self._scope: Scope | None = None
        self._node: Node | None = None

    @property
    def pid(self) -> int:
        """There is no real process, so this only tells one start of the agent from the next."""
        return self.generation if self._scope else 0

    def kill(self) -> None:
        if self._node:
            self._node.transport.close()
        if self._scope:
            self._hosts.loop.kill(self._scope)
        self._scope = self._node = self.agent = None

    def _start(self) -> None:
        self._scope = Scope(self._fail)
        self._hosts.loop.start(self._scope, self._run())

    def _set_paused(self, paused: bool) -> None:
        if self._scope and paused:
            self._scope.paused = True
        elif self._scope:
            self._hosts.loop.resume(self._scope)

    async def _run(self) -> None:
        await asyncio.sleep(START_SECONDS)
        self._node = self._hosts.new_node(self._name, self.generation)
        self._node.spawn(self._work(self._node))

    async def _work(self, node: Node) -> None:
        hosts = self._hosts
        planner = replace(hosts.planner, memory={})  # as a real one dies with its core
        self.agent = await join_testbed(node, hosts.launcher, self.pid, hosts.state_file, planner)
        await self.agent.run()

    def _fail(self, error: BaseException) -> None:
        assert self._node
        report_failure(self._node, error, self._hosts.log)
