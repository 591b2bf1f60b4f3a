"""A base station's cache: planned packets, and whole contents in the room that they leave."""

from typing import NamedTuple

from protocol.caching.online_cache import OnlineCache
from protocol.coding.catalog import Catalog
from protocol.coding.packets import Bundle, PacketSet, span
from protocol.errors import MalformedError
from protocol.messages.lists import Stock
from protocol.messages.online import OnlinePolicy
from protocol.progress import Pace


class Gap(NamedTuple):
    """Planned packets that the store lacks."""

    content: int
    wanted: PacketSet  # all that the plan wants here
    have: Bundle | None  # what they can be made from, or added to


class PacketStore:
    def __init__(self, slots: int, catalog: Catalog, paced: Pace = iter) -> None:
        self.slots = slots
        self.revision = 0
        self.most_used = 0
        self.online = OnlinePolicy()
        self.wanted: dict[int, PacketSet] = {}
        self._catalog, self._paced = catalog, paced
        self._planned: dict[int, Bundle] = {}
        self._planned_used = 0
        self._room = OnlineCache()
        self._spare: dict[int, Bundle] = {}

    @property
    def used(self) -> int:
        return self._planned_used + self._room.used

    def planned(self, content: int) -> Bundle | None:
        return self._planned.get(content)

    def spare(self, content: int, touch: bool) -> Bundle | None:
        if touch:
            self._room.touch(content)
        return self._spare.get(content)

    def admit(self, content: int, whole: Bundle, from_origin: bool) -> None:
        """Offer a content that has just passed through to the spare room."""
        if self.online.station_admits(self._catalog.size[content], from_origin):
            for evicted in self._room.admit(content, self._catalog.packets[content]):
                del self._spare[evicted]
            if content in self._room:
                self._spare[content] = whole.detached()
                self._changed()

    def put(self, content: int, bundle: Bundle) -> None:
        """Store the packets that close a gap."""
        if bundle.packets != self.wanted.get(content):
            raise MalformedError(f"the plan has no room for these packets of content {content}")
        before = self._planned.get(content)
        self._planned_used += bundle.packets.bit_count() - (before.packets.bit_count() if before else 0)
        self._planned[content] = bundle.detached()
        self._changed()

    def adopt(self, wanted: dict[int, PacketSet], online: OnlinePolicy) -> list[Gap]:
        """Drop what a new plan does not want, before anything is added, and return what is missing."""
        room = self.slots - sum(packets.bit_count() for packets in wanted.values())
        if room < 0:
            raise MalformedError("the plan does not fit the cache")
        old, packets = self._planned, self._catalog.packets
        promoted = {content: self._spare.pop(content) for content in list(self._spare) if content in wanted}
        demoted = {
            content: old[content]
            for content in sorted(old.keys() - wanted.keys())
            if online.stations != "never" and old[content].packets == span(0, packets[content])
        }
        self._spare |= demoted
        for evicted in self._room.rearrange(
            room, promoted, [(content, packets[content]) for content in demoted]
        ):
            del self._spare[evicted]

        self.wanted, self.online, self._planned, gaps = wanted, online, {}, []
        for content, indices in self._paced(wanted.items()):
            have = promoted.get(content) or old.get(content)
            if have and have.packets & indices:
                self._planned[content] = have.pick(indices).detached()
            if not have or indices & ~have.packets:
                gaps.append(Gap(content, indices, have))
        self._planned_used = sum(bundle.packets.bit_count() for bundle in self._planned.values())
        self._changed()
        return gaps

    def stock(self) -> Stock:
        held = self._planned | self._spare
        return Stock.of(list(held), [bundle.packets.bit_count() for bundle in held.values()])

    def _changed(self) -> None:
        self.revision += 1
        self.most_used = max(self.most_used, self.used)
