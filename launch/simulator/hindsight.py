"""The future, for the eviction policy `belady` alone."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from protocol.caching.device_cache import DeviceCache
from protocol.caching.eviction.belady import Belady
from protocol.caching.station_cache import StationCache
from protocol.caching.stripes import content_of
from protocol.tables import BoolArray, IdArray


class Hindsight:
    """Every request of a simulation, the warm-up included, and the number of the one being served."""

    def __init__(self, user: IdArray, content: IdArray, station: IdArray, past_devices: BoolArray) -> None:
        """`past_devices` marks the requests that no device serves."""
        self.served = 0  # the requests before the batch at hand
        self.now = -1
        self._user, self._content, self._station, self._past_devices = user, content, station, past_devices

    def follow(self, rows: Iterable[int]) -> Iterator[int]:
        """Pass on rows of the batch at hand, each as the request being served."""
        for row in rows:
            self.now = self.served + row
            yield row

    def inform(self, devices: Sequence[DeviceCache], stations: Sequence[StationCache]) -> None:
        """Tell each `Belady` the requests of its user, of its cell, or of all cells if it holds stripes."""
        self._inform(devices, self._user, np.ones(len(self._user), bool))
        if stations[0].layout is None:
            self._inform(stations, self._station, self._past_devices)
        else:
            self._inform(stations, None, self._past_devices)

    def _inform(
        self, caches: Sequence[DeviceCache | StationCache], owner: IdArray | None, counted: BoolArray
    ) -> None:
        policies = [cache.online.policy for cache in caches]
        if not any(isinstance(policy, Belady) for policy in policies):
            return
        futures = [_Future(self, defaultdict(list)) for _ in caches]
        if owner is None:
            owner, futures = np.zeros_like(self._user), futures[:1] * len(caches)
        rows = np.flatnonzero(counted)
        for row, cache, content in zip(
            rows.tolist(), owner[rows].tolist(), self._content[rows].tolist(), strict=True
        ):
            futures[cache].requests[content].append(row)
        for policy, future in zip(policies, futures, strict=True):
            if isinstance(policy, Belady):
                policy.future = future


@dataclass(frozen=True, slots=True)
class _Future:
    hindsight: Hindsight
    requests: defaultdict[int, list[int]]  # for each content, in order

    @property
    def now(self) -> int:
        return self.hindsight.now

    def next_request(self, content: int) -> float:
        requests = self.requests[content_of(content)]
        position = bisect_right(requests, self.hindsight.now)
        return requests[position] if position < len(requests) else math.inf
