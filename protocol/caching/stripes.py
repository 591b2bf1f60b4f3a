"""How the base stations keep one copy together: hash routing, with large contents cut into stripes.

Each stripe has one home station, which sees every request for it. So an eviction policy has the whole
history of what it caches. A large content is spread over many stations, so it can be larger than any of
them, and each station meets the same mix of sizes, relative to its room, as one pooled cache would.
"""

from bisect import bisect_right
from collections.abc import Container
from itertools import accumulate
from typing import NamedTuple

from protocol.coding.packets import PacketSet, span
from protocol.messages.online import Striping

_STRIPES_IN_A_STATION = 32  # a content is cut if it would fill more than one such part of a typical station
_CONTENT_BITS = 32
_CIRCLE = 1 << 64
_GOLDEN = 0x9E3779B97F4A7C15
_ATTEMPTS = 8  # for each station, to find a home within reach


class Stripe(NamedTuple):
    """Consecutive original packets of a content, which are cached as one."""

    key: int  # what an eviction policy calls it; for the first stripe, the content's number
    home: int
    first: int
    length: int

    @property
    def content(self) -> int:
        return content_of(self.key)

    @property
    def number(self) -> int:
        """Its place among the content's stripes."""
        return self.key >> _CONTENT_BITS

    @property
    def packets(self) -> PacketSet:
        return span(self.first, self.length)


def content_of(key: int) -> int:
    return key & ((1 << _CONTENT_BITS) - 1)


class StripeLayout:
    """Cuts contents into stripes and gives each its home. A station's share follows its slots."""

    def __init__(self, striping: Striping) -> None:
        slots, self._ranks = striping.slots, None if striping.ranks is None else striping.ranks.data
        self._ends = list(accumulate(slots))
        sizes = sorted(size for size in slots if size) or [1]
        self._longest = -(-sizes[len(sizes) // 2] // _STRIPES_IN_A_STATION)
        # As many as give the smallest station one, within a bound for very unequal stations.
        self._most_stripes = min(sum(sizes) // sizes[0], 4 * len(sizes))

    def stripes(self, content: int, packets: int) -> list[Stripe]:
        """The stripes of a content of so many packets. None if no station has room.

        They go to their homes in ascending order, which is how the core deals out planned packets too.
        """
        if not self._ends[-1]:
            return []
        rank = content if self._ranks is None else self._ranks[content]
        point = (rank + 1) * _GOLDEN
        count = min(-(-packets // self._longest), self._most_stripes)
        if count == 1:
            return [Stripe(content, self._owner(point), 0, packets)]
        homes = sorted(self._owner(point + index * _CIRCLE // count) for index in range(count))
        # The offset varies which stripes get the odd packets.
        edges = [(index * packets + rank % count) // count for index in range(count + 1)]
        return [
            Stripe(index << _CONTENT_BITS | content, home, edges[index], edges[index + 1] - edges[index])
            for index, home in enumerate(homes)
        ]

    def home_within(self, stripe: Stripe, reach: Container[int], station: int) -> int:
        """Where `station` looks for a stripe, if it can use only the stations in `reach` and itself.

        All stations try the same series of homes, so they agree wherever their reach allows.
        """
        home, point = stripe.home, stripe.key
        for _ in range(_ATTEMPTS * len(self._ends)):
            if home == station or home in reach:
                return home
            point = (point ^ point >> 29) * _GOLDEN % _CIRCLE + 1
            home = self._owner((point ^ point >> 32) * _GOLDEN)
        return station

    def _owner(self, point: int) -> int:
        """The stations share a circle in proportion to their slots."""
        return bisect_right(self._ends, point % _CIRCLE * self._ends[-1] // _CIRCLE)
