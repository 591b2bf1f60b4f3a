"""When each request starts: on time, or as soon as memory and the window allow."""

import asyncio
from collections import deque

from device_agent.cache import Copy
from device_agent.fetching import Fetcher, Sources
from device_agent.request import PendingRequest
from device_agent.sampling import Sampler
from protocol.coding.catalog import Catalog
from protocol.messages.agents import Delivery
from protocol.names import station_name
from protocol.network.calls import RETRY_SECONDS
from protocol.network.tracing import Trace
from protocol.outcome import Outcome
from protocol.sizes import LARGE_BYTES, Budget

_TURN = 256  # requests that are started before the event loop gets a turn


class Dispatcher:
    """A queue of requests. The `finish` of each must call `ended`."""

    def __init__(self, sources: Sources, catalog: Catalog) -> None:
        self.waiting: deque[PendingRequest] = deque()
        self.window = 0  # 0: an open loop, where each request starts when it is due
        self.tracing = False
        self.sampler = Sampler()
        self.timeout = sources.world.deadline
        self._fetcher = Fetcher(sources, self._postpone)
        self._sources, self._caches = sources, sources.caches
        self._real_size = catalog.real_size
        self._loop = asyncio.get_running_loop()
        self.budget = Budget(*sources.world.most_under_way)
        self._open = 0  # requests that have left `waiting` and not ended
        # Requests that wait for room in the budget. As there, large ones stand apart from the others.
        self._blocked: tuple[deque[PendingRequest], ...] = (deque(), deque())
        self._wake: asyncio.Handle | None = None

    def ended(self, request: PendingRequest, delivery: Delivery | None) -> None:
        self._open -= 1
        self.budget.give(self._real_size[request.content])
        if (
            delivery is not None
            and self._caches.online.devices
            and not request.fill
            and request.provider != request.device
        ):
            if request.shown:
                self._caches.show(request.device, request.shown)
            self._caches.admit(request.device, request.content, Copy(delivery.data, delivery.digest))
        if self._wake is None:
            self._wake = self._loop.call_soon(self._start_due)
        elif not self.window and any(self._blocked):
            self.wake()

    def wake(self) -> None:
        if self._wake:
            self._wake.cancel()
        self._wake = self._loop.call_soon(self._start_due)

    def _start_due(self) -> None:
        self._wake = None
        waiting, window, now = self.waiting, self.window, self._loop.time()
        sampler = self.sampler
        self._unblock(now)
        for _ in range(_TURN):
            if not waiting or (window and self._open >= window):
                return
            request = waiting[0]
            if window:
                request.due, request.closed_loop = now, True
            elif request.due > now:
                self._wake = self._wake or self._loop.call_at(request.due, self._start_due)
                return
            waiting.popleft()
            self._open += 1
            request.until, request.station = request.due + self.timeout, request.cell
            if request.number >= sampler.next_number or request.due >= sampler.next_due:
                request.stands_for = sampler.take(request)
            if self.tracing or request.stands_for:
                request.trace = Trace(self._sources.node.name, self._loop.time, request.due)
            size = self._real_size[request.content]
            blocked = self._blocked[size >= LARGE_BYTES]
            if (not blocked and self.budget.take(size)) or self._take_own_copy(request, size):
                self._begin(request, now)
            else:
                self._sources.node.counters["held_back"] += not request.fill
                request.timeout_outcome = Outcome.OVERLOAD
                blocked.append(request)
        self.wake()

    def _take_own_copy(self, request: PendingRequest, size: int) -> bool:
        """A hit in the device's own cache needs no more memory, so it need not wait for any."""
        hit = not request.fill and self._caches.find(request.device, request.content, touch=False) is not None
        return hit and self.budget.take(size, regardless=True)

    def _unblock(self, now: float) -> None:
        for large, blocked in enumerate(self._blocked):
            while blocked and self.budget.take(self._real_size[blocked[0].content]):
                request = blocked.popleft()
                if request.trace:
                    request.trace.waited("queue", "", "memory")
                # Were those served that have waited longest, all would start too late to end in time.
                stale = self._sources.world.admission and not large and now - request.due > self.timeout / 2
                if stale and not (request.postponed or request.closed_loop):
                    request.finish(request, Outcome.OVERLOAD, None)
                else:
                    self._begin(request, now)

    def _begin(self, request: PendingRequest, now: float) -> None:
        if now >= request.until:
            request.finish(request, request.timeout_outcome, None)
        else:
            self._fetcher.start(request)

    def _postpone(self, request: PendingRequest) -> None:
        """A request that waits to be retried holds no bytes, so it must not keep others from starting."""
        request.postponed = True
        self.budget.give(self._real_size[request.content])
        self._loop.call_at(min(self._loop.time() + RETRY_SECONDS, request.until), self._retry, request)
        self.wake()

    def _retry(self, request: PendingRequest) -> None:
        if request.trace and request.damaged:
            request.trace.waited("retry", "", "damaged")
        elif request.trace and request.timeout_outcome == Outcome.OVERLOAD:
            request.trace.waited("queue", station_name(request.station), "no room")
        elif request.trace and request.failures:
            request.trace.waited("timeout", "", "no origin")
        elif request.trace:  # no station is heard
            request.trace.waited("timeout", station_name(request.station), "silent")
        self._blocked[self._real_size[request.content] >= LARGE_BYTES].append(request)
        self.wake()
