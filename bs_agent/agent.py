"""The base station agent."""

from typing import Any

from bs_agent.collector import PacketSources
from bs_agent.filling import Filler
from bs_agent.gather import Gatherer
from bs_agent.online_caches import OnlineCaches
from bs_agent.routing import RouteBook
from bs_agent.serving import ContentServer
from bs_agent.store import PacketStore
from protocol.agent import Agent
from protocol.coding.packets import PacketSet, span
from protocol.messages.agents import (
    AskPackets,
    AskStation,
    DeviceLists,
    Done,
    Message,
    PlanForPool,
    PlanForStation,
    PollPool,
    PollStation,
    Refusal,
    StationList,
)
from protocol.messages.control import Lists, StationSetup, Stocks, World
from protocol.messages.lists import ListKeeper
from protocol.messages.stripes import AwaitFetch, OfferStripe, StoreStripe
from protocol.names import CORE, number, pool_name
from protocol.network.node import Node


class StationAgent(Agent):
    """Follows the core's plans, serves contents, and relays lists and plans between core and pools."""

    def __init__(self, node: Node, world: World, setup: StationSetup) -> None:
        super().__init__(node, world)
        self._station = number(node.name)
        sources = PacketSources(node, self.catalog, self.heartbeat.suspects, world.deadline, self.hedger)
        store = PacketStore(setup.slots, self.catalog, self.heartbeat.paced, self._station)
        online = OnlineCaches(sources, world.network, store)
        self._sources, self._store = sources, store
        self._gatherer = Gatherer(sources, world.network, store, online, world.coalesce)
        self._server = ContentServer(sources, store, self._gatherer, online)
        self._plan = 0
        self._filler = Filler(sources, store, [], world.fill_bytes)
        self._devices = ListKeeper()
        node.on(AskStation, self._server.serve)
        node.on(AskPackets, self._server.share)
        node.on(AwaitFetch, online.coalescer.on_await)
        self.on(OfferStripe, online.on_offer)
        self.on(StoreStripe, online.on_store)
        self.on(PollStation, self._own_list)
        self.on(PlanForStation, self._adopt)
        self.on(DeviceLists, self._pass_up)
        self.on(PollPool, self._pass_down)
        self.on(PlanForPool, self._pass_down)

    def _adopt(self, sender: str, plan: PlanForStation) -> Done:
        if plan.plan > self._plan:
            wanted: dict[int, PacketSet] = {}
            own = plan.shares.take(plan.shares.station == self._station)
            for content, _, first, count in self.heartbeat.paced(own.rows()):
                wanted[content] = wanted.get(content, 0) | span(first, count)
            book = RouteBook(len(self.catalog), plan.shares, plan.routes)
            gaps = self._store.adopt(wanted, plan.online)
            self._server.plan_changed()
            self._filler.stop()
            self._plan, self._gatherer.book = plan.plan, book
            self._filler = Filler(self._sources, self._store, gaps, self.world.fill_bytes)
            self.node.spawn(self._fill(self._filler))
        return Done()

    async def _fill(self, filler: Filler) -> None:
        await filler.run()
        self.report_status()

    def _own_list(self, sender: str, poll: PollStation) -> StationList:
        store, filled, incarnation = self._store, not self._filler.left, self.node.incarnation
        stock = store.stock() if filled and poll.known != (incarnation, store.revision) else None
        return StationList(incarnation, store.revision, store.slots, self._plan, filled, stock)

    async def _pass_up(self, sender: str, lists: DeviceLists) -> Message:
        if lists.home == self._station:
            self._devices.take(lists.pool, lists.profiles, lists.activity, lists.cached)
        return await self._relay(CORE, lists)

    async def _pass_down(self, sender: str, message: PollPool | PlanForPool) -> Message:
        return await self._relay(pool_name(message.pool), message)

    async def _relay(self, peer: str, message: Message) -> Message:
        reply = None if peer in self.heartbeat.suspects else await self.node.ask(peer, message)
        return Refusal("unreachable") if reply is None else reply

    def check_invariants(self) -> None:
        self._store.check_invariants()

    def state(self) -> dict[str, Any]:
        self.node.counters["requests"] = self._server.requests
        slots, filler = max(self._store.slots, 1), self._filler
        return {
            "plan": self._plan,
            "filled": not filler.left,
            "fill": self._store.used / slots,
            "contents": self._store.entries,
            "fullest": self._store.most_used / slots,
            "progress": 1 - filler.left / max(filler.total, 1),
        }

    def lists(self) -> Lists:
        return Lists(*self._devices.rows(), Stocks.at(self._station, self._store.stock()))
