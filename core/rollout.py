"""The core's rounds: it collects every agent's lists, and pushes the plan to whoever lacks it."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from core.registry import Registry
from core.state import CoreState
from protocol.messages.agents import (
    Done,
    Message,
    PlanForPool,
    PlanForStation,
    PollPool,
    PollStation,
    PoolState,
    StationList,
)
from protocol.messages.control import World
from protocol.names import pool_of, station_name
from protocol.network.node import Node
from protocol.waiting import wait_until

_POLL_SECONDS = 1.0  # while nothing is awaited, so that polls add little load
_QUICK_POLL_SECONDS = 0.05  # while lists or a fill are awaited, since a run may stand still meanwhile
_LIST_SECONDS = 10.0  # between the rounds that bring the devices' lists, unless a plan or a user needs them


@dataclass(slots=True)
class _Member:
    """What the core knows of one station or pool."""

    plan: int = 0
    filled: bool = False
    listed: float = -1.0  # when the latest round began that brought its lists
    silent_since: float | None = None
    poll_now: asyncio.Event = field(default_factory=asyncio.Event)


class Rollout:
    """Polls each station and pool in a loop of its own, and knows which plan each one holds."""

    def __init__(self, node: Node, world: World, registry: Registry) -> None:
        self.state: CoreState | None = None
        self._node, self._registry = node, registry
        self._stations = [_Member() for _ in range(world.stations)]
        self._pools = [_Member() for _ in range(world.pools)]
        self._members = self._stations + self._pools
        self._changed = asyncio.Event()
        self._needed_as_of = 0.0  # the latest time of which somebody has needed the lists

    async def run(self) -> None:
        stations = [self._poll_station(station) for station in range(len(self._stations))]
        await asyncio.gather(*stations, *(self._poll_pool(pool) for pool in range(len(self._pools))))

    def publish(self, state: CoreState) -> None:
        self.state = state
        self._poll_all_now()

    def highest_plan(self) -> int:
        return max(self.state.plan if self.state else 0, *(member.plan for member in self._members))

    def in_force(self) -> bool:
        """Whether every agent that answers has acknowledged the plan, and filled its cache to it."""
        return self._have_plan(self._members)

    def listed_share(self) -> float:
        return sum(member.listed >= 0 for member in self._members) / len(self._members)

    def away(self, seconds: float) -> tuple[int, ...]:
        """The stations that have been silent for so long."""
        since = [member.silent_since for member in self._stations]
        return tuple(
            n for n, start in enumerate(since) if start is not None and self._node.now() - start >= seconds
        )

    def answering(self) -> set[int]:
        return {
            n for n, member in enumerate(self._stations) if member.listed >= 0 and member.silent_since is None
        }

    async def refresh(self, everyone: bool) -> None:
        """Wait for lists that are current as of now: from everyone, or from those that answer."""
        now = self._needed_as_of = self._node.now()
        self._poll_all_now()
        await self.until(
            lambda: all(
                m.listed >= now or (m.silent_since is not None and not everyone) for m in self._members
            )
        )

    async def until(self, condition: Callable[[], bool]) -> None:
        await wait_until(self._changed, condition)

    def wake(self) -> None:
        """Have `until` look again."""
        self._changed.set()

    def _poll_all_now(self) -> None:
        for member in self._members:
            member.poll_now.set()

    def _have_plan(self, members: list[_Member]) -> bool:
        plan = self.state.plan if self.state else math.inf
        answering = [member for member in members if member.silent_since is None]
        return bool(answering) and all(member.plan >= plan and member.filled for member in answering)

    async def _poll_station(self, station: int) -> None:
        member, name = self._stations[station], station_name(station)
        while True:
            began = self._node.now()
            own = await self._node.ask(name, PollStation(self._registry.known[station]))
            if isinstance(own, StationList):
                self._registry.take_station(station, own)
                member.plan, member.filled = own.plan, own.filled
                member.listed, member.silent_since = began, None
                if (state := self.state) and own.plan < state.plan:
                    routes = state.placement.routes
                    plan = PlanForStation(
                        state.plan,
                        state.shares,
                        routes.take(routes.station == station),
                        state.placement.online,
                    )
                    await self._push(member, name, plan)
            else:
                member.silent_since = member.silent_since or self._node.now()
            await self._await_next_poll(member)

    async def _poll_pool(self, pool: int) -> None:
        member, turn, failures = self._pools[pool], pool, 0
        await self.until(lambda: all(m.listed >= 0 or m.silent_since is not None for m in self._stations))
        while True:
            alive = [n for n, station in enumerate(self._stations) if station.silent_since is None] or [0]
            relay, began = station_name(alive[turn % len(alive)]), self._node.now()
            known = tuple(each * (n in alive) for n, each in enumerate(self._registry.incarnations))
            fresh = member.listed < max(self._needed_as_of, began - _LIST_SECONDS)
            own = await self._node.ask(relay, PollPool(pool, self._node.incarnation, known, fresh))
            if isinstance(own, PoolState):
                member.plan, member.filled, member.silent_since, failures = own.plan, own.filled, None, 0
                member.listed = began if fresh and own.reported else member.listed
                # Devices fill after the stations, so that they find their contents at the edge.
                if (state := self.state) and own.plan < state.plan and self._have_plan(self._stations):
                    await self._push(member, relay, await asyncio.to_thread(self._pool_plan, pool, state))
                elif not own.reported:
                    asyncio.get_running_loop().call_later(_QUICK_POLL_SECONDS, member.poll_now.set)
            else:
                turn, failures = turn + 1, failures + 1
                if failures >= min(2, len(alive)):  # one failure may be the relay's
                    member.silent_since = member.silent_since or self._node.now()
                else:
                    member.poll_now.set()
            await self._await_next_poll(member)

    def _pool_plan(self, pool: int, state: CoreState) -> PlanForPool:
        held, online = state.placement.devices, state.placement.online.for_devices()
        sharers = np.flatnonzero(np.bincount(held.holder)).astype(np.int32)
        held = held.take(pool_of(held.holder, len(self._pools)) == pool)
        order = np.argsort(held.holder.astype(np.int64) << 32 | held.content, kind="stable")
        return PlanForPool(pool, state.plan, held.take(order), online, sharers)

    async def _push(self, member: _Member, peer: str, plan: Message) -> None:
        if isinstance(await self._node.ask(peer, plan), Done):
            member.poll_now.set()

    async def _await_next_poll(self, member: _Member) -> None:
        self.wake()
        settled = member.silent_since is not None or self.state is None or self._have_plan([member])
        seconds = _POLL_SECONDS if settled and member.listed >= 0 else _QUICK_POLL_SECONDS
        timer = asyncio.get_running_loop().call_later(seconds, member.poll_now.set)
        await member.poll_now.wait()
        timer.cancel()
        member.poll_now.clear()
