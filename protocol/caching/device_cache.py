"""What a device caches, as numbers of bytes. Its pool adds the bytes, and the simulator does not."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from protocol.caching.eviction.table import PolicyFactory
from protocol.caching.online_cache import OnlineCache, require
from protocol.tables import IdArray


def among(contents: Sequence[int], content: int) -> bool:
    """Whether a sorted sequence has `content`."""
    position = bisect_left(contents, content)
    return position < len(contents) and contents[position] == content


class DeviceCache:
    """The contents that the plan wants here, and an online cache in the bytes that they leave.

    No content is in both parts.
    """

    __slots__ = ("_admits", "_size", "capacity", "online", "planned")

    def __init__(self, capacity: int, size: Sequence[int]) -> None:
        """`size` is the bytes of each content."""
        self.capacity = capacity
        self.planned: Sequence[int] = ()  # sorted
        self.online = OnlineCache(capacity)
        self._size = size
        self._admits = False

    @property
    def planned_bytes(self) -> int:
        return self.capacity - self.online.capacity

    def holds(self, content: int) -> bool:
        """Whether a peer would find the content here. That does not count as a use."""
        return content in self.online.weights or among(self.planned, content)

    def use(self, content: int) -> bool:
        """Count a request of the device's own user, and say whether it hits."""
        return self.online.touch(content) or among(self.planned, content)

    def admit(self, content: int) -> list[int]:
        """Offer a content that the user has just received, and return what was evicted for it."""
        if not self._admits or among(self.planned, content):
            return []
        return self.online.admit(content, self._size[content])

    def follow_plan(self, wanted: IdArray, held: IdArray, eviction: PolicyFactory, admits: bool) -> IdArray:
        """Change to a new plan that fits, given the contents of the old one that are `held`. Both are sorted.

        Return the contents that must be sent to the device.
        """
        room, absent = self.capacity - int(np.asarray(self._size)[wanted].sum()), wanted
        promoted: list[int] = []
        demoted: dict[int, int] = {}
        if len(held) or self.online.used:
            old, new = held.tolist(), set(wanted.tolist())
            promoted = [content for content in self.online if content in new]
            demoted = {content: self._size[content] for content in old if admits and content not in new}
            absent = np.array(sorted(new.difference(old, promoted)), np.int32)
        self.online.follow_plan(room, eviction, promoted, demoted)
        self.planned, self._admits = wanted.data, admits
        return absent

    def check_invariants(self) -> None:
        """Raise `AssertionError` unless the two parts are apart, and fit the capacity together."""
        self.online.check_invariants()
        held = sum(self._size[content] for content in (*self.planned, *self.online))
        counted = self.planned_bytes + self.online.used
        require(held == counted, f"a device counts {counted} bytes but holds {held}")
        require(held <= self.capacity, f"a device holds {held} bytes in a cache of {self.capacity}")
        twice = [content for content in self.online if among(self.planned, content)]
        require(not twice, f"contents {twice} are both planned and cached online")
