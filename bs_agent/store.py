"""The bytes in a base station: planned packets, and what it caches online in the room that they leave."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from protocol.caching.online_cache import require
from protocol.caching.station_cache import StationCache
from protocol.caching.stripes import Stripe, StripeLayout, content_of
from protocol.coding.catalog import Catalog
from protocol.coding.packets import Bundle, PacketSet, lowest, merge, span
from protocol.errors import MalformedError
from protocol.messages.lists import Stock
from protocol.messages.online import OnlinePolicy, Request
from protocol.progress import Pace


class Gap(NamedTuple):
    """Planned packets that the store lacks."""

    content: int
    wanted: PacketSet  # all that the plan wants here
    have: Bundle | None  # what they can be made from, or added to


class PacketStore:
    """Keeps the bytes that its `StationCache` calls for."""

    def __init__(self, slots: int, catalog: Catalog, paced: Pace = iter, station: int = 0) -> None:
        self.slots = slots
        self.revision = 0
        self.most_used = 0
        self._catalog, self._paced = catalog, paced
        self._cache = StationCache(station, slots, catalog.packets)
        self._planned: dict[int, Bundle] = {}
        self._planned_used = 0
        self._online: dict[int, Bundle] = {}  # by content, or by the key of a stripe
        self._awaited: set[int] = set()  # whole contents that were offered before their bytes came

    @property
    def used(self) -> int:
        return self._planned_used + self._cache.online.used

    @property
    def entries(self) -> int:
        """How many contents, parts of contents and stripes it holds."""
        return len(self._planned) + len(self._online)

    @property
    def online(self) -> OnlinePolicy:
        return self._cache.rules

    @property
    def wanted(self) -> Mapping[int, PacketSet]:
        return self._cache.wanted

    @property
    def layout(self) -> StripeLayout | None:
        """How contents are cut, if the online cache has stripes."""
        return self._cache.layout

    def planned(self, content: int) -> Bundle | None:
        return self._planned.get(content)

    def show(self, request: Request | None) -> None:
        """Say which request the next use of the online cache is for. No other may come between the two."""
        if request:
            self._cache.online.show(request)

    def whole_online(self, content: int, touch: bool) -> Bundle | None:
        """A content from an online cache of whole contents. `touch` counts this as a use."""
        if self.layout is None and content in self._online and self._cache.find_whole(content, touch):
            return self._online[content]
        return None

    def online_packets(self, content: int, wanted: PacketSet, touch: bool) -> Bundle | None:
        """What the online cache has of a content: all of it, or those stripes that have `wanted` packets."""
        if self.layout is None:
            return self.whole_online(content, touch)
        held = [
            self._online[stripe.key]
            for stripe in self._stripes(content)
            if stripe.packets & wanted
            and stripe.key in self._online
            and self._cache.find_stripe(stripe, touch)
        ]
        return merge(held) if held else None

    def make_room(self, content: int, wanted: PacketSet, counted: bool) -> bool:
        """Offer a content, or its stripes with `wanted` packets, before they come. Say whether all have room.

        `counted`, here and below: the eviction policy has been told of this request before.
        """
        if self.layout is None:
            self._trim(() if counted else self._cache.admit(content, from_origin=True))
            self._awaited.add(content)
            return content in self._cache.online
        stripes = [stripe for stripe in self._stripes(content) if stripe.packets & wanted]
        for stripe in stripes:
            self.offer_stripe(content, stripe.number, counted)
        return bool(stripes) and all(self._room_for(stripe) == stripe.packets for stripe in stripes)

    def awaited(self, content: int) -> PacketSet:
        """The packets of a content's stripes that have room here, and have not come."""
        absent = [stripe for stripe in self._stripes(content) if stripe.key not in self._online]
        return sum(map(self._room_for, absent))

    def admit(self, content: int, whole: Bundle, from_origin: bool, counted: bool = False) -> None:
        """Offer a content that has just passed through to an online cache of whole contents."""
        self._trim(() if counted else self._cache.admit(content, from_origin))
        self._awaited.discard(content)
        if self.layout is None and content in self._cache.online and content not in self._online:
            self._online[content] = whole.detached()
            self._note_change()

    def offer_stripe(self, content: int, number: int, counted: bool = False) -> PacketSet:
        """Offer a stripe that has missed, and return the packets of it that now have room but are absent.

        During a change of plan, a peer may name a stripe that this station does not know. That is declined.
        """
        for stripe in self._stripes(content)[number : number + 1]:
            self._trim(() if counted else self._cache.offer_stripe(stripe))
            held = self._online.get(stripe.key)
            return self._room_for(stripe) & ~(held.packets if held else 0)
        return 0

    def put_stripe(self, content: int, number: int, bundle: Bundle) -> None:
        """Store those of these packets that the stripe still has room for."""
        for stripe in self._stripes(content)[number : number + 1]:
            room, held = self._room_for(stripe), self._online.get(stripe.key)
            if bundle.packets & room:
                self._online[stripe.key] = (merge([held, bundle]) if held else bundle).pick(room).detached()
                self._note_change()

    def put(self, content: int, bundle: Bundle) -> None:
        """Store the packets that close a gap."""
        if bundle.packets != self.wanted.get(content):
            raise MalformedError(f"the plan has no room for these packets of content {content}")
        before = self._planned.get(content)
        self._planned_used += bundle.packets.bit_count() - (before.packets.bit_count() if before else 0)
        self._planned[content] = bundle.detached()
        self._note_change()

    def adopt(self, wanted: dict[int, PacketSet], online: OnlinePolicy) -> list[Gap]:
        """Drop what a new plan does not want, before anything is added, and return what is missing."""
        old, promoted, old_cache = self._planned, self._promotable(wanted), self._cache.online
        held = {content: bundle.packets for content, bundle in old.items()}
        demoted = self._cache.follow_plan(wanted, online, held)
        if self._cache.online is not old_cache:
            self._online = {}
        self._online = {key: bundle for key, bundle in self._online.items() if key in self._cache.online}
        for key, packets in self._paced(demoted.items()):
            self._online[key] = old[content_of(key)].pick(packets).detached()

        self._planned, gaps = {}, []
        for content, indices in self._paced(wanted.items()):
            have = promoted.get(content) or old.get(content)
            if have and have.packets & indices:
                self._planned[content] = have.pick(indices).detached()
            if not have or indices & ~have.packets:
                gaps.append(Gap(content, indices, have))
        self._planned_used = sum(bundle.packets.bit_count() for bundle in self._planned.values())
        self._note_change()
        return gaps

    def stock(self) -> Stock:
        held: Counter[int] = Counter()
        for key, bundle in (*self._planned.items(), *self._online.items()):
            held[content_of(key)] += bundle.packets.bit_count()
        return Stock.of(list(held), list(held.values()))

    def check_invariants(self) -> None:
        """Recount what the store holds. Raise `AssertionError` if a count differs or exceeds the capacity."""
        self._cache.check_invariants()
        planned = sum(bundle.packets.bit_count() for bundle in self._planned.values())
        require(
            planned == self._planned_used, f"{self._planned_used} planned packets counted, {planned} held"
        )
        require(self.used <= self.slots, f"{self.used} packets are in {self.slots} slots")
        for content, bundle in self._planned.items():
            require(not bundle.packets & ~self.wanted.get(content, 0), f"content {content} is not as planned")
        weights = self._cache.online.weights
        for key, bundle in self._online.items():
            require(bundle.packets.bit_count() <= weights.get(key, 0), f"entry {key} has more than its room")
        if self.layout is None:  # a stripe always gets its room before its packets come
            absent = weights.keys() - self._online.keys() - self._awaited
            require(not absent, "the online cache counts a content that it does not hold")
        for key, bundle in (*self._planned.items(), *self._online.items()):
            length = bundle.packets.bit_count() * self._catalog.packet_bytes[content_of(key)]
            require(len(bundle.data) == length, f"entry {key} has {len(bundle.data)} bytes, not {length}")

    def _stripes(self, content: int) -> list[Stripe]:
        return self.layout.stripes(content, self._catalog.packets[content]) if self.layout else []

    def _room_for(self, stripe: Stripe) -> PacketSet:
        return span(stripe.first, self._cache.online.weights.get(stripe.key, 0))

    def _promotable(self, contents: Mapping[int, PacketSet]) -> dict[int, Bundle]:
        """Those of `contents` that the online cache has whole."""
        parts = defaultdict(list)
        for key, bundle in self._online.items():
            if content_of(key) in contents:
                parts[content_of(key)].append(bundle)
        merged = ((content, merge(bundles)) for content, bundles in parts.items())
        packets = self._catalog.packets
        return {content: whole for content, whole in merged if whole.packets == span(0, packets[content])}

    def _trim(self, keys: Iterable[int]) -> None:
        """Drop the packets for which these entries have lost their room."""
        for key in keys:
            if bundle := self._online.pop(key, None):
                if room := self._cache.online.weights.get(key):
                    self._online[key] = bundle.pick(lowest(bundle.packets, room)).detached()
                self._note_change()

    def _note_change(self) -> None:
        self.revision += 1
        self.most_used = max(self.most_used, self.used)
