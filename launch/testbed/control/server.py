"""What can be done to a live run: by the commands `get`, `lists`, `watch` and `fault`, HTTP, or Python."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from functools import lru_cache
from random import Random

import msgspec
import numpy as np

from core.units import format_size
from launch.scenario.faults import Fault
from launch.scenario.testbed import MAX_RATE, MAX_RATE_CHANGES, RateName
from launch.telemetry.snapshot import Snapshot
from launch.testbed.driver import change_rate, coming_rate, own_time
from launch.testbed.faults.injector import Incident
from launch.testbed.fleet import TICK_SECONDS
from launch.testbed.snapshots import snapshot_of
from launch.testbed.state import RunState
from protocol.caching.handover import home_stations
from protocol.coding.catalog import packet_counts, real_sizes
from protocol.errors import InputError, RunError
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
    ScaleRate,
    Text,
    Toggle,
    Watch,
)
from protocol.names import CORE, pool_name, pool_of
from protocol.network.node import Asked
from protocol.outcome import Outcome
from protocol.tables import IntArray

_INSPECT_SECONDS = 4.0
_SECONDS_PER_ROW = 5e-6
_LOWEST_SCALED_RATE = 0.1


def _find(names: Sequence[str], name: str, what: str) -> int:
    try:
        return names.index(name)
    except ValueError:
        raise InputError(f"the testbed has no {what} {name!r}; its first is {names[0]!r}") from None


class ControlServer:
    """Answers the commands that connect to the launcher. A refusal is an `InputError` or a `RunError`."""

    def __init__(self, run: RunState) -> None:
        self.run, self.event_loop, world = run, asyncio.get_running_loop(), run.world
        self.users, self.contents = run.workload.users, run.workload.contents
        self.nominal_size, self.real_size = world.size, real_sizes(world.size, world.payload_scale)
        self.packet_size = world.network.packet_size
        self._random = Random(world.seed)
        self._requests_of = lru_cache(maxsize=1024)(self._rows_of)
        run.node.on(Ping, lambda sender, ping: Done())
        run.node.on(Watch, lambda sender, watch: Text(msgspec.json.encode(run.snapshot).decode()))
        self._on(Get, self.get)
        self._on(GetLists, self._lists)
        self._on(Disturb, self.disturb)
        self._on(Heal, self.heal)
        self._on(Toggle, self.steer)
        self._on(ScaleRate, self.steer)

    def _on(self, kind: type[Asked], action: Callable[[Asked], Awaitable[Message]]) -> None:
        async def answer(sender: str, message: Asked) -> Message:
            try:
                return await action(message)
            except (InputError, RunError) as error:
                return Notice("bad input" if isinstance(error, InputError) else "failure", str(error))

        self.run.node.on(kind, answer)

    async def snapshot(self) -> Snapshot:
        return snapshot_of(self.run)

    async def set_rate(self, rate: float | RateName) -> None:
        await self.run.serving.wait()
        if self.run.ledger.issued == self.run.ledger.total or self.run.seconds is not None:
            raise InputError("the workload has ended, so it has no rate; a loop keeps it going")
        if len(self.run.schedule.changes) >= MAX_RATE_CHANGES:
            raise InputError(f"a run may have at most {MAX_RATE_CHANGES:,} changes of rate")
        self.run.steered = True
        change_rate(self.run, rate)

    async def disturb(self, disturb: Disturb) -> Text:
        fault = self._read_fault(disturb.fault)
        await self.run.serving.wait()
        await asyncio.sleep(-self.run.journal.run_time())  # until the first request is due
        self.run.steered = True
        await self.run.injector.inject(fault)
        return Text(f"{fault.describe()} has started")

    async def heal(self, heal: Heal) -> Text:
        try:
            targets = {self.run.scenario.resolve((name,))[0] for name in heal.targets}
        except ValueError as error:
            raise InputError(str(error)) from None
        return self._end([each for each in self.run.injector.active if targets <= set(each.fault.scope)])

    async def steer(self, message: Toggle | Heal | ScaleRate) -> Text:
        """What a key of the console asks for. It is decided here, as the console's snapshot may be stale."""
        if isinstance(message, Heal):
            return await self.heal(message)
        if isinstance(message, ScaleRate):
            return await self._scale_rate(message.factor)
        fault, active = self._read_fault(message.fault), self.run.injector.active
        alike = [each for each in active if (each.fault.kind, each.fault.scope) == (fault.kind, fault.scope)]
        return self._end(alike) if alike else await self.disturb(Disturb(message.fault))

    def _read_fault(self, text: str) -> Fault:
        try:
            return self.run.scenario.resolve_fault(Fault.model_validate_json(text))
        except ValueError as error:
            raise InputError(str(error)) from None

    def _end(self, incidents: Sequence[Incident]) -> Text:
        for incident in incidents:
            self.run.steered = True
            self.run.injector.end(incident)
        lines = [f"{incident.fault.describe()} has ended" for incident in incidents]
        return Text("\n".join(lines) or "there is no such fault")

    async def _scale_rate(self, factor: float) -> Text:
        """A rate with a name becomes a number: the workload's mean, or what "max" reaches now."""
        rate, requests = coming_rate(self.run), self.run.workload.requests
        if not factor > 0 or (rate == "max" and factor >= 1):
            raise InputError(f"the rate is {rate}, which cannot be multiplied by {factor:g}")
        if isinstance(rate, str):
            rate = (
                self.run.snapshot.requests_per_second if rate == "max" else len(requests) / requests.seconds
            )
        scaled = min(max(float(f"{rate * factor:.10g}"), min(rate, _LOWEST_SCALED_RATE)), MAX_RATE)
        if not scaled:
            raise InputError("nothing is being delivered, so there is no rate to lower")
        await self.set_rate(scaled)
        return Text(f"the rate is now {scaled:,.6g} a second")

    async def get(self, get: Get) -> Got:
        user = _find(self.users, get.user, "user") if get.user is not None else 0
        content = _find(self.contents, get.content, "content")
        reply = await self.fetch(user, content)
        if reply.outcome != Outcome.DELIVERED:
            raise RunError(f"{get.content!r} was not delivered: {Outcome(reply.outcome).name.lower()}")
        if reply.provider >= 0:
            source = "its own cache" if reply.provider == user else f"device {self.users[reply.provider]}"
        else:
            origin = int(packet_counts(self.nominal_size[content], self.packet_size))
            origin -= reply.own + reply.from_peers
            packets = f"{reply.own} its own, {reply.from_peers} from peers, {origin} from the origin"
            source = f"bs:{reply.station} (packets: {packets})"
        summary = f"{format_size(len(reply.data))} in {reply.latency * 1000:.1f} ms from {source}"
        return Got(reply.data, summary)

    async def fetch(self, user: int, content: int) -> Fetched:
        """Have a device request a content along its whole path, with every link and fault."""
        run, reply = self.run, None
        await run.serving.wait()
        pool = pool_name(pool_of(user, run.world.pools))
        if run.fleet.members[pool].status:
            reply = await run.node.ask(pool, self._fetch_message(user, content), run.ledger.patience)
        return reply if isinstance(reply, Fetched) else Fetched(memoryview(b""), Outcome.DEVICE_DOWN)

    def _fetch_message(self, user: int, content: int) -> Fetch:
        """With the cell, the peers and the position that the user had at one of its workload's requests."""
        time = own_time(self.run, max(self.run.ledger.ended - 1, 0))
        workload, own = self.run.workload, self._requests_of(user)
        if not len(own):
            home = int(home_stations(workload.planner_input.stays, len(self.users))[user])
            return Fetch(user, content, home, (), (), time)
        requests, row = workload.requests, own[self._random.randrange(len(own))]
        entries = slice(requests.peer_start[row], requests.peer_start[row + 1])
        peers, place = tuple(requests.peers[entries].tolist()), tuple(requests.places(row).tolist())
        left = () if requests.contact_left is None else tuple(requests.contact_left[entries].tolist())
        return Fetch(user, content, int(requests.station[row]), peers, place, time, left)

    def _rows_of(self, user: int) -> IntArray:
        return np.flatnonzero(self.run.workload.requests.user == user)

    async def _lists(self, ask: GetLists) -> AllLists:
        # The core first: it answers after a round of polls, which brings the stations up to date too.
        answers = {CORE: await self._inspect(CORE)}
        others = [name for name in self.run.fleet.members if name != CORE]
        answers |= zip(others, await asyncio.gather(*map(self._inspect, others)), strict=True)
        return AllLists(
            users=list(self.users),
            contents=list(self.contents),
            size=self.nominal_size,
            packet_size=self.packet_size,
            stations=self.run.world.stations,
            observation=self.run.workload.planner_input.observation,
            agents=answers,
        )

    async def _inspect(self, name: str) -> Lists | None:
        member = self.run.fleet.members[name]
        if not member.pid or member.desired.state != "running":
            return None
        timeout = _INSPECT_SECONDS + len(self.run.workload.planner_input.demand) * _SECONDS_PER_ROW
        while member.pid and not member.status:  # it is starting
            await asyncio.sleep(TICK_SECONDS)
        reply = await self.run.node.ask(name, Inspect(), timeout)
        return reply if isinstance(reply, Lists) else None
