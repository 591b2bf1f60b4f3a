"""What the shaper keeps of each peer, and of each message that cannot leave at once."""

import asyncio
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from protocol.messages.agents import Payload
from protocol.messages.framing import Envelope
from protocol.messages.spans import Span
from protocol.network.routes import Route, RouteTable
from protocol.network.scheduler import Carrier, Transfer

NO_TIME = 1e-9  # what rounding leaves


@dataclass(slots=True)
class PeerPath:
    """The route to one peer, and what the sender remembers of it."""

    random: Callable[[], float]  # each path draws from a generator of its own
    route: Route
    round_trip: float = 0.0  # smoothed, as TCP's is
    last_arrival: float = 0.0

    def draw_delay(self, repaired: bool = False) -> float | None:
        """One message's delay, or None if it is lost. If TCP has `repaired` it, only a partition loses it."""
        shape = self.route.shape
        if shape.loss and (shape.loss == 1 if repaired else self.random() < shape.loss):
            return None
        delay = shape.delay + shape.jitter * (2 * self.random() - 1) if shape.jitter else shape.delay
        return delay if delay > 0 else 0.0

    def as_it_arrives(self, payload: Payload) -> Payload:
        """The payload, with one byte flipped if a `corrupt` fault strikes it."""
        chance = self.route.shape.corrupt
        if not (chance and payload.data and self.random() < chance):
            return payload
        data = bytearray(payload.data)
        data[int(self.random() * len(data))] ^= 0xFF
        return replace(payload, data=memoryview(data))


class Transmission(Transfer, kw_only=True):
    """A message that cannot leave at once, since it takes bandwidth, stalls or has been lost."""

    envelope: Envelope | None  # None for bytes that go ahead of their message
    path: PeerPath
    size: int = 0  # as for `Transport.post`
    nominal: float = 0.0  # the bytes that it takes of a link
    sent: float = 0.0  # when it was handed over
    losses: int = 0
    under_way: bool = True  # until it has left, and is not lost
    withdrawn: bool = False
    done: Callable[["Transmission"], object] | None = None  # called when it is no longer under way
    carrier: Carrier | None = None  # while its bytes are being carried
    timer: asyncio.TimerHandle | None = None  # for the end of its stall, or its next try
    rate: float = math.inf  # its mean share of the links, once it has had that
    stall: float = 0.0  # the seconds that it has stalled for TCP
    stall_left: float = 0.0  # the share of its stall that is still to come
    upstream: Sequence[tuple[str, float]] = ()  # the sources of forwarded bytes, each with its share of them
    on_resume: Callable[[float], object] | None = None  # is told the share that is left, after a fault
    contact_end: asyncio.TimerHandle | None = None  # that cuts off a content which is sent by D2D

    @property
    def share_left(self) -> float:
        """The share of its bytes that is unsent, or else of its stall, as of its last start or stop."""
        return self.unsent / self.nominal if self.unsent else self.stall_left

    @property
    def moving_seconds(self) -> float:
        """From when it was handed over until it `ended` its latest step, less its `holds`."""
        return self.ended - self.sent - sum([hold.seconds for hold in self.holds])

    @property
    def has_content(self) -> bool:
        return self.envelope is None or isinstance(self.envelope[1], Payload)

    def cancel_timers(self) -> None:
        if self.timer:
            self.timer.cancel()
        if self.contact_end:
            self.contact_end.cancel()
            self.contact_end = None

    def bytes_through(self, routes: RouteTable) -> float:
        """The bytes that TCP would have sent by the time at which this transfer was stopped.

        The model sends all bytes first and stalls afterwards, but TCP spreads the stall over the bytes.
        """
        carried, seconds = self.nominal - self.unsent, self.moving_seconds
        if not carried or seconds <= NO_TIME:
            return carried
        rate = carried / max(seconds - self.stall, NO_TIME)
        stall = routes.mean_stall(self.sender, self.receiver, self.nominal, rate)
        to_come = self.unsent / rate + stall * (1.0 if self.unsent else self.stall_left)
        return self.nominal * seconds / (seconds + to_come)

    def spans(self, left: float) -> list[Span]:
        """Where the time went, from when it was handed over until it `left`."""
        ends, spans = (self.sender, self.receiver), list(self.holds)
        shared = self.moving_seconds - self.alone - self.stall
        if self.alone > NO_TIME:
            spans.append(Span("transmission", self.alone, *ends))
        if shared > NO_TIME:
            spans.append(Span("congestion", shared, *ends, link=self.bottleneck))
        if self.stall > NO_TIME:
            spans.append(Span("tcp", self.stall, *ends, "" if self.nominal else "handshake"))
        if self.losses:
            spans.append(Span("retry", left - self.ended, *ends))
        return spans
