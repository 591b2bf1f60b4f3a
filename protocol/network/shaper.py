"""An agent's network interface: what its links do to the messages that it sends.

A message takes its share of the bandwidth, may be lost and sent again, and arrives after the link's delay.
Only contents, lists and plans take bandwidth. Other messages are a few dozen bytes, and take none.
"""

import asyncio
import math
from collections.abc import Callable, Sequence

import msgspec

from protocol.links import CLEAR, Devices, LinkKey, LinkRule, LinkUse
from protocol.messages.agents import ASKS, WITH_TABLES, Message, Payload, Refusal
from protocol.messages.framing import Envelope
from protocol.messages.spans import Span, Spans
from protocol.network.paths import Bottleneck, PathTable, PeerPath
from protocol.network.shared_link import SharedLink, Transfer
from protocol.network.transport import Transport
from protocol.tables import array_bytes

# TCP's tail loss probe (RFC 8985) repeats a lost segment after two round trips. Each further loss doubles
# the wait. It stops doubling at a second, so that a link is used again soon after a partition. The
# shortest wait is for links without delay.
_SHORTEST_WAIT, _LONGEST_WAIT = 0.01, 1.0
_MOST_LOSSES = 15  # of one message, after which Linux gives up too
_ROUND_TRIP_WEIGHT = 1 / 8  # of each sample in the smoothed round trip, as in TCP (RFC 6298)

_NO_TIME = 1e-9  # what rounding leaves
_TAKE_BANDWIDTH = (Payload, *WITH_TABLES)


class Transmission(Transfer, kw_only=True):
    """One message on its way over a modelled link."""

    peer: str
    envelope: Envelope
    size: int = 0  # as for `Transport.post`
    nominal: float = 0.0  # the bytes that it takes of a link
    devices: Devices = None
    done: Callable[["Transmission"], object] | None = None  # called when it is no longer under way
    under_way: bool = True  # until it has left, and is not lost
    in_order: bool = False  # it must not overtake a message that has left before it
    losses: int = 0
    sent: float = 0.0  # when it was handed over
    through: float = 0.0  # when its last byte first left
    alone: float = 0.0  # the seconds that its bytes would have taken with the link to themselves
    stalls: Spans = ()  # the times in which it was held, by a fault
    rate: float = math.inf  # of its user, under the radio model
    bottleneck: Bottleneck | None = None  # while it is on a link, until its last byte has left
    link: LinkKey = ("", None, 0.0)  # the keys of that link, and of its group there
    group: LinkKey | None = None
    timer: asyncio.TimerHandle | None = None  # for its next try, or for `until` if no end is promised


class Shaper:
    """Applies the scenario's links and faults to each message, and then hands it to the transport."""

    def __init__(self, transport: Transport) -> None:
        self.active = False  # whether any link has an impairment
        self.paths = PathTable(transport.name)
        self.paused_until = -math.inf  # when the agent's latest pause ended; infinite during one
        self.admission = True  # whether a transfer that cannot end in time is refused
        # The bytes that a payload takes of a link, given the call that it answers or is.
        self.nominal_bytes: Callable[[Message, Payload], int] = lambda call, payload: len(payload.data)
        self._transport, self._name, self._counters = transport, transport.name, transport.counters
        self._loop = asyncio.get_running_loop()
        self._shared: dict[LinkKey, SharedLink[Transmission]] = {}  # those used since the last `take_use`
        # Transfers that must wait for a fault to end, each with the time since when, and the cause.
        self._held: dict[Transmission, tuple[float, Span]] = {}

    def reshape(self, links: Sequence[LinkRule], faults: Sequence[LinkRule]) -> None:
        """Apply new rules. Transfers go on at the new bandwidth, if they can still end in time."""
        self._advance_links()
        self.active = bool(links or faults)
        self.paths.set_rules(links, faults)
        self._start_anew()

    def pause(self, paused: bool) -> None:
        """A link makes up for timers that are late, so it must be told not to make up for a pause."""
        self._advance_links()
        self.paused_until = math.inf if paused else self._loop.time()
        self._start_anew()

    def take_use(self) -> tuple[LinkUse, ...]:
        """What each link has carried since the last call."""
        now, links = self._loop.time(), self._shared
        self._shared = {key: link for key, link in links.items() if link.sharers}
        return tuple(LinkUse(key[0], key[1], *link.take_use(now)) for key, link in links.items())

    def impairs(self, peer: str) -> bool:
        return self.active and ((path := self.paths[peer]).shape is not CLEAR or path.radio)

    def time_to_reply(self, peer: str, within: float) -> float:
        """The seconds in which a reply must leave, if its caller had `within` left as it sent the call."""
        return within - self.paths[peer].shape.shortest_round_trip

    def transfer_seconds(self, peer: str, size: float, rate: float = math.inf) -> tuple[float, float]:
        """How long `size` bytes take to a peer with the link to themselves, and with its present load."""
        if not (bottleneck := self.paths[peer].bottleneck_at(rate)):
            return 0.0, 0.0
        link, alone = self._shared.get(bottleneck.wide.key(peer)), bottleneck.seconds_alone(size)
        shares = link.sharers + 1 if link else 1
        return alone, max(alone, shares * size * bottleneck.stretch / bottleneck.wide.bandwidth)

    def accepts(self, peer: str, size: float, rate: float, until: float) -> bool:
        """Whether a transfer to a peer would be accepted now."""
        bottleneck, now = self.paths[peer].bottleneck_at(rate), self._loop.time()
        if not bottleneck or not self.admission:
            return True
        link = self._shared.get(bottleneck.wide.key(peer))
        if not (link and link.sharers):
            return now + bottleneck.seconds_alone(size) <= until
        link.advance(now)
        promised = self.paths[peer].promise(bottleneck.seconds_alone(size), until, now)
        work, limit = size * bottleneck.stretch, bottleneck.narrow.bandwidth
        return link.accepts(work, promised, bottleneck.group(peer), limit)

    def refusal(self, peer: str, spans: Spans | None) -> Refusal:
        """The reply in place of a transfer that is not accepted. `spans` are its own, if it is traced."""
        self._counters["refused"] += 1
        if spans is not None:
            spans = (*spans, Span("congestion", 0.0, self._name, peer, "refused"))
        return Refusal("overload", spans)

    def signal(self, peer: str, envelope: Envelope) -> None:
        """Send a small message once, whether it arrives or not."""
        if not self.active or (path := self.paths[peer]).shape is CLEAR:
            self._transport.post(peer, envelope)
        elif (delay := path.draw_delay()) is None:
            self._counters["lost"] += 1
        else:
            self._transport.post_at(self._loop.time() + delay, peer, envelope)

    def send(self, sending: Transmission, call: Message) -> None:
        """Carry a message that is, or answers, `call`. One that cannot end in time becomes a refusal."""
        path, (number, message) = self.paths[sending.peer], sending.envelope
        sending.sent = self._loop.time()
        if isinstance(message, Payload):
            sending.nominal = self.nominal_bytes(call, message)
            if message.data and path.shape.corrupt and path.random.random() < path.shape.corrupt:
                damaged = bytearray(message.data)
                damaged[int(path.random.random() * len(damaged))] ^= 0xFF
                sending.envelope = number, msgspec.structs.replace(message, data=memoryview(damaged))
        elif isinstance(message, WITH_TABLES):
            sending.nominal = array_bytes(message)
        else:
            self._propagate(sending, sending.sent)
            return
        sending.unsent = sending.nominal
        self._put_on_link(sending)

    def send_call(self, peer: str, envelope: Envelope, size: int) -> Transmission | None:
        """As `send`. Most calls take no bandwidth and are not lost, and of those it keeps no record."""
        call, path, now = envelope[1], self.paths[peer], self._loop.time()
        is_small = not isinstance(call, _TAKE_BANDWIDTH)
        if is_small and (delay := path.draw_delay()) is not None:
            if delay and isinstance(call, ASKS) and call.spans is not None:
                spans = (*call.spans, Span("delay", delay, self._name, peer))
                envelope = envelope[0], msgspec.structs.replace(call, spans=spans)
            self._post(path, peer, envelope, 0, now, delay)
            return None
        # The only payload that is a call is a stripe on its way home, for which no user waits.
        sending = Transmission(peer=peer, envelope=envelope, size=size, background=isinstance(call, Payload))
        if is_small:
            sending.sent = sending.through = now
            self._repeat_later(sending, path, now)
        else:
            self.send(sending, call)
        return sending

    def send_behind(self, peer: str, message: Message, size: int = 0) -> None:
        """Send a small message that must not overtake an earlier one with a payload of this `size`."""
        self.send(Transmission(peer=peer, envelope=(0, message), size=size, in_order=True), message)

    def withdraw(self, sending: Transmission) -> bool:
        """Send no more of a message. Say whether that stops it, as its last byte may be on the way."""
        if sending.bottleneck:
            self._shared[sending.link].advance(self._loop.time())
        if sending.bottleneck:
            self._shared[sending.link].remove(sending, sending.group)
            self._off_link(sending)
        elif not sending.under_way:
            return False
        self._held.pop(sending, None)
        self._stop_timer(sending)
        self._end(sending)
        return True

    def _advance_links(self) -> None:
        """What was due to be through by now leaves under the rules that held until now."""
        for link in list(self._shared.values()):
            link.advance(self._loop.time())

    def _start_anew(self) -> None:
        """Put each transfer on its link again, if it is held or its link has changed."""
        now, moved, held, self._held = self._loop.time(), [], self._held, {}
        for link in self._shared.values():
            if self.paused_until == math.inf or any(map(self._path_has_changed, link)):
                moved += link.clear()
        for sending in moved:
            self._off_link(sending)
        for sending, (since, cause) in held.items():
            self._stop_timer(sending)
            sending.stalls += (msgspec.structs.replace(cause, seconds=now - since),)
        for sending in sorted([*moved, *held], key=lambda each: 0 if each.background else each.unsent):
            self._put_on_link(sending)

    def _path_has_changed(self, sending: Transmission) -> bool:
        path = self.paths[sending.peer]
        return path.shape.loss == 1 or path.bottleneck_at(sending.rate) != sending.bottleneck

    def _put_on_link(self, sending: Transmission) -> None:
        peer, path, now = sending.peer, self.paths[sending.peer], self._loop.time()
        bottleneck = path.bottleneck_at(sending.rate)
        if not (bottleneck and sending.unsent):
            sending.unsent = 0.0
            self._propagate(sending, now)
        elif self.paused_until == math.inf:
            self._hold(sending, Span("timeout", 0.0, self._name, "", "paused"))
        elif path.shape.loss == 1:
            self._hold(sending, Span("retry", 0.0, self._name, peer))
        elif not self._offer(sending, bottleneck, now):
            self._off_link(sending)
            if path.throttled and sending.unsent < sending.nominal:  # it may yet be lifted in time
                self._hold(sending, Span("congestion", 0.0, self._name, peer))
            else:
                self._refuse(sending)

    def _offer(self, sending: Transmission, bottleneck: Bottleneck, now: float) -> bool:
        peer, alone = sending.peer, bottleneck.seconds_alone(sending.unsent)
        sending.bottleneck, sending.stretch = bottleneck, bottleneck.stretch
        sending.alone += alone
        sending.link = bottleneck.wide.key(peer, sending.devices)
        sending.group = bottleneck.group(peer, sending.devices)
        if self.admission:
            sending.promised = self.paths[peer].promise(alone, sending.until, now)
        elif sending.until < math.inf:
            sending.timer = self._loop.call_at(sending.until, self._expire, sending)
        link = self._shared.get(sending.link)
        if link is None:
            link = self._shared[sending.link] = SharedLink(bottleneck.wide.bandwidth, self._left_link)
        link.advance(now)
        return link.offer(sending, sending.group, bottleneck.narrow.bandwidth)

    def _hold(self, sending: Transmission, cause: Span) -> None:
        now = self._loop.time()
        self._held[sending] = now, cause
        if sending.until < math.inf:
            when = self.paths[sending.peer].promise(0.0, sending.until, now)
            end = self._refuse if self.admission else self._expire
            sending.timer = self._loop.call_at(when if self.admission else sending.until, end, sending)

    def _left_link(self, sending: Transmission, when: float) -> None:
        self._off_link(sending)
        if sending.unsent:
            self._refuse(sending)
        else:
            self._propagate(sending, when)

    def _refuse(self, sending: Transmission) -> None:
        self._held.pop(sending, None)
        number, reply = sending.envelope
        sending.envelope, sending.size = (
            (number, self.refusal(sending.peer, getattr(reply, "spans", None))),
            0,
        )
        self._propagate(sending, self._loop.time())

    def _off_link(self, sending: Transmission) -> None:
        assert sending.bottleneck
        sending.alone -= sending.bottleneck.seconds_alone(sending.unsent)
        sending.bottleneck = None
        self._stop_timer(sending)

    def _expire(self, sending: Transmission) -> None:
        self._counters["dropped"] += self.withdraw(sending)

    def _propagate(self, sending: Transmission, left: float) -> None:
        """The delay counts from when the message `left`, so that late timers do not add up."""
        path, sending.timer = self.paths[sending.peer], None
        if not sending.losses:
            sending.through = left
        if (delay := path.draw_delay()) is None:
            self._repeat_later(sending, path, left)
            return
        if getattr(sending.envelope[1], "spans", None) is not None:
            self._add_spans(sending, left, delay)
        if sending.in_order and left + delay <= path.last_arrival:
            path.last_arrival += 1e-6
            self._transport.post_at(path.last_arrival, sending.peer, sending.envelope, sending.size)
        else:
            self._post(path, sending.peer, sending.envelope, sending.size, left, delay)
        self._end(sending)

    def _post(
        self, path: PeerPath, peer: str, envelope: Envelope, size: int, left: float, delay: float
    ) -> None:
        # The acknowledgments that would measure the round trip are not sent, but take as long to return.
        path.round_trip += (2 * delay - path.round_trip) * _ROUND_TRIP_WEIGHT
        if not delay:
            self._transport.post(peer, envelope, size)
            return
        if left + delay > path.last_arrival:
            path.last_arrival = left + delay
        self._transport.post_at(left + delay, peer, envelope, size)

    def _add_spans(self, sending: Transmission, left: float, delay: float) -> None:
        (number, message), name, peer = sending.envelope, self._name, sending.peer
        spans = [*getattr(message, "spans", ()), *sending.stalls]
        shared = sending.through - sending.sent - sending.alone
        for stall in sending.stalls:
            shared -= stall.seconds
        if sending.alone > _NO_TIME:
            spans.append(Span("transmission", sending.alone, name, peer))
        if shared > _NO_TIME:
            spans.append(Span("congestion", shared, name, peer))
        if sending.losses:
            spans.append(Span("retry", left - sending.through, name, peer))
        if delay:
            spans.append(Span("delay", delay, name, peer))
        sending.envelope = number, msgspec.structs.replace(message, spans=tuple(spans))

    def _repeat_later(self, sending: Transmission, path: PeerPath, left: float) -> None:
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
        if sending.done:
            sending.done(sending)

    def _stop_timer(self, sending: Transmission) -> None:
        if sending.timer:
            sending.timer.cancel()
            sending.timer = None
