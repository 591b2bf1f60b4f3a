"""Algorithm 4, steps 1 to 3: get one content from the device's cache, a peer or a base station."""

import math
from collections.abc import Callable, Set
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from device_agent.cache import DeviceCaches
from device_agent.request import PendingRequest
from device_agent.stations import StationChooser
from protocol.caching.sharers import Sharers
from protocol.coding.catalog import content_digest
from protocol.messages.agents import AskDevice, AskStation, Delivery, Message, Refusal
from protocol.messages.control import World
from protocol.names import pool_name, pool_of, station_name
from protocol.network.calls import TRIES_AT_A_STATION, Callback
from protocol.network.hedging import Hedger
from protocol.network.node import Node
from protocol.outcome import Outcome
from protocol.sizes import HEAVY_BYTES, run_in_thread

_PEER_PATIENCE = 1 / 5  # of the deadline, so that a silent device leaves time for the station and its sources
_TRIES_AT_ONCE = 4 * TRIES_AT_A_STATION  # further ones pause, or lasting damage would keep the cell full
_MOST_STATIONS_AT_ONCE = 2  # if two are late, the cause is likely one that a third shares
# A hedge gets only this many times as long as a reply may usually take, so that a loaded link refuses it.
_TIME_FOR_A_HEDGE = 2.0
_DELIVERED = Outcome.DELIVERED  # looking up an enum's member is slow

Postpone = Callable[[PendingRequest], None]
"""Takes a request that should be started again in a moment."""


@dataclass(frozen=True, slots=True)
class Sources:
    """Where a pool's devices can get contents."""

    node: Node
    world: World
    caches: DeviceCaches
    sharers: Sharers
    stations: StationChooser
    suspects: Set[str]
    hedger: Hedger


class Fetcher:
    """Tries one source after another until the content has come or the request's time is up.

    With hedging it also goes on to the next source when one is late, and takes the first answer.
    It runs on callbacks, since a task for each request would halve the testbed's speed.
    """

    def __init__(self, sources: Sources, postpone: Postpone) -> None:
        self._node, self._now, self._postpone = sources.node, sources.node.now, postpone
        self._caches, self._chooser, self._suspects = sources.caches, sources.stations, sources.suspects
        self._radio, self._hedger, self._size = sources.world.radio, sources.hedger, sources.world.size.data
        self._admission, self._may_hold = sources.world.admission, sources.sharers.mask.data
        self._peer_patience = _PEER_PATIENCE * sources.world.deadline
        self._stations = [station_name(station) for station in range(sources.world.stations)]
        self._pools = [pool_name(pool) for pool in range(sources.world.pools)]

    def start(self, request: PendingRequest) -> None:
        if request.shown:
            self._caches.show(request.device, request.shown)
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
            if self._may_hold[request.provider] and not (pool in self._suspects or pool in self._hedger.slow):
                contact = math.inf
                if request.contact_left:
                    contact = request.due + request.contact_left[-1 - len(request.peers)] - self._now()
                ask = AskDevice(request.provider, request.device, request.content, within, spans, 0, contact)
                self._call(request, pool, ask, self._peer_patience)
                return
        request.provider = -1
        if self._suspects or request.failures or request.calls or self._hedger.slow:
            self._choose_station(request)
        station = self._stations[request.station]
        if request.trace and request.station != request.cell:
            request.trace.mark("handover", station)
        rate = math.inf
        if self._radio and request.place is not None:
            rate = self._radio.rate(request.device, request.station, request.place)
        if request.calls and self._admission:
            usual = self._hedger.late_after(station, self._size[request.content])
            within = min(within, _TIME_FOR_A_HEDGE * usual)
        ask_station = AskStation(
            request.content, request.fill, within, request.closed_loop, spans, rate, 0, request.shown
        )
        self._call(request, station, ask_station, math.inf)

    def _call(self, request: PendingRequest, source: str, ask: Message, patience: float) -> None:
        done: Callback = partial(self._answered, request, request.provider, request.station, request.calls)
        if request.trace:
            done = request.trace.watch(source, done)
        call = self._node.call(source, ask, done, request.until, patience)
        if self._hedger.enabled:
            request.calls += (call,)
            self._hedger.watch(call, self._size[request.content], partial(self._hedge, request, source))

    def _choose_station(self, request: PendingRequest) -> None:
        usable = self._usable_stations(request)
        prompt = [station for station in usable if self._stations[station] not in self._hedger.slow]
        # After a failure every station gets its turn, since a slow one may be the only one that can serve.
        among = prompt if prompt and not request.failures else usable
        turn = request.failures // TRIES_AT_A_STATION
        request.station = self._chooser.choose(request.device, request.cell, among, turn)

    def _alive(self) -> list[int]:
        return [station for station, name in enumerate(self._stations) if name not in self._suspects]

    def _usable_stations(self, request: PendingRequest) -> list[int]:
        """A second station is worth asking only if it is not keeping other requests waiting."""
        asked = [call.peer for call in request.calls if isinstance(call.message, AskStation)]
        if not asked:
            return self._alive()
        others = self._alive() if len(asked) < _MOST_STATIONS_AT_ONCE else []
        names, is_congested = self._stations, self._hedger.is_congested
        return [each for each in others if names[each] not in asked and not is_congested(names[each])]

    def _hedge(self, request: PendingRequest, late: str) -> bool:
        if not self._usable_stations(request):
            return False
        request.hedged, request.peers = True, ()
        if request.trace:
            request.trace.blame_call("timeout", late, "late")
        self._ask_next(request)
        return True

    def _answered(
        self, request: PendingRequest, provider: int, station: int, earlier: object, reply: Message | None
    ) -> None:
        """The reply of this device or station. If `earlier` calls were open, this one was a hedge."""
        if request.calls:
            request.provider, request.station = provider, station
            if not self._ends_the_wait(request, reply):
                return
        # The small case of `_verify`. That call would add 3% to a pool's own instructions for a hit of 1 KiB.
        if type(reply) is Delivery and len(reply.data) <= HEAVY_BYTES:
            self._accept(request, reply, content_digest(request.content, reply.data))
        elif isinstance(reply, Delivery):
            self._verify(request, reply, self._accept)
        elif provider >= 0:
            if request.trace and isinstance(reply, Refusal) and reply.reason == "out of range":
                request.trace.blame_call("retry", self._source_of(request), "out of range")
            self._try_again(request, at_once=True)
        elif isinstance(reply, Refusal) and not earlier:
            self._refused(request, reply)
        else:  # that a hedge was refused says nothing of a call which has all the time that is left
            self._try_again(request, at_once=bool(self._alive()))

    def _ends_the_wait(self, request: PendingRequest, reply: Message | None) -> bool:
        """Whether no other source is left to wait for. A delivery cancels the calls to the others."""
        source = self._source_of(request)
        request.calls = tuple(call for call in request.calls if call.peer != source)
        if isinstance(reply, Delivery):
            for other in request.calls:
                self._hedger.cancel(other, beaten=True)
                if request.trace:
                    request.trace.mark("hedge", other.peer)
            request.calls = ()
        return not request.calls

    def _from_own_cache(self, request: PendingRequest, delivery: Delivery, digest: bytes) -> None:
        # The hash is taken afresh, so that the launcher's audit sees what the user really got.
        request.finish(request, _DELIVERED, Delivery(delivery.data, digest))

    def _refused(self, request: PendingRequest, reply: Refusal) -> None:
        if reply.reason == "unavailable":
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
        content, data = request.content, delivery.data
        if len(data) <= HEAVY_BYTES:
            then(request, delivery, content_digest(content, data))
        else:

            async def verify_large() -> None:
                then(request, delivery, await run_in_thread(len(data), content_digest, content, data))

            self._node.spawn(verify_large())

    def _accept(self, request: PendingRequest, delivery: Delivery, digest: bytes) -> None:
        if digest != delivery.digest:
            self._node.counters["damaged"] += 1
            if request.trace:
                request.trace.blame_call("retry", self._source_of(request), "damaged")
            if request.provider < 0:
                request.failures += 1
                without_bytes = replace(delivery, data=memoryview(b""))
                request.damaged = request.damaged or (request.station, without_bytes)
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
