"""The base station agent."""

import asyncio
from typing import Any

from bs_agent.filling import Filler
from bs_agent.gather import Gatherer, GatherError
from bs_agent.routing import ORIGIN, RouteBook
from bs_agent.store import PacketStore
from protocol.agent import Agent
from protocol.budget import Budget
from protocol.coding.packets import Bundle, PacketSet, span
from protocol.messages.agents import (
    AskPackets,
    AskStation,
    Delivery,
    DeviceLists,
    Done,
    Message,
    Packets,
    PollPool,
    PollStation,
    PoolPlan,
    Refusal,
    StationList,
    StationPlan,
    from_bits,
)
from protocol.messages.control import Lists, StationSetup, Stocks, World
from protocol.messages.lists import ListKeeper
from protocol.names import CORE, number, pool_name
from protocol.network.node import BULK_RESEND_SECONDS, RESEND_SECONDS, Answer, Node


class StationAgent(Agent):
    def __init__(self, node: Node, world: World, setup: StationSetup) -> None:
        super().__init__(node, world, [CORE])
        self._station = number(node.name)
        self._store = PacketStore(setup.slots, self.catalog, self.paced)
        self._gatherer = Gatherer(self, self._store)
        self._budget = Budget(max_jobs=4096, max_bytes=512 << 20)
        self._gathering: dict[AskStation, asyncio.Future[Message | None]] = {}
        self._planned_replies: dict[int, Delivery] = {}  # they hold until the next plan
        self._plan = 0
        self._filler = Filler(self, self._store, self._gatherer, [])
        self._filling: asyncio.Task[None] | None = None
        self._devices = ListKeeper()
        self._requests = 0
        node.on(AskStation, self._serve)
        node.on(AskPackets, self._share)
        node.on(PollStation, self._own_list)
        node.on(StationPlan, self._adopt)
        node.on(DeviceLists, self._pass_up)
        node.on(PollPool, self._pass_down)
        node.on(PoolPlan, self._pass_down)

    def _serve(self, sender: str, ask: AskStation) -> Answer:
        """Algorithm 4, steps a to e."""
        self._requests += not ask.fill
        if reply := self._planned_replies.get(ask.content):
            return reply
        content = self.check_content(ask.content)
        needed = self.catalog.packets[content]
        if (held := self._store.planned(content)) and held.packets == span(0, needed):
            reply = self._planned_replies[content] = Delivery(self._bytes(content, held), held.digest, needed)
            return reply
        if held := self._store.spare(content, touch=not ask.fill):
            return Delivery(self._bytes(content, held), held.digest, needed)
        return self._gather(ask)

    async def _gather(self, ask: AskStation) -> Message | None:
        # Two requests can share one fetch only if that changes neither a cache nor a link's load.
        alike = not self._store.online.active and not self.node.shaper.active
        if alike and (under_way := self._gathering.get(ask)):
            self.node.counters["shared_fetches"] += 1
            return await asyncio.shield(under_way)
        size = self.catalog.real_size[ask.content]
        if not self._budget.take(size):
            self.node.counters["refused"] += 1
            return Refusal("busy")
        shared = self._gathering[ask] = asyncio.get_running_loop().create_future()
        reply: Message | None = None
        try:
            reply = await self._deliver(ask)
        except GatherError as error:
            reply = error.refusal
        finally:
            self._budget.give(size)
            self._gathering.pop(ask, None)
            shared.set_result(reply)
        return reply

    async def _deliver(self, ask: AskStation) -> Delivery:
        whole, haul = await self._gatherer.gather(ask.content, ask.fill)
        from_origin = haul.sources.pop(ORIGIN, 0)
        if not ask.fill:
            self._store.admit(ask.content, whole, from_origin > 0)
        sources, decoded = tuple(haul.sources.items()), haul.have != whole.packets
        return Delivery(self._bytes(ask.content, whole), whole.digest, haul.own, sources, decoded)

    def _bytes(self, content: int, whole: Bundle) -> memoryview:
        return memoryview(whole.data)[: self.catalog.real_size[content]]

    def _share(self, sender: str, ask: AskPackets) -> Message:
        wanted = from_bits(ask.packets)
        if ask.spare:
            held = self._store.spare(ask.content, touch=bool(wanted) and not ask.fill)
        else:
            held = self._store.planned(ask.content)
        if held is None:
            return Refusal("missing")
        return Packets.of(held.pick(wanted))

    def _adopt(self, sender: str, plan: StationPlan) -> Done:
        if plan.plan > self._plan:
            wanted: dict[int, PacketSet] = {}
            own = plan.shares.take(plan.shares.station == self._station)
            for content, _, first, count in self.paced(own.rows()):
                wanted[content] = wanted.get(content, 0) | span(first, count)
            book = RouteBook(len(self.catalog), plan.shares, plan.routes)
            gaps = self._store.adopt(wanted, plan.online)
            self._planned_replies.clear()
            if self._filling:
                self._filling.cancel()
            self._plan, self._gatherer.book = plan.plan, book
            self._filler = Filler(self, self._store, self._gatherer, gaps)
            self._filling = self.node.spawn(self._filler.run())
        return Done()

    def _own_list(self, sender: str, poll: PollStation) -> StationList:
        store, filled = self._store, not self._filler.left
        stock = store.stock() if filled and poll.known != (self.life, store.revision) else None
        return StationList(self.life, store.revision, store.slots, self._plan, filled, stock)

    async def _pass_up(self, sender: str, lists: DeviceLists) -> Message:
        if lists.home == self._station:
            self._devices.take(lists.pool, lists.profiles, lists.activity, lists.cached)
        return await self._relay(CORE, lists, BULK_RESEND_SECONDS if lists.profiles else RESEND_SECONDS)

    async def _pass_down(self, sender: str, message: PollPool | PoolPlan) -> Message:
        resend = BULK_RESEND_SECONDS if isinstance(message, PoolPlan) else RESEND_SECONDS
        return await self._relay(pool_name(message.pool), message, resend)

    async def _relay(self, peer: str, message: Message, resend: float) -> Message:
        reply = None if peer in self.liveness.suspects else await self.node.ask(peer, message, resend=resend)
        return Refusal("unreachable") if reply is None else reply

    def state(self) -> dict[str, Any]:
        self.node.counters["requests"] = self._requests
        slots, filler = max(self._store.slots, 1), self._filler
        return {
            "plan": self._plan,
            "filled": not filler.left,
            "fill": self._store.used / slots,
            "fullest": self._store.most_used / slots,
            "progress": 1 - filler.left / max(filler.total, 1),
        }

    def lists(self) -> Lists:
        return Lists(*self._devices.rows(), Stocks.at(self._station, self._store.stock()))
