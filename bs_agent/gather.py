"""Algorithm 4, steps a to d: collect K distinct packets of a content, and decode them."""

import asyncio
import math
from dataclasses import dataclass, field
from time import monotonic

from bs_agent.routing import ORIGIN, RouteBook, choose_sources, missing_originals
from bs_agent.store import PacketStore
from protocol.agent import Agent
from protocol.coding.catalog import checksum
from protocol.coding.mds import aside, decode
from protocol.coding.packets import Bundle, PacketSet, merge, span
from protocol.messages.agents import AskPackets, Message, Packets, Refusal, Shares, from_bits, to_bits
from protocol.messages.plan import Routes
from protocol.names import CORE, number, role, station_name
from protocol.network.node import RESEND_SECONDS

_TRIES_AT_A_PEER = 3


class GatherError(Exception):
    def __init__(self, refusal: Refusal) -> None:
        self.refusal = refusal


@dataclass(slots=True)
class CollectedPackets:
    """The packets of one content that have come in so far."""

    content: int
    fill: bool
    until: float
    have: PacketSet = 0
    bundles: list[Bundle] = field(default_factory=list)
    own: int = 0
    sources: dict[int, int] = field(default_factory=dict)  # packets from each peer, and from ORIGIN
    failed: set[int] = field(default_factory=set)

    def add(self, bundle: Bundle) -> int:
        self.bundles.append(bundle)
        self.have |= bundle.packets
        return bundle.packets.bit_count()


class Gatherer:
    def __init__(self, agent: Agent, store: PacketStore) -> None:
        self.book = RouteBook(len(agent.catalog), Shares.of(), Routes.of())
        self._agent = agent
        self._store = store
        self._station = number(agent.node.name)
        self._neighbors = agent.world.network.neighbors(self._station)

    async def gather(self, content: int, fill: bool) -> tuple[Bundle, CollectedPackets]:
        """The originals of a content, and where its packets came from."""
        needed = self._agent.catalog.packets[content]
        haul = CollectedPackets(content, fill, math.inf if fill else monotonic() + self._agent.world.deadline)
        if own := self._store.planned(content):
            haul.own = haul.add(own)
        route, holders = self.book.route(content), self.book.holders(content)
        planned_at_edge = self._store.wanted.get(content, 0).bit_count() + sum(count for _, count in route)

        asked = choose_sources(needed, haul.have, route, holders, self._down(haul))
        coming = haul.have | sum(asked.values())
        as_planned = coming.bit_count() == planned_at_edge and CORE not in self._agent.liveness.suspects
        if as_planned and planned_at_edge < needed and self._store.online.stations == "never":
            asked[ORIGIN] = missing_originals(needed, coming)  # h travels alongside φ
        await self._collect(haul, asked)

        # Other holders stand in only where the plan has failed, since it may spare a link on purpose.
        if haul.have.bit_count() < min(needed, planned_at_edge):
            await self._from_other_holders(haul, needed, holders)
        if haul.have.bit_count() < needed and self._store.online.stations != "never":
            await self._from_spare_rooms(haul, needed)
        if haul.have.bit_count() < needed:
            await self._from_anywhere(haul, needed, holders)
        return await self.decoded(haul.bundles, content), haul

    async def decoded(self, bundles: list[Bundle], content: int) -> Bundle:
        catalog = self._agent.catalog
        needed = catalog.packets[content]
        if len(bundles) == 1 and bundles[0].packets == span(0, needed):
            return bundles[0]
        return await aside(catalog.real_size[content], lambda: decode(merge(bundles), needed))

    async def from_origin(self, haul: CollectedPackets, packets: PacketSet) -> None:
        """Fetch exactly `packets`, or raise `GatherError`."""
        if CORE not in self._agent.liveness.suspects:
            await self._collect(haul, {ORIGIN: packets})
        if packets & ~haul.have:
            raise GatherError(Refusal("unreachable"))

    async def _from_other_holders(
        self, haul: CollectedPackets, needed: int, holders: dict[int, PacketSet]
    ) -> None:
        route = [(peer, needed) for peer in self._neighbors if peer in holders]
        while asked := choose_sources(needed, haul.have, route, holders, self._down(haul)):
            await self._collect(haul, asked)

    async def _from_spare_rooms(self, haul: CollectedPackets, needed: int) -> None:
        """Ask all neighbors at once who has the content, then fetch from the cheapest."""
        down = self._down(haul)
        peers = [peer for peer in self._neighbors if peer not in down]
        question = AskPackets(haul.content, b"", spare=True)
        answers = [self._agent.node.ask(station_name(peer), question, self._patience(haul)) for peer in peers]
        for peer, answer in zip(peers, answers, strict=True):
            if isinstance(await answer, Packets):
                await self._fetch(haul, peer, missing_originals(needed, haul.have), spare=True)
                if haul.have.bit_count() >= needed:
                    return

    async def _from_anywhere(
        self, haul: CollectedPackets, needed: int, holders: dict[int, PacketSet]
    ) -> None:
        try:
            await self.from_origin(haul, missing_originals(needed, haul.have))
        except GatherError:
            # With the origin gone, even a link that the plan avoids is better than none.
            route = [(peer, needed) for peer in holders if peer != self._station]
            asked = choose_sources(needed, haul.have, route, holders, self._down(haul))
            if (haul.have | sum(asked.values())).bit_count() >= needed:
                await self._collect(haul, asked)
            if haul.have.bit_count() < needed:
                raise

    async def _collect(self, haul: CollectedPackets, asked: dict[int, PacketSet]) -> None:
        calls = [
            (source, packets, self._ask(haul, source, packets, False)) for source, packets in asked.items()
        ]
        for source, packets, reply in calls:
            if not self._accept(haul, source, packets, await reply):
                await self._fetch(haul, source, packets, spare=False)

    async def _fetch(self, haul: CollectedPackets, source: int, packets: PacketSet, spare: bool) -> None:
        """Ask until the packets arrive undamaged. Only the origin has no stand-in."""
        tries = 0
        while not self._accept(haul, source, packets, await self._ask(haul, source, packets, spare)):
            tries += 1
            if tries >= _TRIES_AT_A_PEER:
                if source != ORIGIN or monotonic() > haul.until:
                    haul.failed.add(source)
                    return
                await asyncio.sleep(min(0.01 * tries, RESEND_SECONDS))

    def _ask(
        self, haul: CollectedPackets, source: int, packets: PacketSet, spare: bool
    ) -> asyncio.Future[Message | None]:
        message = AskPackets(haul.content, to_bits(packets), spare, haul.fill)
        if source == ORIGIN:
            return self._agent.node.ask(CORE, message, haul.until - monotonic())
        return self._agent.node.ask(station_name(source), message, self._patience(haul))

    def _accept(self, haul: CollectedPackets, source: int, asked: PacketSet, reply: Message | None) -> bool:
        """Take in a reply. False if it was damaged on the way, so that asking again is worth it."""
        packets = 0
        if isinstance(reply, Packets):
            packets = from_bits(reply.packets)
            length = packets.bit_count() * self._agent.catalog.packet_bytes[haul.content]
            if packets & ~asked or len(reply.data) != length or checksum(reply.data) != reply.checksum:
                self._agent.node.counters["damaged"] += 1
                return False
            if packets:
                count = haul.add(Bundle(packets, reply.data, reply.digest))
                haul.sources[source] = haul.sources.get(source, 0) + count
        elif isinstance(reply, Refusal) and source == ORIGIN:
            raise GatherError(reply)
        if packets != asked:
            haul.failed.add(source)
        return True

    def _patience(self, haul: CollectedPackets) -> float:
        return math.inf if haul.fill else min(self._agent.world.deadline / 3, haul.until - monotonic())

    def _down(self, haul: CollectedPackets) -> set[int]:
        return haul.failed | {number(peer) for peer in self._agent.liveness.suspects if role(peer) == "bs"}
