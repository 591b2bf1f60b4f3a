"""An agent's network interface: what its links do to the messages that it sends.

A message takes its share of the bandwidth, may be lost and sent again, and arrives after the route's delay.
Only contents, lists and plans take bandwidth. Other messages are a few dozen bytes, and take none.

Under TCP, a message that has had its share then stalls for as long as its window would have held it up. That
stall includes the repair of its losses. On a new connection, a call for bytes first stalls for the handshake.

A content that is sent by D2D is cut off, and becomes a `Refusal`, unless it has left when its contact ends.
"""

import asyncio
import math
from collections.abc import Callable, Sequence
from random import Random

from msgspec.structs import replace

from protocol.links import Links
from protocol.messages.agents import (
    ASKS,
    WITH_TABLES,
    AskDevice,
    AskPackets,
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
from protocol.network.scheduler import Carrier, Scheduler
from protocol.network.stalls import Stalls
from protocol.network.tcp import wait_after_loss
from protocol.network.transmission import NO_TIME, PeerPath, Transmission
from protocol.network.transport import Transport
from protocol.tables import array_bytes

_MOST_LOSSES = 15  # of one message, after which Linux gives up too
_ROUND_TRIP_WEIGHT = 1 / 8  # of each sample in the smoothed round trip, as in TCP (RFC 6298)

_CLEAR = Route()
_OUT_OF_RANGE = Refusal("out of range")
_HEARTBEATS = {Ping, Pong}  # they are not sent again, as their loss is what tells of trouble
_ABOUT_A_CALL = {Probe, Cancel, Working, NoSuchCall}  # they must not overtake that call, or its reply


class Shaper:
    """Applies the scenario's links and faults to each message, and then hands it to the transport."""

    def __init__(self, transport: Transport, edges: Carrier) -> None:
        """`edges` carries the transfers that cross a graph."""
        self.seed = 0
        self.scheduler, self.edges = Scheduler(), edges
        self.links = Links()
        self.usual_routes = self.scheduler.routes  # without faults, as an operator would know them
        self.paused_until = -math.inf  # when the agent's latest pause ended; infinite during one
        self.sent_bytes = 0.0  # nominal
        # The bytes that a payload takes of a link, given the call that it answers or is.
        self.nominal_bytes: Callable[[Message, Payload], int] = lambda call, payload: len(payload.data)
        self._transport, self._name, self._counters = transport, transport.name, transport.counters
        self._loop = asyncio.get_running_loop()
        self._paths: dict[str, PeerPath] = {}
        self._under_way: dict[Transmission, None] = {}
        self._stalls = Stalls(self.scheduler, self._propagate)

    def reshape(self, routes: RouteTable) -> None:
        """Follow new routes. Transfers go on at their new bandwidth."""
        if routes.links != self.links:
            self.links, self.usual_routes = routes.links, RouteTable(routes.links)
        changed = set()
        for peer, path in self._paths.items():
            before = path.route
            self._follow(path, routes.route(self._name, peer))
            if path.route != before:
                changed.add(peer)
        self.scheduler.reshape(routes)
        self._go_on([each for each in self._under_way if each.receiver in changed])

    def pause(self, paused: bool) -> None:
        """Hold the agent's transfers during a pause. Otherwise they would catch up, as after a late timer."""
        self.paused_until = math.inf if paused else self._loop.time()
        self.scheduler.pause(self._name, paused)
        self.edges.pause(self._name, paused)
        self._go_on(list(self._under_way))

    def is_clear(self, peer: str) -> bool:
        return self._path(peer).route is _CLEAR

    def usual_round_trip(self, peer: str) -> float:
        """The longest round trip to a peer without faults."""
        return self.usual_routes.route(self._name, peer).shape.longest_round_trip

    def time_to_reply(self, peer: str, within: float) -> float:
        """The seconds in which a reply must leave, if its caller had `within` left as it sent the call."""
        return within - self._path(peer).route.shape.shortest_round_trip

    def transfer_seconds(self, peer: str, size: float, user_rate: float = math.inf) -> tuple[float, float]:
        """How long `size` bytes take to a peer with no other transfer, and beside the agent's own."""
        flow, stall = self._path(peer).route.flow(0, user_rate), self.scheduler.routes.mean_stall
        alone, shared = rate_alone(*flow), self.scheduler.equal_share(*flow)
        seconds = size / alone + stall(self._name, peer, size, alone)
        return seconds, seconds if shared == alone else size / shared + stall(self._name, peer, size, shared)

    def refusing(self, pool: str, size: float, user_rate: float, until: float) -> str | None:
        """The link that would now refuse a transfer from this base station to a pool, if any would."""
        flow = self._path(pool).route.flow(0, user_rate)
        return self.scheduler.refusing((self._name, pool), flow, size, until)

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
        `size` of the payload that it must stay behind. For a reply, `call` is the call that it answers, and
        `came` is when that call arrived, if not just now. A reply that a link refuses becomes a `Refusal`.
        """
        path = self._paths.get(peer) or self._path(peer)
        if path.route is _CLEAR:
            self.sent_bytes += nominal
            self._transport.post(peer, envelope, size)
            return None
        message, now = envelope[1], self._loop.time()
        if size and isinstance(message, Payload):
            envelope = envelope[0], path.as_it_arrives(message)
        elif type(message) in WITH_TABLES:
            nominal = array_bytes(message)
        opens = self.links.tcp == "new" and _asks_for_bytes(message)
        if not (nominal or opens) and (delay := path.draw_delay()) is not None:
            self._post(peer, path, envelope, size, now, delay)
            return None
        if type(message) in _HEARTBEATS:
            self._counters["lost"] += 1
            return None
        sending = self._new(peer, envelope, now)
        sending.size = size
        if nominal:
            self._carry(sending, nominal, call, now if came is None else came)
        elif opens:
            sending.stall_left = 1.0
            self._stalls.begin(sending)
        else:
            self._repeat_later(sending, now)
        return sending if sending.under_way else None

    def send_ahead(
        self, peer: str, nominal: float, call: Message, came: float, upstream: Sequence[tuple[str, float]]
    ) -> Transmission:
        """Carry the bytes of a reply that are still coming in. The reply follows with a `nominal` of 0."""
        sending = self._new(peer, None, self._loop.time())
        sending.upstream = upstream
        self._carry(sending, nominal, call, came)
        return sending

    def withdraw(self, sending: Transmission) -> bool:
        """Send no more of a message. Say whether that stops it, as its last byte may be on the way."""
        if sending.under_way and not sending.withdrawn:
            sending.withdrawn = True
            if sending.carrier:
                sending.carrier.withdraw(sending)
            else:
                self._stalls.interrupt(sending)
                self._end(sending)
        return sending.withdrawn

    def _path(self, peer: str) -> PeerPath:
        if (path := self._paths.get(peer)) is None:
            path = self._paths[peer] = PeerPath(Random(f"{self.seed} {self._name} {peer}").random, _CLEAR)
            self._follow(path, self.scheduler.routes.route(self._name, peer))
        return path

    def _follow(self, path: PeerPath, route: Route) -> None:
        path.route = _CLEAR if route._replace(nodes=()) == _CLEAR else route
        path.round_trip = path.round_trip or 2 * route.shape.delay  # as the handshake would measure it

    def _new(self, peer: str, envelope: Envelope | None, now: float) -> Transmission:
        path = self._path(peer)
        sending = Transmission(
            sender=self._name,
            receiver=peer,
            carried=self._carried,
            envelope=envelope,
            path=path,
            sent=now,
            ended=now,
        )
        self._under_way[sending] = None
        return sending

    def _carry(self, sending: Transmission, nominal: float, call: Message | None, came: float) -> None:
        route = sending.path.route
        sending.nominal = sending.unsent = nominal
        if isinstance(call, ASKS):
            sending.until = came + call.within - route.shape.shortest_round_trip
            if type(call) is AskStation:
                sending.user_rate = call.rate
            elif type(call) is AskDevice:
                sending.device = call.provider
                if (contact_ends := came + call.contact_left) <= sending.sent:
                    self._refuse(sending, _OUT_OF_RANGE)
                    return
                if contact_ends < math.inf:
                    sending.contact_end = self._loop.call_at(contact_ends, self._end_contact, sending)
        sending.background = sending.until == math.inf and sending.has_content  # no user waits for it
        if route.takes_bandwidth:
            sending.carrier = self.edges if route.nodes else self.scheduler
            sending.carrier.carry(sending)
        else:
            sending.unsent = 0.0
            self._carried(sending)

    def _carried(self, sending: Transmission) -> None:
        """The carrier is done with a message, in one of the ways of `Ending`."""
        sending.carrier = None
        if sending.has_content:
            self.sent_bytes += sending.nominal - sending.unsent
        if sending.withdrawn:
            self._end(sending)
        elif sending.ending == "through" and self.links.tcp != "ideal":
            seconds, sending.stall_left = sending.moving_seconds, 1.0
            sending.rate = sending.nominal / seconds if seconds > NO_TIME else math.inf
            self._stalls.begin(sending)
        elif sending.ending == "through":
            self._propagate(sending, sending.ended)
        elif sending.ending == "refused" and sending.envelope:
            spans = getattr(sending.envelope[1], "spans", None)
            self._refuse(sending, self.refusal(sending.receiver, sending.bottleneck, spans))
        elif sending.ending == "withdrawn" and sending.contact_end:
            self._cut_off(sending)
        else:
            self._counters["dropped"] += sending.ending == "expired"
            self._end(sending)

    def _end_contact(self, sending: Transmission) -> None:
        if sending.carrier:
            sending.carrier.withdraw(sending)
        if sending.contact_end:  # it stalls, or has been lost
            self._stalls.interrupt(sending)
            self._cut_off(sending)

    def _cut_off(self, sending: Transmission) -> None:
        self._counters["cut_off"] += 1
        self._counters["cut_off_bytes"] += round(sending.bytes_through(self.scheduler.routes))
        sending.ended = self._loop.time()
        self._refuse(sending, _OUT_OF_RANGE)

    def _refuse(self, sending: Transmission, refusal: Refusal) -> None:
        """Send this in place of a reply."""
        assert sending.envelope
        sending.cancel_timers()
        sending.envelope, sending.size = (sending.envelope[0], refusal), 0
        self._propagate(sending, sending.ended)

    def _go_on(self, affected: list[Transmission]) -> None:
        """A fault on these messages has begun or ended. The rest of a stall follows the new route."""
        for sending in affected:
            if self._stalls.interrupt(sending):
                self._stalls.begin(sending)
            if sending.on_resume and sending.under_way and self.paused_until < math.inf:
                sending.on_resume(sending.share_left)

    def _propagate(self, sending: Transmission, left: float) -> None:
        """The delay counts from when the message `left`, so that late timers do not add up."""
        if sending.envelope is None:
            self._end(sending)
            return
        peer, path, (number, message) = sending.receiver, sending.path, sending.envelope
        if (delay := path.draw_delay(repaired=bool(sending.nominal) and self.links.tcp != "ideal")) is None:
            self._repeat_later(sending, left)
            return
        if isinstance(message, ASKS) and sending.stall:
            message = replace(message, within=max(0.0, message.within - (left - sending.sent)))
        if (spans := getattr(message, "spans", None)) is not None:
            message = replace(message, spans=(*spans, *sending.spans(left)))
        if type(message) is AskDevice:
            message = message.later(left - sending.sent)
        self._post(peer, path, (number, message), sending.size, left, delay)
        self._end(sending)

    def _post(
        self, peer: str, path: PeerPath, envelope: Envelope, size: int, left: float, delay: float
    ) -> None:
        number, message = envelope
        # The acknowledgments that would measure the round trip are not sent, but take as long to return.
        path.round_trip += (2 * delay - path.round_trip) * _ROUND_TRIP_WEIGHT
        if delay and (spans := getattr(message, "spans", None)) is not None:
            message = replace(message, spans=(*spans, Span("delay", delay, self._name, peer)))
        envelope = number, message.later(delay) if type(message) is AskDevice else message
        if type(message) in _ABOUT_A_CALL and left + delay <= path.last_arrival:
            path.last_arrival += 1e-6
            self._transport.post_at(path.last_arrival, peer, envelope, size)
        elif delay:
            if left + delay > path.last_arrival and type(message) not in _HEARTBEATS:
                path.last_arrival = left + delay
            self._transport.post_at(left + delay, peer, envelope, size)
        else:
            self._transport.post(peer, envelope, size)

    def _repeat_later(self, sending: Transmission, left: float) -> None:
        """What is lost is one segment of the message, so repeating it takes no bandwidth."""
        self._counters["lost"] += 1
        again = left + wait_after_loss(sending.path.round_trip, sending.losses)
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
        self._under_way.pop(sending, None)
        sending.cancel_timers()
        if sending.done:
            sending.done(sending)


def _asks_for_bytes(message: Message) -> bool:
    return isinstance(message, ASKS) and not (isinstance(message, AskPackets) and not message.packets)
