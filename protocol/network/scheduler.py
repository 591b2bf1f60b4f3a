"""Carrying transfers over their routes in time: the flow model, with admission, faults and a timer.

Each agent has a scheduler for the links that only it sends over. The edges of a graph have many senders, so
the launcher has one scheduler for all of them.
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from contextvars import copy_context
from typing import Any, Protocol

from msgspec.structs import replace

from protocol.links import Links, LinkUse
from protocol.messages.control import Ending
from protocol.messages.spans import Span, Spans
from protocol.network.admission import least_rate
from protocol.network.flows import Flow, Flows, Resources, rate_alone
from protocol.network.routes import Route, RouteTable


class Transfer(Flow, kw_only=True):
    """The bytes of one message, from when they are offered to a route until they have left it."""

    sender: str
    receiver: str
    carried: Callable[[Any], object]  # is called with the transfer, once it has ended in any way
    device: int = 0  # that sends it, by D2D
    user_rate: float = math.inf  # of its receiver, under the radio model
    until: float = math.inf  # when its last byte must have left, for it to be of any use
    background: bool = False  # such transfers cross a route one after the other, so all take one share

    ending: Ending = "through"
    ended: float = 0.0
    alone: float = 0.0  # the seconds that the bytes which were sent would have taken with no other transfer
    holds: Spans = ()  # the times in which a partition or a pause held it

    accepted: bool = False
    resources: Resources = ()  # while it flows, or waits for its turn in the background
    held: tuple[float, Span] | None = None  # since when, and by what
    expiry: asyncio.TimerHandle | None = None


class Carrier(Protocol):
    """What a sender needs of a scheduler, wherever that runs."""

    def carry(self, transfer: Transfer) -> None: ...

    def withdraw(self, transfer: Transfer) -> None: ...

    def pause(self, sender: str, paused: bool) -> None: ...


class Scheduler:
    """Transfers end when they were due to, even if the timer is late, so that such delays do not add up."""

    def __init__(self) -> None:
        self.routes = RouteTable(Links())
        self.admission = True  # whether a transfer that is unlikely to end in time is refused
        self._loop = asyncio.get_running_loop()
        self._context = copy_context()  # its timers are its owner's, whichever agent's call sets them
        self._flows: Flows[Transfer] = Flows()
        self._transfers: dict[Transfer, None] = {}
        self._background: dict[Resources, deque[Transfer]] = {}  # the first of each is flowing
        self._paused: set[str] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = math.inf

    def carry(self, transfer: Transfer) -> None:
        self._advance(self._loop.time())
        self._transfers[transfer] = None
        self._place(transfer)
        # Admission bounds what a link has accepted. Without it, the transfers to a dead peer would pile up.
        if not self.admission and transfer.until < math.inf and transfer in self._transfers:
            transfer.expiry = self._loop.call_at(
                transfer.until, self.withdraw, transfer, "expired", context=self._context
            )
        self._set_timer()

    def withdraw(self, transfer: Transfer, ending: Ending = "withdrawn") -> None:
        self._advance(self._loop.time())
        if transfer in self._transfers:
            self._take_off(transfer)
            self._end(transfer, ending)
        self._set_timer()

    def pause(self, sender: str, paused: bool) -> None:
        """The transfers of a paused agent stand still, as its kernel would soon run out of bytes to send."""
        (self._paused.add if paused else self._paused.discard)(sender)
        self.reshape(self.routes)

    def forget(self, sender: str) -> None:
        """The sender's process has ended."""
        self._paused.discard(sender)
        for transfer in [each for each in self._transfers if each.sender == sender]:
            self.withdraw(transfer)

    def reshape(self, routes: RouteTable) -> None:
        """Go on with every transfer over these routes."""
        self._advance(self._loop.time())
        transfers, self.routes = list(self._transfers), routes
        for transfer in reversed(transfers):
            self._take_off(transfer)
        for transfer in transfers:
            self._place(transfer)
        self._set_timer()

    def refusing(
        self, ends: tuple[str, str], flow: tuple[Resources, float], size: float, until: float
    ) -> str | None:
        """The resource that would now refuse such a transfer from one end to the other, if any would."""
        resources, speed = flow
        if not (self.admission and resources) or until == math.inf:
            return None
        alone = rate_alone(resources, speed)
        slow_start = self.routes.mean_stall(*ends, size, alone, lossy=False)
        needed = least_rate(size, alone, until - self._loop.time() - slow_start)
        if self._flows.equal_share(resources, speed) >= needed:
            return None
        rate, bottleneck = self._flows.fair_share(resources, speed)
        return None if rate >= needed else bottleneck

    def holding(self, transfer: Transfer, route: Route) -> Span | None:
        """The fault under which a transfer stands still, if there is one, as a span of no length."""
        if transfer.sender in self._paused:
            return Span("timeout", 0.0, transfer.sender, "", "paused")
        return Span("retry", 0.0, transfer.sender, transfer.receiver) if route.shape.loss == 1 else None

    def equal_share(self, resources: Resources, speed: float) -> float:
        """The least rate that one more transfer would get now."""
        return self._flows.equal_share(resources, speed)

    def take_use(self) -> tuple[LinkUse, ...]:
        """What each link has carried since the last call."""
        self._on_timer(self._loop.time())
        return self._flows.take_use(self._flows.now)

    def _place(self, transfer: Transfer) -> None:
        """Start a transfer on its present route, or else queue, hold or end it."""
        ends = transfer.sender, transfer.receiver
        route = self.routes.route(*ends)
        resources, transfer.speed = flow = route.flow(transfer.device, transfer.user_rate)
        if not (resources and transfer.unsent):
            transfer.unsent = 0.0
            self._end(transfer, "through")
        elif fault := self.holding(transfer, route):
            transfer.held = self._flows.now, fault
        elif not transfer.accepted and (link := self.refusing(ends, flow, transfer.unsent, transfer.until)):
            transfer.bottleneck = link
            self._end(transfer, "refused")
        else:
            transfer.accepted, transfer.resources = True, resources
            transfer.alone += transfer.unsent / rate_alone(resources, transfer.speed)
            if transfer.background:
                self._background.setdefault(resources, deque()).append(transfer)
            if not transfer.background or len(self._background[resources]) == 1:
                self._flows.start(transfer, resources)

    def _take_off(self, transfer: Transfer) -> None:
        """Undo `_place`."""
        if transfer.held:
            (since, cause), transfer.held = transfer.held, None
            transfer.holds += (replace(cause, seconds=self._flows.now - since),)
            return
        resources, transfer.resources = transfer.resources, ()
        if transfer.route:
            self._flows.stop(transfer)
        if transfer.unsent:
            transfer.alone -= transfer.unsent / rate_alone(resources, transfer.speed)
        if transfer.background:
            (queue := self._background[resources]).remove(transfer)
            if not queue:
                del self._background[resources]
            elif not queue[0].route:
                self._flows.start(queue[0], resources)

    def _end(self, transfer: Transfer, ending: Ending) -> None:
        del self._transfers[transfer]
        if transfer.expiry:
            transfer.expiry.cancel()
        transfer.ending, transfer.ended = ending, self._flows.now
        transfer.carried(transfer)

    def _advance(self, now: float) -> None:
        while transfer := self._flows.advance(now):
            self._take_off(transfer)
            self._end(transfer, "through")

    def _on_timer(self, now: float) -> None:
        self._advance(now)
        self._set_timer()

    def _set_timer(self) -> None:
        if (due := self._flows.next_end) != self._timer_due:
            if self._timer:
                self._timer.cancel()
            self._timer, self._timer_due = None, due
            if due < math.inf:
                self._timer = self._loop.call_at(due, self._on_timer, due, context=self._context)
