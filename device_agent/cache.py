"""The caches of one pool's devices. Devices that hold the same content share its bytes."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from protocol.caching.online_cache import OnlineCache
from protocol.coding.catalog import Catalog
from protocol.coding.packets import Bytes, detach
from protocol.errors import MalformedError
from protocol.messages.lists import Capacities, Holdings
from protocol.messages.online import OnlinePolicy
from protocol.progress import Pace
from protocol.tables import IdArray

_NOTHING: IdArray = np.zeros(0, np.int32)


class Copy(NamedTuple):
    data: Bytes
    digest: bytes


class _Device:
    __slots__ = ("awaited", "capacity", "planned", "planned_bytes", "room")

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.planned = _NOTHING.data  # sorted
        self.awaited = _NOTHING.data  # sorted: those that were new here with the latest plan
        self.planned_bytes = 0
        self.room = OnlineCache()


def _among(contents: memoryview, content: int) -> bool:
    position = bisect_left(contents, content)
    return position < len(contents) and contents[position] == content


class DeviceCaches:
    def __init__(self, capacities: Capacities, catalog: Catalog, paced: Pace = iter) -> None:
        self.online = OnlinePolicy()
        self.changed: set[int] = set()  # devices whose contents differ from what was last reported
        self.fullest = 0.0
        self._catalog, self._paced = catalog, paced
        self._size = np.asarray(catalog.size)
        self._devices = {device: _Device(capacity) for device, capacity in capacities.rows()}
        self._capacity: int = max(1, sum(capacities.bytes.tolist()))
        self._used = 0
        self._copies: dict[int, Copy] = {}
        self._planned = np.zeros(len(catalog), bool)  # on any device
        self._coming = np.zeros(len(catalog), np.int64)  # how many devices still wait for each content
        self._spare_holders: Counter[int] = Counter()

    @property
    def fill(self) -> float:
        return self._used / self._capacity

    def find(self, device: int, content: int, touch: bool) -> Copy | None:
        """Algorithm 4, step 1, and a provider's side of step 2."""
        copy = self._copies.get(content)
        if copy is None:
            return None
        cache = self._devices[device]
        if _among(cache.planned, content):
            return None if self._coming[content] and _among(cache.awaited, content) else copy
        return copy if (cache.room.touch(content) if touch else content in cache.room) else None

    def admit(self, device: int, content: int, copy: Copy) -> None:
        """Offer a content that the user has just received to the device's spare room."""
        cache, size = self._devices[device], self._catalog.size[content]
        if not self.online.device_admits(size) or cache.room.touch(content) or _among(cache.planned, content):
            return
        before = cache.room.used
        evicted = cache.room.admit(content, size)
        if content in cache.room:
            self._spare_holders[content] += 1
            self._keep(content, copy)
            self._release(evicted)
            self._used += cache.room.used - before
            self._note(device, cache)

    def put(self, content: int, copy: Copy) -> int:
        """Give a planned content to the devices that wait for it, and return how many they are."""
        waiting = int(self._coming[content])
        if waiting:
            self._keep(content, copy)
            self._coming[content] = 0
            self._used += waiting * self._catalog.size[content]
        return waiting

    def adopt(self, holdings: Holdings, online: OnlinePolicy) -> Holdings:
        """Follow a new plan, given sorted. Return each content to fetch, with the first device that waits."""
        starts = np.searchsorted(holdings.holder, list(self._devices))
        ends = np.searchsorted(holdings.holder, list(self._devices), side="right")
        wanted = [holdings.content[start:end] for start, end in zip(starts, ends, strict=True)]
        totals = [int(self._size[contents].sum()) for contents in self._paced(wanted)]
        if any(total > cache.capacity for total, cache in zip(totals, self._devices.values(), strict=True)):
            raise MalformedError("the plan does not fit a cache")

        self.online, self._used = online, 0
        first = np.full(len(self._size), np.iinfo(np.int32).max)
        coming = np.zeros_like(self._coming)
        for (device, cache), contents, total in self._paced(
            zip(self._devices.items(), wanted, totals, strict=True)
        ):
            awaited = self._rearrange(cache, contents, total)
            coming[awaited] += 1
            first[awaited] = np.minimum(first[awaited], device)
            self._used += total + cache.room.used
            self._note(device, cache)
        self._coming = coming
        self._used -= int(coming @ self._size)
        self._planned[:] = False
        self._planned[holdings.content] = True
        self._spare_holders = Counter(content for cache in self._devices.values() for content in cache.room)
        self._copies = {
            content: copy
            for content, copy in self._paced(self._copies.items())
            if self._planned[content] or content in self._spare_holders
        }
        return Holdings.of(first[coming > 0], np.flatnonzero(coming))

    def holdings(self, devices: Iterable[int]) -> Holdings:
        numbers = list(devices)
        held = [
            np.append(self._held(self._devices[n]), np.fromiter(self._devices[n].room, np.int32))
            for n in self._paced(numbers)
        ]
        return Holdings.of(np.repeat(numbers, [len(row) for row in held]), np.concatenate([_NOTHING, *held]))

    def _held(self, cache: _Device) -> IdArray:
        """The planned contents that have arrived."""
        planned, awaited = np.asarray(cache.planned), np.asarray(cache.awaited)
        absent = awaited[self._coming[awaited] > 0]
        return np.delete(planned, np.searchsorted(planned, absent)) if len(absent) else planned

    def _rearrange(self, cache: _Device, wanted: IdArray, total: int) -> IdArray:
        held, awaited = self._held(cache), wanted
        promoted = [content for content in cache.room if _among(wanted.data, content)]
        if len(held) or promoted:
            awaited = np.setdiff1d(wanted, np.append(held, np.array(promoted, np.int32)), assume_unique=True)
        dropped = np.setdiff1d(held, wanted, assume_unique=True).tolist() if self.online.devices else []
        demoted = [(content, self._catalog.size[content]) for content in dropped]
        cache.room.rearrange(cache.capacity - total, promoted, demoted)
        cache.planned, cache.awaited, cache.planned_bytes = wanted.data, awaited.data, total
        return awaited

    def _keep(self, content: int, copy: Copy) -> None:
        if content not in self._copies:
            self._copies[content] = Copy(detach(copy.data), copy.digest)

    def _release(self, evicted: list[int]) -> None:
        for content in evicted:
            self._spare_holders[content] -= 1
            if not self._spare_holders[content]:
                del self._spare_holders[content]
                if not self._planned[content]:
                    del self._copies[content]

    def _note(self, device: int, cache: _Device) -> None:
        self.changed.add(device)
        self.fullest = max(self.fullest, (cache.planned_bytes + cache.room.used) / max(cache.capacity, 1))
