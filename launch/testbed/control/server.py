"""The launcher's answers to `get`, `lists`, `watch` and `fault`."""

import asyncio
from collections.abc import Sequence
from random import Random

import msgspec
import numpy as np

from core.units import format_size
from launch.scenario.faults import Fault, check_known
from launch.testbed.accounting.monitor import Monitor
from launch.testbed.faults.injector import FaultInjector, describe
from launch.testbed.fleet import TICK_SECONDS, Fleet
from launch.workloads.workload import Workload
from protocol.coding.catalog import packet_counts
from protocol.messages.agents import Done, Message, Ping
from protocol.messages.control import (
    AllLists,
    Disturb,
    Fetch,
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
from protocol.messages.lists import home_stations
from protocol.names import CORE, pool_name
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
    def __init__(
        self,
        node: Node,
        workload: Workload,
        world: World,
        fleet: Fleet,
        board: FaultInjector,
        monitor: Monitor,
    ) -> None:
        self.open = asyncio.Event()  # set once the plan is in force
        self._node, self._workload, self._world = node, workload, world
        self._fleet, self._board = fleet, board
        self._dice = Random(world.seed)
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
        await self.open.wait()
        pool, reply = pool_name(user % self._world.pools), None
        if self._fleet.members[pool].status:
            reply = await self._node.ask(
                pool, Fetch(user, content, *self._whereabouts(user)), self._world.deadline + 5
            )
        outcome = Outcome(reply.outcome) if isinstance(reply, Fetched) else Outcome.DEVICE_DOWN
        if not isinstance(reply, Fetched) or outcome != Outcome.DELIVERED:
            return Notice("failure", f"{get.content!r} was not delivered: {outcome.name.lower()}")
        return Got(reply.data, self._summary(user, content, reply))

    def _whereabouts(self, user: int) -> tuple[int, tuple[int, ...]]:
        """The cell and the peers that the user had at one of its requests in the workload."""
        requests = self._workload.requests
        own = np.flatnonzero(requests.user == user)
        if not len(own):
            return int(home_stations(self._workload.planner_input.stays, self._world.devices)[user]), ()
        row = own[self._dice.randrange(len(own))]
        peers = requests.peers[requests.peer_start[row] : requests.peer_start[row + 1]]
        return int(requests.station[row]), tuple(peers.tolist())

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
        if not member.pid or member.wanted.state != "running":
            return None
        patience = _INSPECT_SECONDS + len(self._workload.planner_input.demand) * _SECONDS_PER_ROW
        while member.pid and not member.status:  # it is starting
            await asyncio.sleep(TICK_SECONDS)
        reply = await self._node.ask(name, Inspect(), patience)
        return reply if isinstance(reply, Lists) else None

    async def _disturb(self, sender: str, disturb: Disturb) -> Message:
        fault = Fault.model_validate_json(disturb.fault)
        try:
            check_known(fault.scope, list(self._fleet.members), "")
        except ValueError as error:
            return Notice("bad input", str(error))
        await self.open.wait()
        self._board.start(fault)
        return Text(f"{describe(fault)} has started")

    def _heal(self, sender: str, heal: Heal) -> Message:
        try:
            check_known(heal.targets, list(self._fleet.members), "")
        except ValueError as error:
            return Notice("bad input", str(error))
        ending = [
            incident for incident in self._board.active if set(heal.targets) <= set(incident.fault.scope)
        ]
        for incident in ending:
            self._board.end(incident)
        return Text(
            "\n".join(f"{describe(incident.fault)} has ended" for incident in ending)
            or "there is no such fault"
        )
