"""The launcher's answers to `get`, `lists`, `watch` and `fault`."""

import asyncio
from collections.abc import Sequence

import msgspec

from core.units import format_size
from launch.scenario.faults import Fault
from launch.scenario.links import check_known
from launch.testbed.accounting.monitor import Monitor
from launch.testbed.control.fetcher import Fetcher
from launch.testbed.faults.injector import FaultInjector
from launch.testbed.fleet import TICK_SECONDS, Fleet
from launch.workloads.workload import Workload
from protocol.coding.catalog import packet_counts
from protocol.messages.agents import Done, Message, Ping
from protocol.messages.control import (
    AllLists,
    Disturb,
    Fetched,
    Get,
    GetLists,
    Got,
    Heal,
    Inspect,
    Lists,
    Notice,
    Text,
    Watch,
    World,
)
from protocol.names import CORE
from protocol.network.node import Node
from protocol.outcome import Outcome

_INSPECT_SECONDS = 4.0
_SECONDS_PER_ROW = 5e-6


def _find(names: Sequence[str], name: str, what: str) -> int:
    try:
        return names.index(name)
    except ValueError:
        raise LookupError(f"the testbed has no {what} {name!r}; its first is {names[0]!r}") from None


class ControlServer:
    """Handles the messages of commands that connect to the launcher."""

    def __init__(
        self,
        node: Node,
        workload: Workload,
        world: World,
        fleet: Fleet,
        injector: FaultInjector,
        monitor: Monitor,
        serving: asyncio.Event,
    ) -> None:
        """`serving` is set once the first plan is in force."""
        self.fetcher = Fetcher(node, workload, world, fleet, serving)
        self._node, self._workload, self._world = node, workload, world
        self._fleet, self._injector, self._serving = fleet, injector, serving
        node.on(Ping, lambda sender, ping: Done())
        node.on(Get, self._get)
        node.on(GetLists, self._lists)
        node.on(Watch, lambda sender, watch: Text(msgspec.json.encode(monitor.latest).decode()))
        node.on(Disturb, self._disturb)
        node.on(Heal, self._heal)

    async def _get(self, sender: str, get: Get) -> Message:
        try:
            user = _find(self._workload.users, get.user, "user") if get.user is not None else 0
            content = _find(self._workload.contents, get.content, "content")
        except LookupError as error:
            return Notice("bad input", str(error))
        reply = await self.fetcher.fetch(user, content)
        if reply.outcome != Outcome.DELIVERED:
            return Notice(
                "failure", f"{get.content!r} was not delivered: {Outcome(reply.outcome).name.lower()}"
            )
        return Got(reply.data, self._summary(user, content, reply))

    def _summary(self, user: int, content: int, reply: Fetched) -> str:
        if reply.provider >= 0:
            source = (
                "its own cache"
                if reply.provider == user
                else f"device {self._workload.users[reply.provider]}"
            )
        else:
            origin = (
                int(packet_counts(self._world.size[content], self._world.network.packet_size))
                - reply.own
                - reply.from_peers
            )
            packets = f"{reply.own} its own, {reply.from_peers} from peers, {origin} from the origin"
            source = f"bs:{reply.station} (packets: {packets})"
        return f"{format_size(len(reply.data))} in {reply.latency * 1000:.1f} ms from {source}"

    async def _lists(self, sender: str, ask: GetLists) -> AllLists:
        members, workload = self._fleet.members, self._workload
        # The core first: it answers after a round of polls, which brings the stations up to date too.
        answers = {CORE: await self._inspect(CORE)}
        others = [name for name in members if name != CORE]
        answers |= zip(others, await asyncio.gather(*map(self._inspect, others)), strict=True)
        return AllLists(
            users=list(workload.users),
            contents=list(workload.contents),
            size=self._world.size,
            packet_size=self._world.network.packet_size,
            stations=self._world.stations,
            observation=workload.planner_input.observation,
            agents=answers,
        )

    async def _inspect(self, name: str) -> Lists | None:
        member = self._fleet.members[name]
        if not member.pid or member.desired.state != "running":
            return None
        timeout = _INSPECT_SECONDS + len(self._workload.planner_input.demand) * _SECONDS_PER_ROW
        while member.pid and not member.status:  # it is starting
            await asyncio.sleep(TICK_SECONDS)
        reply = await self._node.ask(name, Inspect(), timeout)
        return reply if isinstance(reply, Lists) else None

    async def _disturb(self, sender: str, disturb: Disturb) -> Message:
        try:
            fault = Fault.model_validate_json(disturb.fault)
            check_known(fault.scope, list(self._fleet.members), "")
        except ValueError as error:
            return Notice("bad input", str(error))
        await self._serving.wait()
        await self._injector.inject(fault)
        return Text(f"{fault.describe()} has started")

    def _heal(self, sender: str, heal: Heal) -> Message:
        try:
            check_known(heal.targets, list(self._fleet.members), "")
        except ValueError as error:
            return Notice("bad input", str(error))
        ending = [
            incident for incident in self._injector.active if set(heal.targets) <= set(incident.fault.scope)
        ]
        for incident in ending:
            self._injector.end(incident)
        return Text(
            "\n".join(f"{incident.fault.describe()} has ended" for incident in ending)
            or "there is no such fault"
        )
