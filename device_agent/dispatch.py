"""When each request starts: on time, or as soon as memory and the window allow."""

import asyncio
from collections import deque
from time import monotonic

from device_agent.cache import Copy, DeviceCaches
from device_agent.courier import Courier, PendingRequest
from protocol.agent import Agent
from protocol.budget import Budget
from protocol.coding.catalog import content_digest
from protocol.messages.agents import Delivery
from protocol.messages.lists import Stays
from protocol.network.node import RESEND_SECONDS
from protocol.outcome import Outcome

MAX_IN_FLIGHT = 1024
MAX_BYTES_IN_FLIGHT = 256 << 20
_TURN = 256  # requests started before the loop gets a turn


class Dispatcher:
    """A queue of trips. The `finish` of each must call `ended`."""

    def __init__(self, agent: Agent, caches: DeviceCaches, stays: Stays, max_bytes: int) -> None:
        self._courier = Courier(agent, caches, stays, self._postpone)
        self.waiting: deque[PendingRequest] = deque()
        self.window = 0  # 0: open loop, where each trip starts when it is due
        self.patience = agent.world.deadline
        self._agent, self._caches = agent, caches
        self._real_size = agent.catalog.real_size
        self._loop = asyncio.get_running_loop()
        self._budget = Budget(MAX_IN_FLIGHT, max_bytes)
        self._postponed = 0
        self._retries: deque[PendingRequest] = deque()
        self._wake: asyncio.Handle | None = None
        self._held_back = False

    def ended(self, trip: PendingRequest, delivery: Delivery | None) -> None:
        self._budget.give(self._real_size[trip.content])
        if (
            delivery is not None
            and self._caches.online.devices
            and not trip.fill
            and trip.provider != trip.device
        ):
            self._caches.admit(trip.device, trip.content, Copy(delivery.data, delivery.digest))
        if self._wake is None:
            self._wake = self._loop.call_soon(self._start_due)

    def wake(self) -> None:
        if self._wake:
            self._wake.cancel()
        self._wake = self._loop.call_soon(self._start_due)

    def _start_due(self) -> None:
        self._wake = None
        waiting, budget, now = self.waiting, self._budget, monotonic()
        budget.max_jobs = self.window or MAX_IN_FLIGHT
        while self._retries and budget.take(self._real_size[self._retries[0].content]):
            self._postponed -= 1
            self._begin(self._retries.popleft(), now)
        for _ in range(_TURN):
            if not waiting or (self.window and budget.jobs + self._postponed >= self.window):
                return
            trip = waiting[0]
            if not self.window and trip.due > now:
                self._held_back = False
                self._wake = self._wake or self._loop.call_at(trip.due, self._start_due)
                return
            if not budget.take(self._real_size[trip.content]):
                self._held_back = True
                return
            waiting.popleft()
            if self.window:
                trip.due = now
            elif not (self._held_back and self._network_in_trouble()):
                self._agent.lag = max(self._agent.lag, now - trip.due)
            trip.until, trip.station = trip.due + self.patience, trip.cell
            if self._held_back and not self.window:  # it has spent part of its time waiting for room
                trip.excuse = Outcome.OVERLOAD
            self._begin(trip, now)
        self.wake()

    def _network_in_trouble(self) -> bool:
        """Whether anything but the machine could be why earlier requests are still under way."""
        return self._agent.node.shaper.active or bool(self._agent.liveness.suspects)

    def _begin(self, trip: PendingRequest, now: float) -> None:
        if now >= trip.until:
            trip.finish(trip, trip.excuse, None)
        elif not trip.fill and (copy := self._caches.find(trip.device, trip.content, touch=True)):
            trip.provider = trip.device
            # The hash is taken afresh, so that the launcher's audit sees what the user really got.
            delivery = Delivery(memoryview(copy.data), content_digest(trip.content, copy.data))
            trip.finish(trip, Outcome.DELIVERED, delivery)
        else:
            self._courier.start(trip)

    def _postpone(self, trip: PendingRequest) -> None:
        """A trip that waits holds no bytes, so it must not keep others from starting."""
        self._budget.give(self._real_size[trip.content])
        self._postponed += 1
        self._loop.call_later(min(RESEND_SECONDS, trip.until - monotonic()), self._retry, trip)
        self.wake()

    def _retry(self, trip: PendingRequest) -> None:
        self._retries.append(trip)
        self.wake()
