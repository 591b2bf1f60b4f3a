"""What a base station does with the contents that it and its peers cache online."""

import asyncio
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from bs_agent.collector import PacketCollector, PacketSources
from bs_agent.routing import ORIGIN, missing_originals
from bs_agent.store import PacketStore
from protocol.caching.stripes import Stripe, StripeLayout
from protocol.coding.catalog import checksum
from protocol.coding.packets import Bundle, PacketSet
from protocol.messages.agents import Done, Packets, from_bits, to_bits
from protocol.messages.online import Request
from protocol.messages.plan import Network
from protocol.messages.stripes import OfferStripe, StoreStripe, StripeRoom
from protocol.names import number, station_name
from protocol.sizes import run_in_thread

# In a closed loop a reply waits until the homes have their stripes, so that the next request finds them as
# it does in a simulation. Once this long has gone to slow homes, the reply goes ahead.
_PATIENCE_SECONDS = 0.5


@dataclass(slots=True)
class Misses:
    """The stripes that their homes lacked for one request, and how long its reply may wait for them."""

    by_home: dict[int, list[Stripe]] = field(default_factory=dict)
    patience: float = 0.0


class OnlineCaches:
    """Looks for a content in the online caches, and then offers them what they lacked."""

    def __init__(self, sources: PacketSources, network: Network, store: PacketStore) -> None:
        self._node, self._catalog, self._store = sources.node, sources.catalog, store
        self._longest_backlog = sources.deadline
        self._bytes_on_their_way: Counter[int] = Counter()  # of stripes, to each home
        self._station = number(sources.node.name)
        self._neighbors = network.neighbors(self._station)

    @property
    def active(self) -> bool:
        return self._store.online.stations != "never"

    async def collect(self, collector: PacketCollector, misses: Misses) -> None:
        """Add what the online caches have to `collector`, and the stripes that they lacked to `misses`."""
        unavailable = collector.unavailable()
        peers = [peer for peer in self._neighbors if peer not in unavailable]
        if self._store.layout is None:
            await self._collect_whole(collector, peers)
        elif not collector.expected:  # a content that the plan holds in part is not striped as well
            await self._collect_stripes(collector, self._store.layout, set(peers), misses)

    async def keep(self, collector: PacketCollector, whole: Bundle, misses: Misses, wait: bool) -> None:
        """Called with each content that the station has gathered, before it replies."""
        if collector.fill:
            return
        self._store.show(collector.shown)
        self._store.admit(collector.content, whole, ORIGIN in collector.sources)
        for stripe in misses.by_home.pop(self._station, ()):
            if self._store.offer_stripe(stripe.content, stripe.number):
                self._store.put_stripe(stripe.content, stripe.number, whole.pick(stripe.packets))
        offers = [
            self._node.spawn(self._offer(*pair, whole, collector.shown)) for pair in misses.by_home.items()
        ]
        if offers and wait:
            await asyncio.wait(offers, timeout=misses.patience)
            if collector.trace:
                collector.trace.waited("queue", "", "stripes")

    def on_offer(self, sender: str, offer: OfferStripe) -> StripeRoom:
        self._store.show(offer.request)
        return StripeRoom(to_bits(self._store.offer_stripe(offer.content, offer.stripe)))

    async def on_store(self, sender: str, sent: StoreStripe) -> Done:
        """Damaged packets are dropped. Their room stays, so the next miss sends them again."""
        packets = from_bits(sent.packets)
        length = packets.bit_count() * self._catalog.packet_bytes[sent.content]
        if len(sent.data) == length and await run_in_thread(length, checksum, sent.data) == sent.checksum:
            self._store.put_stripe(sent.content, sent.stripe, Bundle(packets, sent.data, sent.digest))
        else:
            self._node.counters["damaged"] += 1
        return Done()

    async def _collect_whole(self, collector: PacketCollector, peers: list[int]) -> None:
        """Ask all neighbors at once who has the content, and then fetch it from the cheapest."""
        answers = [collector.query(peer) for peer in peers]
        for peer, answer in zip(peers, answers, strict=True):
            if isinstance(await answer, Packets) and collector.short:
                missing = missing_originals(collector.needed, collector.expected)
                await collector.fetch({peer: missing}, online=True)
            if not collector.short:
                return

    async def _collect_stripes(
        self, collector: PacketCollector, layout: StripeLayout, peers: set[int], misses: Misses
    ) -> None:
        """Ask the home of each stripe for it, all at once."""
        started, stripes = self._node.now(), layout.stripes(collector.content, collector.needed)
        homes = [layout.home_within(stripe, peers, self._station) for stripe in stripes]
        asked: dict[int, PacketSet] = defaultdict(int)
        for stripe, home in zip(stripes, homes, strict=True):
            asked[home] |= stripe.packets
        own = asked.pop(self._station, 0)
        self._store.show(collector.shown)
        if own and (held := self._store.online_packets(collector.content, own, not collector.fill)):
            collector.add(held)
        await collector.fetch(asked, online=True)

        spent = _PATIENCE_SECONDS if collector.late else self._node.now() - started
        misses.patience = max(0.0, _PATIENCE_SECONDS - spent)
        for stripe, home in zip(stripes, homes, strict=True):
            if stripe.packets & ~collector.expected and home not in collector.late:
                misses.by_home.setdefault(home, []).append(stripe)

    async def _offer(self, home: int, stripes: list[Stripe], whole: Bundle, shown: Request | None) -> None:
        """A link that cannot keep up with the misses is sent no more until it has caught up."""
        waiting = self._bytes_on_their_way
        if self._node.shaper.transfer_seconds(station_name(home), waiting[home])[1] > self._longest_backlog:
            return
        size = sum(self._catalog.nominal(stripe.content, stripe.length) for stripe in stripes)
        waiting[home] += size
        try:
            await self._send_stripes(station_name(home), stripes, whole, shown)
        finally:
            waiting[home] -= size

    async def _send_stripes(
        self, home: str, stripes: list[Stripe], whole: Bundle, shown: Request | None
    ) -> None:
        for stripe in stripes:
            room = await self._node.ask(home, OfferStripe(stripe.content, stripe.number, shown))
            if not isinstance(room, StripeRoom):
                return
            if packets := from_bits(room.packets) & stripe.packets:
                data = memoryview(whole.pick(packets).data)
                proof = whole.digest, await run_in_thread(len(data), checksum, data)
                sent = StoreStripe(data, stripe.content, stripe.number, to_bits(packets), *proof)
                if await self._node.ask(home, sent):
                    self._node.counters["placed_bs"] += self._catalog.nominal(
                        stripe.content, packets.bit_count()
                    )
