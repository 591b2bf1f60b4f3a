"""Algorithm 4, steps 1 to 3: get one content from the device's cache, a peer or a base station."""

import math
from collections.abc import Callable, Set
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from device_agent.cache import DeviceCaches
from device_agent.request import PendingRequest
from device_agent.stations import StationChooser
from protocol.coding.catalog import content_digest
from protocol.messages.agents import AskDevice, AskStation, Delivery, Message, Refusal
from protocol.messages.control import World
from protocol.names import pool_name, pool_of, station_name
from protocol.network.calls import TRIES_AT_A_STATION, Callback
from protocol.network.node import Node
from protocol.outcome import Outcome
from protocol.sizes import HEAVY_BYTES, run_in_thread

_PEER_PATIENCE = 1 / 5  # of the deadline, so that a silent device leaves time for the station and its sources
_TRIES_AT_ONCE = 4 * TRIES_AT_A_STATION  # further ones pause, or lasting damage would keep the cell full
_DELIVERED = Outcome.DELIVERED  # looking up an enum's member is slow

ReplyHandler = Callable[[PendingRequest, Message | None], None]
Postpone = Callable[[PendingRequest], None]
"""Takes a request that should be started again in a moment."""


@dataclass(frozen=True, slots=True)
class Sources:
    """Where a pool's devices can get contents."""

    node: Node
    world: World
    caches: DeviceCaches
    stations: StationChooser
    suspects: Set[str]


class Fetcher:
    """Tries one source after another until the content has come or the request's time is up.

    It runs on callbacks, since a task for each request would halve the testbed's speed.
    """

    def __init__(self, sources: Sources, postpone: Postpone) -> None:
        self._node, self._now, self._postpone = sources.node, sources.node.now, postpone
        self._caches, self._chooser, self._suspects = sources.caches, sources.stations, sources.suspects
        self._radio = sources.world.radio
        self._peer_patience = _PEER_PATIENCE * sources.world.deadline
        self._stations = [station_name(station) for station in range(sources.world.stations)]
        self._pools = [pool_name(pool) for pool in range(sources.world.pools)]

    def start(self, request: PendingRequest) -> None:
        if not request.fill and (copy := self._caches.find(request.device, request.content, touch=True)):
            request.provider = request.device
            self._verify(request, Delivery(memoryview(copy.data), copy.digest), self._from_own_cache)
        else:
            self._ask_next(request)

    def _ask_next(self, request: PendingRequest) -> None:
        left, spans = request.until - self._now(), () if request.trace else None
        within = left if left > 0 else 0.0
        while request.peers:
            request.provider, request.peers = request.peers[0], request.peers[1:]
            pool = self._source_of(request)
            if self._worth_asking(pool, request):
                ask = AskDevice(request.provider, request.device, request.content, within, spans)
                self._call(request, pool, ask, self._from_peer, self._peer_patience)
                return
        request.provider = -1
        self._choose_station(request)
        if request.trace and request.station != request.cell:
            request.trace.mark("handover", self._stations[request.station])
        rate = math.inf
        if self._radio and request.place is not None:
            rate = self._radio.rate(request.device, request.station, request.place)
        ask_station = AskStation(request.content, request.fill, within, request.closed_loop, spans, rate)
        self._call(request, self._stations[request.station], ask_station, self._from_station, math.inf)

    def _call(
        self, request: PendingRequest, source: str, ask: Message, handle: ReplyHandler, patience: float
    ) -> None:
        done: Callback = partial(handle, request)
        if request.trace:
            done = request.trace.watch(source, done)
        self._node.call(source, ask, done, request.until, patience)

    def _worth_asking(self, pool: str, request: PendingRequest) -> bool:
        if pool in self._suspects:
            return False
        # A peer in this pool can say no without a message, if its link would add nothing to the answer.
        if pool != self._node.name or self._node.shaper.impairs(pool):
            return True
        return self._caches.find(request.provider, request.content, touch=False) is not None

    def _choose_station(self, request: PendingRequest) -> None:
        if self._suspects or request.failures:
            self._choose_among(request, self._alive())

    def _alive(self) -> list[int]:
        return [station for station, name in enumerate(self._stations) if name not in self._suspects]

    def _choose_among(self, request: PendingRequest, usable: list[int]) -> None:
        turn = request.failures // TRIES_AT_A_STATION
        request.station = self._chooser.choose(request.device, request.cell, usable, turn)

    def _from_own_cache(self, request: PendingRequest, delivery: Delivery, digest: bytes) -> None:
        # The hash is taken afresh, so that the launcher's audit sees what the user really got.
        request.finish(request, _DELIVERED, Delivery(delivery.data, digest))

    def _from_peer(self, request: PendingRequest, reply: Message | None) -> None:
        if isinstance(reply, Delivery):
            self._verify(request, reply, self._accept)
        else:
            self._try_again(request, at_once=True)

    def _from_station(self, request: PendingRequest, reply: Message | None) -> None:
        # The small case of `_verify`. That call would add 3% to a pool's own instructions for a hit of 1 KiB.
        if type(reply) is Delivery and len(reply.data) <= HEAVY_BYTES:
            self._accept(request, reply, content_digest(request.content, reply.data))
        elif isinstance(reply, Delivery):
            self._verify(request, reply, self._accept)
        elif not isinstance(reply, Refusal):
            self._try_again(request, at_once=bool(self._alive()))
        elif reply.reason == "unavailable":
            request.finish(request, Outcome.UNAVAILABLE, None)
        elif reply.reason == "overload":
            # If earlier tries have used up its time, it is not the load that has failed it.
            request.timeout_outcome = Outcome.DEADLINE if request.failures else Outcome.OVERLOAD
            if request.closed_loop:  # another would take its place, and a short fault use up the workload
                self._try_again(request, at_once=False)
            else:  # to ask again, here or in another cell, would add to the load
                request.finish(request, request.timeout_outcome, None)
        else:  # the station is cut off from the origin, and another may not be
            request.timeout_outcome = Outcome.DEADLINE
            request.failures += TRIES_AT_A_STATION
            self._try_again(request, at_once=False)

    def _verify(
        self,
        request: PendingRequest,
        delivery: Delivery,
        then: Callable[[PendingRequest, Delivery, bytes], None],
    ) -> None:
        """Hash what has come, and call `then` with the hash."""
        if len(delivery.data) <= HEAVY_BYTES:
            then(request, delivery, content_digest(request.content, delivery.data))
        else:
            size = len(delivery.data)

            async def verify_large() -> None:
                then(
                    request,
                    delivery,
                    await run_in_thread(size, content_digest, request.content, delivery.data),
                )

            self._node.spawn(verify_large())

    def _accept(self, request: PendingRequest, delivery: Delivery, digest: bytes) -> None:
        if digest != delivery.digest:
            self._node.counters["damaged"] += 1
            if request.trace:
                request.trace.blame_call("retry", self._source_of(request), "damaged")
            if request.provider < 0:
                request.failures += 1
                request.damaged = request.damaged or (
                    request.station,
                    replace(delivery, data=memoryview(b"")),
                )
            self._try_again(request, at_once=request.failures <= _TRIES_AT_ONCE)
        elif self._now() <= request.until:
            if request.damaged:
                # The first try may have filled a cache, so its sources are the ones that count.
                request.station, first = request.damaged
                delivery = replace(delivery, own=first.own, sources=first.sources)
            request.finish(request, _DELIVERED, delivery)
        else:
            request.finish(request, request.timeout_outcome, None)

    def _source_of(self, request: PendingRequest) -> str:
        if request.provider < 0:
            return self._stations[request.station]
        return self._pools[pool_of(request.provider, len(self._pools))]

    def _try_again(self, request: PendingRequest, at_once: bool) -> None:
        if self._now() >= request.until:
            request.finish(request, request.timeout_outcome, None)
        elif at_once:
            self._ask_next(request)
        else:
            self._postpone(request)
