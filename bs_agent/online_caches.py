"""What a base station does with the contents that it and its peers cache online."""

import asyncio
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import partial

from bs_agent.coalescing import Coalescer, Fetch
from bs_agent.collector import PacketCollector, PacketSources
from bs_agent.routing import ORIGIN, missing_originals
from bs_agent.store import PacketStore
from protocol.caching.stripes import Stripe, StripeLayout
from protocol.coding.catalog import checksum
from protocol.coding.packets import Bundle, PacketSet, span
from protocol.messages.agents import AskPackets, Done, FetchId, Merge, Refusal, from_bits, to_bits
from protocol.messages.online import Request
from protocol.messages.plan import Network
from protocol.messages.stripes import OfferStripe, StoreStripe, StripeRoom
from protocol.names import number, station_name
from protocol.sizes import run_in_thread

# In a closed loop a reply waits until the homes have their stripes, so that the next request finds them as
# it does in a simulation. Once this long has gone to slow homes, the reply goes ahead.
_PATIENCE_SECONDS = 0.5
_MISSING = Refusal("missing")


@dataclass(slots=True)
class Misses:
    """What the online caches lacked for one request."""

    fetch: Fetch | None = None  # if it can be coalesced with others
    by_home: dict[int, list[Stripe]] = field(default_factory=dict)  # the missing stripes
    patience: float = 0.0  # how long the reply may wait for those stripes to be stored
    counted: set[int] = field(default_factory=set)  # the stations whose policies have been told of it
    waited_for: FetchId | None = None  # the latest fetch that the request has waited for
    may_wait: bool = True  # for another fetch

    def merge(self, station: int) -> Merge | None:
        """What to tell this station's cache."""
        if self.fetch is None:
            return None
        return Merge(self.fetch.number, self.may_wait, self.waited_for, station in self.counted)


class OnlineCaches:
    """Looks for a content in the online caches, and then offers them what they lacked."""

    def __init__(self, sources: PacketSources, network: Network, store: PacketStore) -> None:
        self.coalescer = Coalescer(sources)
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
            # Misses merge as soon as it is certain that the content will be offered to the cache.
            if self._store.online.stations == "always":
                await self._merge_whole(collector, misses)
            if collector.short:
                await self._collect_whole(collector, peers)
            if self._store.online.stations == "unique":
                await self._merge_whole(collector, misses)
        elif not collector.expected:  # a content that the plan holds in part is not striped as well
            await self._collect_stripes(collector, self._store.layout, set(peers), misses)

    async def keep(self, collector: PacketCollector, whole: Bundle, misses: Misses, wait: bool) -> None:
        """Called with each content that the station has gathered, before it replies."""
        if collector.fill:
            return
        self._node.counters["shared_fetches"] += bool(misses.waited_for) and ORIGIN not in collector.sources
        self._store.show(collector.shown)
        counted = self._station in misses.counted
        self._store.admit(collector.content, whole, ORIGIN in collector.sources, counted)
        for stripe in misses.by_home.pop(self._station, ()):
            self.coalescer.expect_nothing(stripe.content)
            if self._store.offer_stripe(stripe.content, stripe.number, counted):
                self._store.put_stripe(stripe.content, stripe.number, whole.pick(stripe.packets))
        offers = [
            self._node.spawn(self._offer(home, stripes, whole, collector.shown, misses.merge(home)))
            for home, stripes in misses.by_home.items()
        ]
        if misses.fetch:
            self.coalescer.end_after(misses.fetch, offers)
        if offers and wait:
            await asyncio.wait(offers, timeout=misses.patience)
            if collector.trace:
                collector.trace.waited("queue", "", "stripes")

    def look_up(self, sender: str, ask: AskPackets, wanted: PacketSet) -> Bundle | Refusal:
        """What this station's online cache has of the packets that a peer, or the station itself, needs."""
        content, merge, store = ask.content, ask.merge, self._store
        store.show(ask.request)
        if merge is None or not merge.may_wait:
            touch = bool(wanted) and not (ask.fill or (merge and merge.counted))
            return store.online_packets(content, wanted, touch) or _MISSING
        # Of a content that is being stored, some stripes may be here before the others.
        being_stored = self.coalescer.expected(content, merge) and wanted & store.awaited(content)
        if not being_stored and (held := store.online_packets(content, wanted, not merge.counted)):
            return held
        has_room = partial(store.make_room, content, wanted, merge.counted)
        return self.coalescer.answer_miss(sender, content, merge, has_room)

    def on_offer(self, sender: str, offer: OfferStripe) -> StripeRoom:
        self._store.show(offer.request)
        counted = bool(offer.merge and offer.merge.counted)
        room = self._store.offer_stripe(offer.content, offer.stripe, counted)
        if room and offer.merge:
            self.coalescer.expect(offer.content, sender, offer.merge)
        elif not self._store.awaited(offer.content):
            self.coalescer.expect_nothing(offer.content)
        return StripeRoom(to_bits(room))

    async def on_store(self, sender: str, sent: StoreStripe) -> Done:
        """Damaged packets are dropped. Their room stays, so the next miss sends them again."""
        packets = from_bits(sent.packets)
        length = packets.bit_count() * self._catalog.packet_bytes[sent.content]
        if len(sent.data) == length and await run_in_thread(length, checksum, sent.data) == sent.checksum:
            self._store.put_stripe(sent.content, sent.stripe, Bundle(packets, sent.data, sent.digest))
        else:
            self._node.counters["damaged"] += 1
        if not self._store.awaited(sent.content):
            self.coalescer.expect_nothing(sent.content)
        return Done()

    def _ask_own_cache(self, collector: PacketCollector, packets: PacketSet, misses: Misses) -> None:
        merge = misses.merge(self._station)
        ask = AskPackets(
            collector.content, to_bits(packets), True, collector.fill, request=collector.shown, merge=merge
        )
        if isinstance(found := self.look_up(self._node.name, ask, packets), Refusal):
            collector.refusals[self._station] = found
        else:
            collector.add(found)

    def _begin_round(self, collector: PacketCollector, misses: Misses) -> None:
        collector.refusals.clear()
        if misses.fetch:
            self.coalescer.begin(misses.fetch)

    async def _wait_for_earlier_fetch(
        self, collector: PacketCollector, misses: Misses, deciding: int
    ) -> bool:
        """Wait if the cache of the station `deciding` says so. Return whether to ask the caches again."""
        refusals = collector.refusals
        misses.counted |= {home for home, each in refusals.items() if each.reason in ("coming", "declined")}
        earlier = refusals[deciding].fetch if deciding in refusals else None
        if not (earlier and misses.fetch) or collector.expired:
            return False
        # If a fetch has succeeded and the content is still not there, waiting for another will not help.
        misses.waited_for, misses.may_wait = earlier, not await self.coalescer.wait(misses.fetch, earlier)
        return True

    async def _merge_whole(self, collector: PacketCollector, misses: Misses) -> None:
        """Wait for this station's earlier fetch of the content, if there is one and the cache has room."""
        while misses.fetch and collector.short:
            self._begin_round(collector, misses)
            self._ask_own_cache(collector, span(0, collector.needed), misses)
            if not await self._wait_for_earlier_fetch(collector, misses, self._station):
                return

    async def _collect_whole(self, collector: PacketCollector, peers: list[int]) -> None:
        """Ask all neighbors at once who has the content, and then fetch it from the cheapest."""
        collector.query(peers)
        while collector.short and (peer := await collector.next_holder()) is not None:
            missing = missing_originals(collector.needed, collector.expected)
            await collector.fetch({peer: missing}, online=True)

    async def _collect_stripes(
        self, collector: PacketCollector, layout: StripeLayout, peers: set[int], misses: Misses
    ) -> None:
        """Ask the home of each stripe for it, all at once.

        Of two fetches, each may be the first at some home. So the home of the first missing stripe decides.
        """
        stripes = layout.stripes(collector.content, collector.needed)
        lacking = [(stripe, layout.home_within(stripe, peers, self._station)) for stripe in stripes]
        while True:
            started = self._node.now()
            asked: dict[int, PacketSet] = defaultdict(int)
            for stripe, home in lacking:
                asked[home] |= stripe.packets
            self._begin_round(collector, misses)
            if own := asked.pop(self._station, 0):
                self._ask_own_cache(collector, own, misses)
            await collector.fetch(asked, online=True, merge_for=misses.merge)
            expected, late = collector.expected, collector.late
            lacking = [
                (stripe, home) for stripe, home in lacking if stripe.packets & ~expected and home not in late
            ]
            if not (lacking and await self._wait_for_earlier_fetch(collector, misses, lacking[0][1])):
                break

        spent = _PATIENCE_SECONDS if late else self._node.now() - started
        misses.patience = max(0.0, _PATIENCE_SECONDS - spent)
        for stripe, home in lacking:
            misses.by_home.setdefault(home, []).append(stripe)

    async def _offer(
        self, home: int, stripes: list[Stripe], whole: Bundle, shown: Request | None, merge: Merge | None
    ) -> None:
        """A link that cannot keep up with the misses is sent no more until it has caught up."""
        waiting = self._bytes_on_their_way
        if self._node.shaper.transfer_seconds(station_name(home), waiting[home])[1] > self._longest_backlog:
            return
        size = sum(self._catalog.nominal(stripe.content, stripe.length) for stripe in stripes)
        waiting[home] += size
        try:
            await self._send_stripes(station_name(home), stripes, whole, shown, merge)
        finally:
            waiting[home] -= size

    async def _send_stripes(
        self, home: str, stripes: list[Stripe], whole: Bundle, shown: Request | None, merge: Merge | None
    ) -> None:
        """All are offered first, so that their home knows which are still to come."""
        rooms = []
        for stripe in stripes:
            room = await self._node.ask(home, OfferStripe(stripe.content, stripe.number, shown, merge))
            if not isinstance(room, StripeRoom):
                return
            rooms.append(from_bits(room.packets))
        for stripe, packets in zip(stripes, rooms, strict=True):
            if packets := packets & stripe.packets:
                data = memoryview(whole.pick(packets).data)
                proof = whole.digest, await run_in_thread(len(data), checksum, data)
                sent = StoreStripe(data, stripe.content, stripe.number, to_bits(packets), *proof)
                if await self._node.ask(home, sent):
                    size = self._catalog.nominal(stripe.content, packets.bit_count())
                    self._node.counters["placed_bs"] += size
