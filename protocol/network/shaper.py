"""An agent's network interface: what its links do to the messages that it sends.

A message takes its share of the bandwidth, may be lost and sent again, and arrives after the route's delay.
Only contents, lists and plans take bandwidth. Other messages are a few dozen bytes, and take none.
"""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from msgspec.structs import replace

from protocol.links import Links
from protocol.messages.agents import (
    ASKS,
    WITH_TABLES,
    AskDevice,
    AskStation,
    Cancel,
    Message,
    NoSuchCall,
    Payload,
    Ping,
    Pong,
    Probe,
    Refusal,
    Working,
)
from protocol.messages.framing import Envelope
from protocol.messages.spans import Span, Spans
from protocol.network.flows import rate_alone
from protocol.network.routes import Route, RouteTable
from protocol.network.scheduler import Carrier, Scheduler, Transfer
from protocol.network.transport import Transport
from protocol.tables import array_bytes

# TCP's tail loss probe (RFC 8985) repeats a lost segment after two round trips. Each further loss doubles
# the wait. It stops doubling at a second, so that a link is used again soon after a partition. The
# shortest wait is for links without delay.
_SHORTEST_WAIT, _LONGEST_WAIT = 0.01, 1.0
_MOST_LOSSES = 15  # of one message, after which Linux gives up too
_ROUND_TRIP_WEIGHT = 1 / 8  # of each sample in the smoothed round trip, as in TCP (RFC 6298)

_NO_TIME = 1e-9  # what rounding leaves
_CLEAR = Route()
_HEARTBEATS = {Ping, Pong}  # they are not sent again, as their loss is what tells of trouble
_ABOUT_A_CALL = {Probe, Cancel, Working, NoSuchCall}  # they must not overtake that call, or its reply


@dataclass(slots=True)
class _Path:
    """The route to one peer, and what the sender remembers of it."""

    random: Callable[[], float]  # each path draws from a generator of its own
    route: Route = _CLEAR
    round_trip: float = 0.0  # smoothed, as TCP's is
    last_arrival: float = 0.0

    def draw_delay(self) -> float | None:
        """None if the message is lost."""
        shape = self.route.shape
        if shape.loss and self.random() < shape.loss:
            return None
        delay = shape.delay + shape.jitter * (2 * self.random() - 1) if shape.jitter else shape.delay
        return delay if delay > 0 else 0.0


class Transmission(Transfer, kw_only=True):
    """A message that cannot leave at once, since it takes bandwidth or has been lost."""

    envelope: Envelope
    size: int = 0  # as for `Transport.post`
    nominal: float = 0.0  # the bytes that it takes of a link
    sent: float = 0.0  # when it was handed over
    losses: int = 0
    under_way: bool = True  # until it has left, and is not lost
    withdrawn: bool = False
    done: Callable[["Transmission"], object] | None = None  # called when it is no longer under way
    carrier: Carrier | None = None  # while that has it
    timer: asyncio.TimerHandle | None = None  # for its next try


class Shaper:
    """Applies the scenario's links and faults to each message, and then hands it to the transport."""

    def __init__(self, transport: Transport, edges: Carrier) -> None:
        """`edges` carries the transfers that cross a graph."""
        self.seed = 0
        self.scheduler, self.edges = Scheduler(), edges
        self.usual_routes = self.scheduler.routes  # without faults, as an operator would know them
        self.paused_until = -math.inf  # when the agent's latest pause ended; infinite during one
        self.sent_bytes = 0.0  # nominal
        # The bytes that a payload takes of a link, given the call that it answers or is.
        self.nominal_bytes: Callable[[Message, Payload], int] = lambda call, payload: len(payload.data)
        self._transport, self._name, self._counters = transport, transport.name, transport.counters
        self._loop = asyncio.get_running_loop()
        self._paths: dict[str, _Path] = {}

    @property
    def links(self) -> Links:
        return self.usual_routes.links

    def reshape(self, routes: RouteTable) -> None:
        """Follow new routes. Transfers go on at their new bandwidth."""
        if routes.links != self.links:
            self.usual_routes = RouteTable(routes.links)
        for peer, path in self._paths.items():
            self._follow(path, routes.route(self._name, peer))
        self.scheduler.reshape(routes)

    def pause(self, paused: bool) -> None:
        """A link makes up for timers that are late, so it must be told not to make up for a pause."""
        self.paused_until = math.inf if paused else self._loop.time()
        self.scheduler.pause(self._name, paused)
        self.edges.pause(self._name, paused)

    def usual_round_trip(self, peer: str) -> float:
        """The longest without faults."""
        return self.usual_routes.route(self._name, peer).shape.longest_round_trip

    def time_to_reply(self, peer: str, within: float) -> float:
        """The seconds in which a reply must leave, if its caller had `within` left as it sent the call."""
        return within - self._path(peer).route.shape.shortest_round_trip

    def transfer_seconds(self, peer: str, size: float, user_rate: float = math.inf) -> tuple[float, float]:
        """How long `size` bytes take to a peer with no other transfer, and beside the agent's own."""
        flow = self._path(peer).route.flow(0, user_rate)
        return size / rate_alone(*flow), size / self.scheduler.equal_share(*flow)

    def refusing(self, pool: str, size: float, user_rate: float, until: float) -> str | None:
        """The link that would now refuse a transfer from this base station to a pool, if any would."""
        return self.scheduler.refusing(*self._path(pool).route.flow(0, user_rate), size, until)

    def refusal(self, peer: str, link: str, spans: Spans | None) -> Refusal:
        """The reply in place of a transfer that `link` refuses. `spans` are its own, if it is traced."""
        self._counters["refused"] += 1
        if spans is not None:
            spans = (*spans, Span("congestion", 0.0, self._name, peer, "refused", link))
        return Refusal("overload", spans)

    def send(
        self,
        peer: str,
        envelope: Envelope,
        size: int = 0,
        nominal: float = 0.0,
        call: Message | None = None,
        came: float | None = None,
    ) -> Transmission | None:
        """Send any message. Return a record of it, unless it has left at once.

        `size` and `nominal` are the real and the nominal bytes of a payload. A message about a call has the
        `size` of the payload that it must stay behind. A reply has its `call`, and when that `came`, if that
        was not just now. One that is refused, or does not end in time, becomes a `Refusal`.
        """
        path = self._paths.get(peer) or self._path(peer)
        if path.route is _CLEAR:
            self.sent_bytes += nominal
            self._transport.post(peer, envelope, size)
            return None
        message, now = envelope[1], self._loop.time()
        if not nominal and isinstance(message, WITH_TABLES):
            nominal = array_bytes(message)
        if not nominal and (delay := path.draw_delay()) is not None:
            self._post(peer, path, envelope, size, now, delay)
            return None
        if type(message) in _HEARTBEATS:
            self._counters["lost"] += 1
            return None
        sending = Transmission(
            sender=self._name, receiver=peer, carried=self._carried, envelope=envelope, size=size, sent=now
        )
        if nominal:
            sending.nominal = sending.unsent = nominal
            self._carry(sending, path, call, now if came is None else came)
        else:
            sending.ended = now
            self._repeat_later(sending, path, now)
        return sending if sending.under_way else None

    def withdraw(self, sending: Transmission) -> bool:
        """Send no more of a message. Say whether that stops it, as its last byte may be on the way."""
        if sending.under_way and not sending.withdrawn:
            sending.withdrawn = True
            if sending.carrier:
                sending.carrier.withdraw(sending)
            else:
                self._end(sending)
        return sending.withdrawn

    def _path(self, peer: str) -> _Path:
        if (path := self._paths.get(peer)) is None:
            path = self._paths[peer] = _Path(Random(f"{self.seed} {self._name} {peer}").random)
            self._follow(path, self.scheduler.routes.route(self._name, peer))
        return path

    def _follow(self, path: _Path, route: Route) -> None:
        path.route = _CLEAR if route._replace(nodes=()) == _CLEAR else route
        path.round_trip = path.round_trip or 2 * route.shape.delay  # as the handshake would measure it

    def _carry(self, sending: Transmission, path: _Path, call: Message | None, came: float) -> None:
        (number, message), route = sending.envelope, path.route
        if isinstance(call, ASKS):
            sending.until = came + call.within - route.shape.shortest_round_trip
            if type(call) is AskStation:
                sending.user_rate = call.rate
            elif type(call) is AskDevice:
                sending.device = call.provider
        if isinstance(message, Payload):
            sending.background = sending.until == math.inf  # no user waits for it
            if message.data and route.shape.corrupt and path.random() < route.shape.corrupt:
                damaged = bytearray(message.data)
                damaged[int(path.random() * len(damaged))] ^= 0xFF
                sending.envelope = number, replace(message, data=memoryview(damaged))
        if route.takes_bandwidth:
            sending.carrier = self.edges if route.nodes else self.scheduler
            sending.carrier.carry(sending)
        else:
            sending.unsent, sending.ended = 0.0, sending.sent
            self._carried(sending)

    def _carried(self, sending: Transmission) -> None:
        (number, message), sending.carrier = sending.envelope, None
        if isinstance(message, Payload):
            self.sent_bytes += sending.nominal - sending.unsent
        if sending.withdrawn:
            self._end(sending)
        elif sending.ending == "through":
            self._propagate(sending, sending.ended)
        elif self.scheduler.admission:
            refusal = self.refusal(sending.receiver, sending.full, getattr(message, "spans", None))
            sending.envelope, sending.size = (number, refusal), 0
            self._propagate(sending, sending.ended)
        else:
            self._counters["dropped"] += 1
            self._end(sending)

    def _propagate(self, sending: Transmission, left: float) -> None:
        """The delay counts from when the message `left`, so that late timers do not add up."""
        peer, (number, message) = sending.receiver, sending.envelope
        path = self._paths[peer]
        if (delay := path.draw_delay()) is None:
            self._repeat_later(sending, path, left)
            return
        if (spans := getattr(message, "spans", None)) is not None:
            sending.envelope = number, replace(message, spans=(*spans, *_spans_of(sending, left)))
        self._post(peer, path, sending.envelope, sending.size, left, delay)
        self._end(sending)

    def _post(self, peer: str, path: _Path, envelope: Envelope, size: int, left: float, delay: float) -> None:
        number, message = envelope
        # The acknowledgments that would measure the round trip are not sent, but take as long to return.
        path.round_trip += (2 * delay - path.round_trip) * _ROUND_TRIP_WEIGHT
        if delay and (spans := getattr(message, "spans", None)) is not None:
            envelope = number, replace(message, spans=(*spans, Span("delay", delay, self._name, peer)))
        if type(message) in _ABOUT_A_CALL and left + delay <= path.last_arrival:
            path.last_arrival += 1e-6
            self._transport.post_at(path.last_arrival, peer, envelope, size)
        elif delay:
            if left + delay > path.last_arrival and type(message) not in _HEARTBEATS:
                path.last_arrival = left + delay
            self._transport.post_at(left + delay, peer, envelope, size)
        else:
            self._transport.post(peer, envelope, size)

    def _repeat_later(self, sending: Transmission, path: _Path, left: float) -> None:
        """What is lost is one segment of the message, so repeating it takes no bandwidth."""
        self._counters["lost"] += 1
        first_wait = max(_SHORTEST_WAIT, 2 * path.round_trip)
        again = left + min(first_wait * 2**sending.losses, max(first_wait, _LONGEST_WAIT))
        sending.losses += 1
        if sending.losses >= _MOST_LOSSES:
            self._counters["dropped"] += 1
            self._end(sending)
        else:
            sending.timer = self._loop.call_at(again, self._repeat, sending, again)

    def _repeat(self, sending: Transmission, now: float) -> None:
        self._counters["repeated"] += 1
        self._propagate(sending, now)

    def _end(self, sending: Transmission) -> None:
        sending.under_way = False
        if sending.timer:
            sending.timer.cancel()
        if sending.done:
            sending.done(sending)


def _spans_of(sending: Transmission, left: float) -> list[Span]:
    """Where the time went, from when the message was handed over until it `left`."""
    ends, spans = (sending.sender, sending.receiver), list(sending.stalls)
    shared = sending.ended - sending.sent - sending.alone - sum([stall.seconds for stall in spans])
    if sending.alone > _NO_TIME:
        spans.append(Span("transmission", sending.alone, *ends))
    if shared > _NO_TIME:
        spans.append(Span("congestion", shared, *ends, link=sending.full))
    if sending.losses:
        spans.append(Span("retry", left - sending.ended, *ends))
    return spans
