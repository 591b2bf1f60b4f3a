"""What a base station caches, as numbers of packets. Its store adds the bytes, and the simulator does not."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

from protocol.caching.by_forecast import ByForecast
from protocol.caching.eviction.table import PolicyFactory, find_eviction
from protocol.caching.online_cache import OnlineCache, require
from protocol.caching.stripes import Stripe, StripeLayout, content_of
from protocol.coding.packets import PacketSet, span
from protocol.errors import MalformedError
from protocol.messages.online import OnlinePolicy


class StationCache:
    """The packets that the plan wants here, and an online cache in the slots that they leave.

    No content is in both parts. The online cache has whole contents, or stripes if there is a `layout`.
    """

    def __init__(self, station: int, slots: int, packets: Sequence[int]) -> None:
        """`packets` is K for each content."""
        self.slots = slots
        self.wanted: Mapping[int, PacketSet] = {}
        self.rules = OnlinePolicy()
        self.online = OnlineCache()
        self.layout: StripeLayout | None = None
        self._station, self._packets = station, packets

    def admit(self, content: int, from_origin: bool) -> list[int]:
        """Offer a whole content that the station has just served, and return what was evicted for it."""
        admission = self.rules.stations
        if content not in self.wanted and (admission == "always" or (admission == "unique" and from_origin)):
            return self.online.admit(content, self._packets[content])
        return []

    def request_stripe(self, stripe: Stripe) -> list[int]:
        """Count a request for a stripe, give it room if the policy says so, and return what lost room."""
        if content_of(stripe.key) in self.wanted:
            return []
        if self.rules.priorities is None:
            return self.online.admit(stripe.key, stripe.length)
        return self.online.admit_part(stripe.key, stripe.length)

    def online_packets(self) -> Counter[int]:
        """How many packets of each content the online cache has room for."""
        counts: Counter[int] = Counter()
        for key, weight in self.online.weights.items():
            counts[content_of(key)] += weight
        return counts

    def follow_plan(
        self, wanted: Mapping[int, PacketSet], rules: OnlinePolicy, held: Mapping[int, PacketSet]
    ) -> dict[int, PacketSet]:
        """Change to a new plan, given the packets of the old one that are `held`.

        Return the packets of each entry that this demotes to the online cache.
        """
        room = self.slots - sum(packets.bit_count() for packets in wanted.values())
        if room < 0:
            raise MalformedError("the plan does not fit the cache")
        factory = self._checked_eviction(rules)
        if rules.slots != self.rules.slots:  # the old keys would mean other packets
            self.online = OnlineCache()
        self.wanted, self.rules = wanted, rules
        self.layout = StripeLayout(rules.slots) if rules.stations == "striped" else None
        demoted = {
            key: packets
            for content in sorted(held.keys() - wanted.keys())
            for key, packets in self._entries(content)
            if not packets & ~held[content]
        }
        leaving = [key for key in self.online if content_of(key) in wanted]
        weights = {key: packets.bit_count() for key, packets in demoted.items()}
        self.online.follow_plan(room, factory, leaving, weights)
        return {key: packets for key, packets in demoted.items() if key in self.online}

    def check_invariants(self) -> None:
        """Raise `AssertionError` unless the two parts are apart, and fit the slots together."""
        self.online.check_invariants()
        planned = sum(packets.bit_count() for packets in self.wanted.values())
        require(planned + self.online.capacity <= self.slots, f"more than {self.slots} slots are given out")
        twice = sorted(self.online_packets().keys() & self.wanted.keys())
        require(not twice, f"contents {twice} are both planned and cached online")

    def _entries(self, content: int) -> list[tuple[int, PacketSet]]:
        """The key and the packets of each part of a content that belongs in this online cache."""
        if self.layout is not None:
            stripes = self.layout.stripes(content, self._packets[content])
            return [(stripe.key, stripe.packets) for stripe in stripes if stripe.home == self._station]
        return [] if self.rules.stations == "never" else [(content, span(0, self._packets[content]))]

    def _checked_eviction(self, rules: OnlinePolicy) -> PolicyFactory:
        if (rules.stations == "striped") != (self._station < len(rules.slots)):
            raise MalformedError("a plan gives the slots of every station if, and only if, it is striped")
        if (priorities := rules.priorities) is None:
            return find_eviction(rules.station_eviction)
        if not priorities.start.shape == priorities.step.shape == (len(self._packets),):
            raise MalformedError("the plan does not have one priority for each content")
        return partial(ByForecast, priorities)
