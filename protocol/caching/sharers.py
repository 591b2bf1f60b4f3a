"""Which devices are worth asking for a content."""

import numpy as np

from protocol.tables import BoolArray, IdArray, IntArray


def without_cache(capacity: IntArray, size: IntArray) -> IdArray:
    """The devices that have no room for any content."""
    return np.flatnonzero(capacity < max(1, size.min())).astype(np.int32)


class Sharers:
    """The devices that may hold something. Until the first plan is known, that is every one with a cache."""

    def __init__(self, devices: int, without_cache: IdArray) -> None:
        self._has_cache = np.ones(devices, bool)
        self._has_cache[without_cache] = False
        self._cached_online = False
        self.mask: BoolArray = self._has_cache.copy()

    def follow_plan(self, holders: IdArray, caches_online: bool) -> None:
        """`holders` are the devices on which the plan puts something."""
        # An online cache keeps its contents under a later plan that lets it admit no more.
        self._cached_online |= caches_online
        self.mask[:] = self._has_cache & self._cached_online
        self.mask[holders] = True
