"""What a base station caches, as numbers of packets. Its store adds the bytes, and the simulator does not."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

from protocol.caching.by_priority import ByPriority
from protocol.caching.eviction.table import PolicyFactory, find_eviction
from protocol.caching.online_cache import OnlineCache, require
from protocol.caching.stripes import Stripe, StripeLayout, content_of
from protocol.coding.packets import PacketSet, span
from protocol.errors import MalformedError
from protocol.messages.online import OnlinePolicy
from protocol.tables import FloatArray, IdArray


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

    def find_whole(self, content: int, is_use: bool) -> bool:
        """Whether an online cache of whole contents has this one."""
        return self.online.touch(content) if is_use else content in self.online

    def find_stripe(self, stripe: Stripe, is_use: bool) -> int:
        """How many packets of a stripe are here. Less than all is a miss, which `offer_stripe` counts."""
        held = self.online.weights.get(stripe.key, 0)
        if is_use and held == stripe.length:
            self.online.touch(stripe.key)
        return held

    def admit(self, content: int, from_origin: bool) -> list[int]:
        """Offer a whole content that the station has just served, and return what was evicted for it."""
        admission = self.rules.stations
        if content not in self.wanted and (admission == "always" or (admission == "unique" and from_origin)):
            return self.online.admit(content, self._packets[content])
        return []

    def offer_stripe(self, stripe: Stripe) -> list[int]:
        """Count a miss of a stripe, give it room if the policy says so, and return what lost room."""
        if stripe.content in self.wanted:
            return []
        if self.rules.priorities is None:
            return self.online.admit(stripe.key, stripe.length)
        return self.online.admit_part(stripe.key, stripe.length, self.rules.priorities.count_first)

    def online_counts(self) -> Counter[int]:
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
        self._check(rules)
        factory = _station_eviction(rules)
        if not (rules.striping.same_as(self.rules.striping) if rules.striping else self.layout is None):
            self.online = OnlineCache()  # the old keys would mean other packets
        self.wanted, self.rules = wanted, rules
        self.layout = StripeLayout(rules.striping) if rules.striping else None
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
        twice = sorted(self.online_counts().keys() & self.wanted.keys())
        require(not twice, f"contents {twice} are both planned and cached online")

    def _entries(self, content: int) -> list[tuple[int, PacketSet]]:
        """The key and the packets of each part of a content that belongs in this online cache."""
        if self.layout is not None:
            stripes = self.layout.stripes(content, self._packets[content])
            return [(stripe.key, stripe.packets) for stripe in stripes if stripe.home == self._station]
        return [] if self.rules.stations == "never" else [(content, span(0, self._packets[content]))]

    def _check(self, rules: OnlinePolicy) -> None:
        if (rules.stations == "striped") != (rules.striping is not None):
            raise MalformedError("a plan gives homes to stripes if, and only if, it is striped")
        by_content: list[IdArray | FloatArray | None] = [rules.striping.ranks if rules.striping else None]
        by_content += (rules.priorities.start, rules.priorities.step) if rules.priorities else ()
        if any(values is not None and values.shape != (len(self._packets),) for values in by_content):
            raise MalformedError("the plan does not have one rank or priority for each content")


def _station_eviction(rules: OnlinePolicy) -> PolicyFactory:
    return (
        partial(ByPriority, rules.priorities)
        if rules.priorities
        else find_eviction(rules.station_eviction, rules, "bs")
    )
