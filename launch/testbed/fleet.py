"""The launcher's agents: starting them, telling them what they need, and knowing how they are."""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic
from typing import Literal

from launch.testbed.hosts.process import AgentProcess
from protocol.messages.agents import Message
from protocol.messages.control import (
    AskStatus,
    Conditions,
    Directory,
    Hello,
    Keeping,
    Setup,
    Status,
    Text,
    Wanted,
)
from protocol.network.node import Node

TICK_SECONDS = 0.1
_KEEPER_TICKS = 30  # of silence, before its host counts as lost


@dataclass(slots=True)
class Member:
    name: str
    process: AgentProcess | None  # None if a keeper runs it
    wanted: Wanted = field(default_factory=lambda: Wanted(1))
    pid: int = 0  # of the latest process to say hello, while it lives
    status: Status | None = None  # None until that process is ready
    silence: float = 0.0  # counted in the launcher's ticks, so that its own stalls accuse nobody
    past: Counter[str] = field(default_factory=Counter)  # the counters of its earlier processes
    keeper: str | None = None
    keeper_silence: int = 0
    host: str | None = None
    lost: bool = False  # its keeper is gone


class Fleet:
    def __init__(self, node: Node, members: list[Member], setup: Callable[[str, Conditions], Setup]) -> None:
        self.members = {member.name: member for member in members}
        self.conditions = Conditions((), ())
        self.fullest = 0.0
        self.on_status: Callable[[str, Status | None, Status], None] = lambda name, old, new: None
        self.on_gone: Callable[[str], None] = lambda name: None
        self.on_mishap: Callable[[str, int | None], None] = lambda name, exit_code: None
        self.on_found: Callable[[str], None] = lambda name: None
        self._node, self._setup = node, setup
        self._addresses: dict[str, str] = {}
        self._assembled = asyncio.Event()
        node.on(Hello, self._greet)
        node.on(Status, self._take_status)
        node.on(Keeping, self._hear_keeper)

    async def run(self) -> None:
        for member in self.members.values():
            self._carry_out(member)
            await asyncio.sleep(0)
        while True:
            await asyncio.sleep(TICK_SECONDS)
            for member in self.members.values():
                self._check(member)

    def want(self, name: str, state: Literal["running", "paused", "killed"]) -> None:
        member = self.members[name]
        if member.wanted.state not in (state, "over"):
            member.wanted = Wanted(member.wanted.generation + (member.wanted.state == "killed"), state)
            self._carry_out(member)
            if state == "killed":
                self._forget(member)

    def set_conditions(self, conditions: Conditions) -> list[asyncio.Future[Message | None]]:
        """Tell every agent at once. Return their acknowledgments."""
        self.conditions = conditions
        return [self._node.ask(name, conditions, 5) for name, member in self.members.items() if member.pid]

    async def refresh(self) -> None:
        """Bring the counters of every running agent up to this moment."""
        running = [m.name for m in self.members.values() if m.status and m.wanted.state == "running"]
        for name, reply in [(name, self._node.ask(name, AskStatus(), 2)) for name in running]:
            if isinstance(status := await reply, Status):
                self._take_status(name, status)

    def counters(self) -> Counter[str]:
        total: Counter[str] = Counter(self._node.counters)
        for member in self.members.values():
            total.update(member.past)
            total.update(member.status.counters if member.status else {})
        return total

    def suspicions(self) -> set[tuple[str, str]]:
        """Each (agent, peer that it suspects)."""
        return {(name, peer) for name, m in self.members.items() if m.status for peer in m.status.suspects}

    async def stop(self) -> None:
        for member in self.members.values():
            member.wanted = Wanted(member.wanted.generation, "over")
            self._carry_out(member)
        until = monotonic() + 3
        while monotonic() < until and any(member.keeper for member in self.members.values()):
            await asyncio.sleep(TICK_SECONDS / 2)

    def _carry_out(self, member: Member) -> None:
        if member.process:
            member.process.follow(member.wanted)
        elif member.keeper:
            self._node.send(member.keeper, member.wanted)

    def _check(self, member: Member) -> None:
        member.silence += TICK_SECONDS
        if member.process:
            self._note_exit(member, member.process.exit_code)
        elif member.keeper:
            member.keeper_silence += 1
            if member.keeper_silence > _KEEPER_TICKS:
                member.keeper, member.lost = None, True
                self.on_mishap(member.name, None)

    def _note_exit(self, member: Member, exit_code: int | None) -> None:
        if exit_code is not None and member.wanted.state in ("running", "paused"):
            self.on_mishap(member.name, exit_code)

    def _forget(self, member: Member) -> None:
        if member.status:
            member.past.update(member.status.counters)
        member.pid, member.status = 0, None
        self.on_gone(member.name)

    async def _greet(self, name: str, hello: Hello) -> Setup | None:
        member = self.members[name]
        if member.wanted.state == "killed" or (member.process and member.process.pid != hello.pid):
            return None
        member.pid, self._addresses[name] = hello.pid, hello.address
        self._node.endpoint.locate(name, hello.address)
        if len(self._addresses) == len(self.members):
            self._assembled.set()
            for other in self.members.values():
                if other.pid:
                    self._node.send(other.name, Directory(self._addresses))
        await self._assembled.wait()
        return self._setup(name, self.conditions)

    def _take_status(self, name: str, status: Status) -> None:
        member = self.members[name]
        if status.pid == member.pid:
            old, member.status, member.silence = member.status, status, 0.0
            if old is None:
                self._node.send(name, self.conditions)  # they may have changed since its setup
            self.fullest = max(self.fullest, status.fullest)
            self.on_status(name, old, status)

    def _hear_keeper(self, sender: str, keeping: Keeping) -> None:
        member, answer = self.members.get(keeping.agent), Message()
        if member is None or member.process:
            answer = Text(f"the testbed does not wait for {keeping.agent}")
        elif member.keeper not in (None, sender):
            answer = Text(f"{keeping.agent} already runs on {member.host}")
        else:
            member.keeper, member.keeper_silence = (None if keeping.pid < 0 else sender), 0
            member.host = keeping.host or member.host
            if member.lost:
                member.lost = False
                self.on_found(member.name)
            if keeping.generation == member.wanted.generation:
                self._note_exit(member, keeping.exit_code)
            answer = member.wanted
        self._node.send(sender, answer)
