"""The launcher's agents: starting them, telling them what they need, and knowing how they are."""

import asyncio
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from launch.testbed.hosts.base import ManagedProcess
from protocol.errors import MalformedError
from protocol.messages.agents import Message
from protocol.messages.control import (
    AskStatus,
    Conditions,
    DesiredState,
    Directory,
    Hello,
    Pausing,
    ProcessReport,
    Setup,
    Status,
    Text,
    Usage,
)
from protocol.network.node import Node

TICK_SECONDS = 0.1
_ACCOUNT_SECONDS = 0.05  # the longest that a kill or a pause is put off for the agent's last status
_SUPERVISOR_TICKS = 30  # of silence, before its host counts as lost


@dataclass(slots=True)
class Member:
    """What the launcher knows of one agent."""

    name: str
    process: ManagedProcess | None  # None if a remote supervisor runs it
    desired: DesiredState = field(default_factory=lambda: DesiredState(1))
    pid: int = 0  # of the latest process to say hello, while it lives
    incarnation: int = 0  # of that process
    status: Status | None = None  # None until that process is ready
    silence: float = 0.0  # counted in the launcher's ticks, so that its own stalls accuse nobody
    past: Counter[str] = field(default_factory=Counter)  # the counters of its earlier processes
    supervisor: str | None = None
    supervisor_silence: int = 0
    host: str | None = None
    host_lost: bool = False
    usage: Usage | None = None  # as its supervisor tells


class FleetObserver:
    """Is told what happens to the agents. A subclass overrides what it needs."""

    def status_changed(self, name: str, old: Status | None, new: Status) -> None:
        """`old` is None for the first status of a process."""

    def process_ended(self, name: str) -> None:
        """The agent's process is gone, for whatever reason."""

    def exited(self, name: str, exit_code: int) -> None:
        """The process has ended though no fault asked for it."""

    def host_lost(self, name: str) -> None:
        """The agent's remote supervisor has fallen silent."""

    def host_found(self, name: str) -> None:
        """The agent has a remote supervisor again."""


class Fleet:
    """Keeps each agent's process in the desired state, and collects the agents' statuses."""

    def __init__(
        self,
        node: Node,
        processes: Mapping[str, ManagedProcess | None],
        setup: Callable[[str, Conditions], Setup],
    ) -> None:
        self.members = {name: Member(name, process) for name, process in processes.items()}
        self.conditions = Conditions()
        self.fullest = 0.0
        self._node, self._setup = node, setup
        self._observers: list[FleetObserver] = []
        self._addresses: dict[str, str] = {}
        self._assembled = asyncio.Event()
        node.on(Hello, self._greet)
        node.on(Status, self._take_status)
        node.on(ProcessReport, self._hear_supervisor)

    def subscribe(self, observer: FleetObserver) -> None:
        self._observers.append(observer)

    async def run(self) -> None:
        for member in self.members.values():
            self._carry_out(member)
            await asyncio.sleep(0)
        while True:
            await asyncio.sleep(TICK_SECONDS)
            for member in self.members.values():
                self._check(member)

    def desire(self, name: str, state: Literal["running", "paused", "killed"]) -> None:
        member = self.members[name]
        if member.desired.state not in (state, "over"):
            if member.desired.state == "paused":
                self._node.send(name, Pausing(False))
            member.desired = DesiredState(
                member.desired.generation + (member.desired.state == "killed"), state
            )
            self._carry_out(member)
            if state == "killed":
                self._forget(member)

    async def prepare_to_stop(self, name: str, pause: bool) -> None:
        """Have a process hand over its account, so that what it has done is not lost with it."""
        if pause and self.members[name].desired.state == "running":
            self._node.send(name, Pausing(True))
        await self.refresh(name, _ACCOUNT_SECONDS)

    def set_conditions(self, conditions: Conditions) -> list[asyncio.Future[Message | None]]:
        """Tell every agent at once. Return their acknowledgments."""
        self.conditions = conditions
        return [self._node.ask(name, conditions, 5) for name, member in self.members.items() if member.pid]

    async def refresh(self, only: str | None = None, timeout: float = 2.0) -> None:
        """Bring the counters and results of every running agent, or `only` one, up to this moment."""
        members = [self.members[only]] if only else self.members.values()
        running = [m.name for m in members if m.status and m.desired.state == "running"]
        for name, reply in [(name, self._node.ask(name, AskStatus(), timeout)) for name in running]:
            if isinstance(status := await reply, Status):
                self._take_status(name, status)

    def counters(self) -> Counter[str]:
        total: Counter[str] = Counter(self._node.counters)
        for member in self.members.values():
            total.update(member.past)
            total.update(member.status.counters if member.status else {})
        return total

    def suspicions(self) -> list[tuple[str, str]]:
        """Each (agent, peer that it suspects)."""
        return [(name, peer) for name, m in self.members.items() if m.status for peer in m.status.suspects]

    async def stop(self) -> None:
        for member in self.members.values():
            member.desired = DesiredState(member.desired.generation, "over")
            self._carry_out(member)
        until = self._node.now() + 3
        while self._node.now() < until and any(member.supervisor for member in self.members.values()):
            await asyncio.sleep(TICK_SECONDS / 2)

    def _member(self, name: str) -> Member:
        if name not in self.members:
            raise MalformedError(f"{name} is not an agent")
        return self.members[name]

    def _carry_out(self, member: Member) -> None:
        if member.process:
            member.process.follow(member.desired)
        elif member.supervisor:
            self._node.send(member.supervisor, member.desired)

    def _check(self, member: Member) -> None:
        member.silence += TICK_SECONDS
        if member.process:
            self._note_exit(member, member.process.exit_code)
        elif member.supervisor:
            member.supervisor_silence += 1
            if member.supervisor_silence > _SUPERVISOR_TICKS:
                member.supervisor, member.host_lost = None, True
                for observer in self._observers:
                    observer.host_lost(member.name)

    def _note_exit(self, member: Member, exit_code: int | None) -> None:
        if exit_code is not None and member.desired.state in ("running", "paused"):
            for observer in self._observers:
                observer.exited(member.name, exit_code)

    def _forget(self, member: Member) -> None:
        if member.status:
            member.past.update(member.status.counters)
        member.pid, member.incarnation, member.status = 0, 0, None
        for observer in self._observers:
            observer.process_ended(member.name)

    async def _greet(self, name: str, hello: Hello) -> Setup | None:
        member = self._member(name)
        if member.desired.state == "killed" or (member.process and member.process.pid != hello.pid):
            return None
        member.pid, member.incarnation, self._addresses[name] = hello.pid, hello.incarnation, hello.address
        self._node.transport.locate(name, hello.address)
        if len(self._addresses) == len(self.members):
            self._assembled.set()
            directory = Directory(dict(self._addresses))
            for other in self.members.values():
                if other.pid:
                    self._node.send(other.name, directory)
        await self._assembled.wait()
        return self._setup(name, self.conditions)

    def _take_status(self, name: str, status: Status) -> None:
        member = self._member(name)
        if status.incarnation == member.incarnation:
            old, member.status, member.silence = member.status, status, 0.0
            if old is None:
                self._node.send(name, self.conditions)  # they may have changed since its setup
            self.fullest = max(self.fullest, status.fullest)
            for observer in self._observers:
                observer.status_changed(name, old, status)

    def _hear_supervisor(self, sender: str, report: ProcessReport) -> None:
        member, answer = self.members.get(report.agent), Message()
        if member is None or member.process:
            answer = Text(f"the testbed does not wait for {report.agent}")
        elif member.supervisor not in (None, sender):
            answer = Text(f"{report.agent} already runs on {member.host}")
        else:
            member.supervisor, member.supervisor_silence = (None if report.pid < 0 else sender), 0
            member.host, member.usage = report.host or member.host, report.usage
            if member.host_lost:
                member.host_lost = False
                for observer in self._observers:
                    observer.host_found(member.name)
            if report.generation == member.desired.generation:
                self._note_exit(member, report.exit_code)
            answer = member.desired
        self._node.send(sender, answer)
