"""The caches of one pool's devices. Devices that hold the same content share its bytes."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from protocol.caching.device_cache import DeviceCache, among
from protocol.caching.eviction.table import find_eviction
from protocol.caching.online_cache import require
from protocol.coding.catalog import Catalog
from protocol.coding.packets import Bytes, detach
from protocol.errors import MalformedError
from protocol.messages.lists import Capacities, Holdings
from protocol.messages.online import OnlinePolicy, Request
from protocol.progress import Pace
from protocol.tables import IdArray

_NOTHING: IdArray = np.zeros(0, np.int32)


class Copy(NamedTuple):
    data: Bytes
    digest: bytes


class DeviceCaches:
    """Keeps the bytes that each `DeviceCache` calls for, and knows which planned contents are absent."""

    def __init__(self, capacities: Capacities, catalog: Catalog, paced: Pace = iter) -> None:
        self.online = OnlinePolicy()
        self.changed: set[int] = set()  # devices whose contents differ from what was last reported
        self.fullest = 0.0
        self._catalog, self._paced = catalog, paced
        self._size = np.asarray(catalog.size)
        self._devices = {device: DeviceCache(room, catalog.size) for device, room in capacities.rows()}
        self._capacity: int = max(1, sum(capacities.bytes.tolist()))
        self._used = 0
        self._copies: dict[int, Copy] = {}
        self._planned = np.zeros(len(catalog), bool)  # on any device
        self._added = dict.fromkeys(self._devices, _NOTHING)  # what the latest plan added to each, sorted
        self._waiting = np.zeros(len(catalog), np.int64)  # how many devices still wait for each content
        self._online_holders: Counter[int] = Counter()

    @property
    def fill(self) -> float:
        return self._used / self._capacity

    @property
    def contents(self) -> int:
        """How many different contents the devices hold."""
        return len(self._copies)

    def show(self, device: int, request: Request) -> None:
        """Say which request the next use of this device's cache is for."""
        self._devices[device].online.show(request)

    def find(self, device: int, content: int, touch: bool) -> Copy | None:
        """Algorithm 4, step 1, and a provider's side of step 2."""
        copy = self._copies.get(content)
        if copy is None:
            return None
        cache = self._devices[device]
        if not (cache.use(content) if touch else cache.holds(content)):
            return None
        return None if self._waiting[content] and among(self._added[device].data, content) else copy

    def admit(self, device: int, content: int, copy: Copy) -> None:
        """Offer a content that the user has just received to the device's online cache."""
        cache = self._devices[device]
        before, was_held = cache.online.used, content in cache.online
        evicted = cache.admit(content)
        if is_new := content in cache.online and not was_held:
            self._online_holders[content] += 1
            self._keep(content, copy)
        if is_new or evicted:
            self._release(evicted)
            self._used += cache.online.used - before
            self._note_change(device, cache)

    def put(self, content: int, copy: Copy) -> int:
        """Give a planned content to the devices that wait for it, and return how many they are."""
        waiting = int(self._waiting[content])
        if waiting:
            self._keep(content, copy)
            self._waiting[content] = 0
            self._used += waiting * self._catalog.size[content]
        return waiting

    def adopt(self, holdings: Holdings, online: OnlinePolicy) -> Holdings:
        """Follow a new plan, given sorted. Return each content to fetch, with the first device that waits."""
        starts = np.searchsorted(holdings.holder, list(self._devices))
        ends = np.searchsorted(holdings.holder, list(self._devices), side="right")
        wanted = [holdings.content[start:end] for start, end in zip(starts, ends, strict=True)]
        for contents, cache in self._paced(zip(wanted, self._devices.values(), strict=True)):
            if self._size[contents].sum() > cache.capacity:
                raise MalformedError("the plan does not fit a cache")

        eviction = find_eviction(online.device_eviction, online)
        self.online, self._used = online, 0
        first = np.full(len(self._size), np.iinfo(np.int32).max)
        waiting = np.zeros_like(self._waiting)
        for (device, cache), contents in self._paced(zip(self._devices.items(), wanted, strict=True)):
            added = cache.follow_plan(contents, self._arrived(device), eviction, online.devices)
            self._added[device] = added
            waiting[added] += 1
            first[added] = np.minimum(first[added], device)
            self._used += cache.planned_bytes + cache.online.used
            self._note_change(device, cache)
        self._waiting = waiting
        self._used -= int(waiting @ self._size)
        self._planned[:] = False
        self._planned[holdings.content] = True
        self._online_holders = self._count_online_holders()
        self._copies = {
            content: copy
            for content, copy in self._paced(self._copies.items())
            if self._planned[content] or content in self._online_holders
        }
        return Holdings.of(first[waiting > 0], np.flatnonzero(waiting))

    def holdings(self, devices: Iterable[int]) -> Holdings:
        numbers = list(devices)
        held = [
            np.append(self._arrived(device), np.fromiter(self._devices[device].online, np.int32))
            for device in self._paced(numbers)
        ]
        return Holdings.of(np.repeat(numbers, [len(row) for row in held]), np.concatenate([_NOTHING, *held]))

    def check_invariants(self) -> None:
        """Recount what every device holds. Raise `AssertionError` if a count differs or is too high."""
        for cache in self._devices.values():
            cache.check_invariants()
        held = self.holdings(self._devices).content
        total = int(self._size[held].sum())
        require(total == self._used, f"the devices count {self._used} bytes but hold {total}")
        require(self._online_holders == self._count_online_holders(), "a content's holders are miscounted")
        require(self._copies.keys() >= set(held.tolist()), "a device holds a content without its bytes")
        needed = (self._planned[content] or content in self._online_holders for content in self._copies)
        require(all(needed), "the pool keeps the bytes of a content that no device holds")

    def _arrived(self, device: int) -> IdArray:
        """The planned contents that are in the device."""
        planned, added = np.asarray(self._devices[device].planned, np.int32), self._added[device]
        absent = added[self._waiting[added] > 0]
        return np.delete(planned, np.searchsorted(planned, absent)) if len(absent) else planned

    def _count_online_holders(self) -> Counter[int]:
        return Counter(content for cache in self._devices.values() for content in cache.online)

    def _keep(self, content: int, copy: Copy) -> None:
        if content not in self._copies:
            self._copies[content] = Copy(detach(copy.data), copy.digest)

    def _release(self, evicted: list[int]) -> None:
        for content in evicted:
            self._online_holders[content] -= 1
            if not self._online_holders[content]:
                del self._online_holders[content]
                if not self._planned[content]:
                    del self._copies[content]

    def _note_change(self, device: int, cache: DeviceCache) -> None:
        self.changed.add(device)
        self.fullest = max(self.fullest, (cache.planned_bytes + cache.online.used) / max(cache.capacity, 1))
