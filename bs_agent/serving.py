"""Answering devices with whole contents, and other base stations with packets."""

import asyncio
import math

from msgspec.structs import replace

from bs_agent.collector import GatherError, PacketSources
from bs_agent.forwarding import Forwarder
from bs_agent.gather import Gatherer
from bs_agent.online_caches import OnlineCaches
from bs_agent.routing import ORIGIN
from bs_agent.store import PacketStore
from protocol.agent import check_content
from protocol.coding.packets import Bundle, span
from protocol.messages.agents import AskPackets, AskStation, Delivery, Message, Packets, Refusal, from_bits
from protocol.names import CORE
from protocol.network.replies import BEATEN, Answer, Forwarded
from protocol.network.tracing import Trace
from protocol.sizes import HEAVY_BYTES, run_in_thread


class ContentServer:
    """Serves what the store holds at once, and has the rest gathered."""

    def __init__(
        self, sources: PacketSources, store: PacketStore, gatherer: Gatherer, online: OnlineCaches
    ) -> None:
        self.requests = 0
        self._node, self._catalog = sources.node, sources.catalog
        self._store, self._gatherer, self._online, self._hedger = store, gatherer, online, sources.hedger
        self._background: asyncio.Task[Delivery | Refusal] | None = None
        self._planned_replies: dict[int, Delivery] = {}
        self._planned_shares: dict[int, Packets] = {}  # the reply with all packets that are held of a content

    def plan_changed(self) -> None:
        self._planned_replies.clear()
        self._planned_shares.clear()

    def serve(self, sender: str, ask: AskStation) -> Answer:
        """Algorithm 4, steps a to e."""
        self.requests += not ask.fill
        if reply := self._planned_replies.get(ask.content):
            return reply
        content = check_content(self._catalog, ask.content)
        needed = self._catalog.packets[content]
        if (held := self._store.planned(content)) and held.packets == span(0, needed):
            reply = self._planned_replies[content] = Delivery(self._bytes(content, held), held.digest, needed)
            return reply
        if ask.request:
            self._store.show(ask.request)
        if held := self._store.whole_online(content, touch=not ask.fill):
            return Delivery(self._bytes(content, held), held.digest, needed)
        return self._gather(sender, ask)

    def share(self, sender: str, ask: AskPackets) -> Answer:
        """A peer's side of steps b and c."""
        if (
            not ask.online
            and (reply := self._planned_shares.get(ask.content))
            and reply.packets == ask.packets
        ):
            return reply
        content, wanted = check_content(self._catalog, ask.content), from_bits(ask.packets)
        held = self._online.look_up(sender, ask, wanted) if ask.online else self._store.planned(content)
        if not isinstance(held, Bundle):
            return held or Refusal("missing")
        size = (wanted & held.packets).bit_count() * self._catalog.packet_bytes[content]
        if size > HEAVY_BYTES:
            return run_in_thread(size, lambda: Packets.of(held.pick(wanted)))
        reply = Packets.of(held.pick(wanted))
        if not ask.online and wanted == held.packets == self._store.wanted[content]:
            self._planned_shares[content] = reply
        return reply

    async def _gather(self, pool: str, ask: AskStation) -> Message | Forwarded:
        shaper, came, size = self._node.shaper, self._node.now(), self._catalog.size[ask.content]
        until = came + shaper.time_to_reply(pool, ask.within)
        trace = None if ask.spans is None else Trace(self._node.name, self._node.now, came)
        if link := shaper.refusing(pool, size, ask.rate, until):
            return shaper.refusal(pool, link, () if trace else None)  # before it takes any backhaul
        if shaper.links.forwarding and not shaper.is_clear(pool):
            forwarder = Forwarder(shaper, pool, ask, size, came)
            reply, forwarded = await self._forward(ask, until, trace, forwarder)
        else:
            reserve = self._time_for_the_cell(pool, ask, until)
            reply, forwarded = await self._deliver(ask, until, reserve, trace), False
        if trace:
            reply = replace(reply, spans=trace.spans())
        return Forwarded(reply) if forwarded else reply

    async def _forward(
        self, ask: AskStation, until: float, trace: Trace | None, forwarder: Forwarder
    ) -> tuple[Delivery | Refusal, bool]:
        """The reply, and whether its bytes have gone ahead. Those that need decoding cannot."""
        try:
            reply = await self._deliver(ask, until, 0.0, trace, forwarder)
            return reply, isinstance(reply, Delivery) and not reply.decoded and await forwarder.finish(trace)
        except asyncio.CancelledError as error:
            self._hedger.count_extra(forwarder.stop() * (BEATEN in error.args))
            raise
        finally:
            forwarder.stop()

    def _time_for_the_cell(self, pool: str, ask: AskStation, until: float) -> float:
        """The seconds that the sources must leave, so that what they send can still reach the device.

        The cell's load may grow meanwhile, so it gets twice its present delay, but no more than half of the
        time that there is to spare.
        """
        if not self._node.shaper.scheduler.admission:
            return 0.0
        alone, loaded = self._node.shaper.transfer_seconds(pool, self._catalog.size[ask.content], ask.rate)
        return alone + min(2 * (loaded - alone), (until - self._node.now() - alone) / 2)

    async def _deliver(
        self,
        ask: AskStation,
        until: float,
        reserve: float,
        trace: Trace | None,
        forwarder: Forwarder | None = None,
    ) -> Delivery | Refusal:
        seconds = until - reserve - self._node.now()
        try:
            whole, collector = await self._gatherer.gather(ask, until, reserve, trace, forwarder)
        except GatherError as error:
            if error.refusal.reason == "overload":
                self._fetch_for_the_next(AskStation(ask.content, request=ask.request), seconds)
            return error.refusal
        peers = tuple(sorted(entry for entry in collector.sources.items() if entry[0] != ORIGIN))
        from_parity = collector.have != whole.packets
        data = self._bytes(ask.content, whole)
        return Delivery(data, whole.digest, collector.own, peers, from_parity, collector.hedged)

    def _fetch_for_the_next(self, ask: AskStation, seconds: float) -> None:
        """Cache a content that even an idle backhaul cannot bring in time, or no user could ever get it."""
        shaper, store, content = self._node.shaper, self._store, ask.content
        alone, _ = shaper.transfer_seconds(CORE, self._catalog.size[content])
        too_large = alone > shaper.time_to_reply(CORE, seconds)
        fits = store.layout is not None or self._catalog.packets[content] <= store.slots
        idle = self._background is None or self._background.done()
        if too_large and fits and idle and store.online.stations != "never":
            self._background = self._node.spawn(self._deliver(ask, math.inf, 0.0, None))

    def _bytes(self, content: int, whole: Bundle) -> memoryview:
        return memoryview(whole.data)[: self._catalog.real_size[content]]
