"""An agent's network interface: what its links do to the messages that it sends.

A message takes its share of the bandwidth, may be lost and sent again, and arrives after the link's delay.
Only contents, lists and plans take bandwidth. Other messages are a few dozen bytes, and take none.
"""

import asyncio
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

import msgspec

from protocol.links import (
    CLEAR,
    RADIO,
    Devices,
    Limit,
    LinkKey,
    LinkRule,
    LinkUse,
    Shape,
    limits_of,
    normal_shape,
    shape_of,
)
from protocol.messages.agents import ASKS, WITH_TABLES, Message, Payload, Refusal
from protocol.messages.framing import Envelope
from protocol.messages.spans import Span, Spans
from protocol.names import role
from protocol.network.shared_link import SharedLink, Transfer
from protocol.network.transport import Transport
from protocol.tables import array_bytes

# TCP's tail loss probe (RFC 8985) repeats a lost segment after two round trips. Each further loss doubles
# the wait. It stops doubling at a second, so that a link is used again soon after a partition.
_SHORTEST_WAIT, _LONGEST_WAIT = 0.01, 1.0
_MOST_LOSSES = 15  # of one message, after which Linux gives up too

# A transfer is promised its end this much before its deadline, as a share of the time that it has to spare.
# That leaves room for a lost message, a refill that starts, and a busy processor. Jitter comes on top.
_MARGIN = 0.05


_NO_TIME = 1e-9  # what rounding leaves
_TAKE_BANDWIDTH = (Payload, *WITH_TABLES)
_AIR = Limit(1e9, "cell")  # any bandwidth would do, as each transfer is stretched to its own rate


class _Way(NamedTuple):
    """The link that a transfer takes, and its own lower limit there, which may be the same."""

    wide: Limit
    narrow: Limit
    stretch: float = 1.0  # as in `Transfer`

    def seconds_alone(self, size: float) -> float:
        return size * self.stretch / self.narrow.bandwidth

    def group(self, peer: str, devices: Devices = None) -> LinkKey | None:
        return None if self.narrow is self.wide else self.narrow.key(peer, devices)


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
    way: _Way | None = None  # how it is on a link, until its last byte has left
    link: LinkKey = ("", None, 0.0)  # the keys of that link, and of its group there
    group: LinkKey | None = None
    timer: asyncio.TimerHandle | None = None  # for its next try, or for `until` if no end is promised


@dataclass(slots=True)
class _Path:
    """The way to one peer."""

    random: Random
    shape: Shape = CLEAR
    way: _Way | None = None  # None without a bandwidth
    radio: bool = False
    throttled: bool = False
    round_trip: float = 0.0  # smoothed, as TCP's is
    last_arrival: float = 0.0

    def draw_delay(self) -> float | None:
        """None if the message is lost."""
        shape, random = self.shape, self.random.random
        if shape.loss and random() < shape.loss:
            return None
        delay = shape.delay + shape.jitter * (2 * random() - 1) if shape.jitter else shape.delay
        return delay if delay > 0 else 0.0

    def promise(self, seconds_alone: float, until: float, now: float) -> float:
        """The time by which a transfer is to be through: `until`, less a margin if it has time to spare."""
        if until == math.inf:
            return until
        spare = max(0.0, until - now - seconds_alone)
        return until - min(spare, _MARGIN * spare + 4 * self.shape.jitter)

    def way_at(self, rate: float) -> _Way | None:
        """Under the radio model transfers share a cell's time, and a bandwidth only caps their rates."""
        if not self.radio:
            return self.way
        rate = min(rate, self.way.narrow.bandwidth) if self.way else rate
        return _Way(_AIR, _AIR, _AIR.bandwidth / rate) if rate < math.inf else None


class _Paths(dict[str, _Path]):
    """By peer. Each is made at its first use."""

    def __init__(self, new: Callable[[str], _Path]) -> None:
        self._new = new

    def __missing__(self, peer: str) -> _Path:
        return self.setdefault(peer, self._new(peer))


class Shaper:
    """Applies the scenario's links and faults to each message, and then hands it to the transport."""

    def __init__(self, transport: Transport) -> None:
        self.active = False  # whether any link has an impairment
        self.links: Sequence[LinkRule] = ()
        self.seed = 0
        self.admission = True  # whether a transfer that cannot end in time is refused
        # The bytes that a payload takes of a link, given the call that it answers or is.
        self.nominal_bytes: Callable[[Message, Payload], int] = lambda call, payload: len(payload.data)
        self._transport, self._name, self._counters = transport, transport.name, transport.counters
        self._loop = asyncio.get_running_loop()
        self._faults: Sequence[LinkRule] = ()
        self._paths = _Paths(self._new_path)
        self._shared: dict[LinkKey, SharedLink[Transmission]] = {}  # those used since the last `take_use`
        self._paused = False
        # Transfers that must wait for a fault to end, each with the time since when, and the cause.
        self._held: dict[Transmission, tuple[float, Span]] = {}

    def reshape(self, links: Sequence[LinkRule], faults: Sequence[LinkRule]) -> None:
        """Apply new rules. Transfers go on at the new bandwidth, if they can still end in time."""
        self.links, self._faults, self.active = links, faults, bool(links or faults)
        self._start_anew()

    def pause(self, paused: bool) -> None:
        """A link makes up for timers that are late, so it must be told not to make up for a pause."""
        self._paused = paused
        self._start_anew()

    def take_use(self) -> tuple[LinkUse, ...]:
        """What each link has carried since the last call."""
        now, links = self._loop.time(), self._shared
        self._shared = {key: link for key, link in links.items() if link.sharers}
        return tuple(LinkUse(key[0], key[1], *link.take_use(now)) for key, link in links.items())

    def impairs(self, peer: str) -> bool:
        return self.active and ((path := self._paths[peer]).shape is not CLEAR or path.radio)

    def normal_round_trip(self, peer: str) -> float:
        """The longest round trip without faults, which an operator would know."""
        return normal_shape(self.links, self._name, peer).longest_round_trip

    def time_to_reply(self, peer: str, within: float) -> float:
        """The seconds in which a reply must leave, if its caller had `within` left as it sent the call."""
        return within - self._paths[peer].shape.shortest_round_trip

    def transfer_seconds(self, peer: str, size: float, rate: float = math.inf) -> tuple[float, float]:
        """How long `size` bytes take to a peer with the link to themselves, and with its present load."""
        if not (way := self._paths[peer].way_at(rate)):
            return 0.0, 0.0
        link, alone = self._shared.get(way.wide.key(peer)), way.seconds_alone(size)
        shares = link.sharers + 1 if link else 1
        return alone, max(alone, shares * size * way.stretch / way.wide.bandwidth)

    def accepts(self, peer: str, size: float, rate: float, until: float) -> bool:
        """Whether a transfer to a peer would be accepted now."""
        way, now = self._paths[peer].way_at(rate), self._loop.time()
        if not way or not self.admission:
            return True
        link = self._shared.get(way.wide.key(peer))
        if not (link and link.sharers):
            return now + way.seconds_alone(size) <= until
        link.advance(now)
        promised = self._paths[peer].promise(way.seconds_alone(size), until, now)
        return link.accepts(size * way.stretch, promised, way.group(peer), way.narrow.bandwidth)

    def refusal(self, peer: str, spans: Spans | None) -> Refusal:
        """The reply in place of a transfer that is not accepted. `spans` are its own, if it is traced."""
        self._counters["refused"] += 1
        if spans is not None:
            spans = (*spans, Span("congestion", 0.0, self._name, peer, "refused"))
        return Refusal("overload", spans)

    def signal(self, peer: str, envelope: Envelope) -> None:
        """Send a small message once, whether it arrives or not."""
        if not self.active or (path := self._paths[peer]).shape is CLEAR:
            self._transport.post(peer, envelope)
        elif (delay := path.draw_delay()) is None:
            self._counters["lost"] += 1
        else:
            self._transport.post_at(self._loop.time() + delay, peer, envelope)

    def send(self, sending: Transmission, call: Message) -> None:
        """Carry a message that is, or answers, `call`. One that cannot end in time becomes a refusal."""
        path, (number, message) = self._paths[sending.peer], sending.envelope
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
        call, path, now = envelope[1], self._paths[peer], self._loop.time()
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
        if sending.way:
            self._shared[sending.link].advance(self._loop.time())
        if sending.way:
            self._shared[sending.link].remove(sending, sending.group)
            self._off_link(sending)
        elif not sending.under_way:
            return False
        self._held.pop(sending, None)
        self._stop_timer(sending)
        self._end(sending)
        return True

    def _start_anew(self) -> None:
        """Put each transfer on its link again, if it is held or its link has changed."""
        now = self._loop.time()
        for link in list(self._shared.values()):
            link.advance(now)
        for peer, path in self._paths.items():
            self._follow_rules(peer, path)
        moved, held, self._held = [], self._held, {}
        for link in self._shared.values():
            paths = [(sending, self._paths[sending.peer]) for sending in link]
            if self._paused or any(p.shape.loss == 1 or p.way_at(s.rate) != s.way for s, p in paths):
                moved += link.clear()
        for sending in moved:
            self._off_link(sending)
        for sending, (since, cause) in held.items():
            self._stop_timer(sending)
            sending.stalls += (msgspec.structs.replace(cause, seconds=now - since),)
        for sending in sorted([*moved, *held], key=lambda each: 0 if each.background else each.unsent):
            self._put_on_link(sending)

    def _new_path(self, peer: str) -> _Path:
        path = _Path(Random(f"{self.seed} {self._name} {peer}"))
        self._follow_rules(peer, path)
        return path

    def _follow_rules(self, peer: str, path: _Path) -> None:
        shape = shape_of(self.links, self._faults, self._name, peer)
        path.radio = RADIO in self.links and (role(self._name), role(peer)) == ("bs", "pool")
        path.shape = CLEAR if shape == CLEAR else shape
        path.round_trip = path.round_trip or 2 * shape.delay  # as the handshake would measure it
        limits = limits_of(self.links, self._faults, self._name, peer)
        path.throttled = limits != limits_of(self.links, (), self._name, peer)
        path.way = _Way(limits[0], limits[-1]) if limits else None

    def _put_on_link(self, sending: Transmission) -> None:
        peer, path, now = sending.peer, self._paths[sending.peer], self._loop.time()
        way = path.way_at(sending.rate)
        if not (way and sending.unsent):
            sending.unsent = 0.0
            self._propagate(sending, now)
        elif self._paused:
            self._hold(sending, Span("timeout", 0.0, self._name, "", "paused"))
        elif path.shape.loss == 1:
            self._hold(sending, Span("retry", 0.0, self._name, peer))
        elif not self._offer(sending, way, now):
            self._off_link(sending)
            if path.throttled and sending.unsent < sending.nominal:  # it may yet be lifted in time
                self._hold(sending, Span("congestion", 0.0, self._name, peer))
            else:
                self._refuse(sending)

    def _offer(self, sending: Transmission, way: _Way, now: float) -> bool:
        peer, alone = sending.peer, way.seconds_alone(sending.unsent)
        sending.way, sending.stretch, sending.alone = way, way.stretch, sending.alone + alone
        sending.link, sending.group = way.wide.key(peer, sending.devices), way.group(peer, sending.devices)
        if self.admission:
            sending.promised = self._paths[peer].promise(alone, sending.until, now)
        elif sending.until < math.inf:
            sending.timer = self._loop.call_at(sending.until, self._expire, sending)
        link = self._shared.get(sending.link)
        if link is None:
            link = self._shared[sending.link] = SharedLink(way.wide.bandwidth, self._left_link)
        link.advance(now)
        return link.offer(sending, sending.group, way.narrow.bandwidth)

    def _hold(self, sending: Transmission, cause: Span) -> None:
        now = self._loop.time()
        self._held[sending] = now, cause
        if sending.until < math.inf:
            when = self._paths[sending.peer].promise(0.0, sending.until, now)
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
        assert sending.way
        sending.alone -= sending.way.seconds_alone(sending.unsent)
        sending.way = None
        self._stop_timer(sending)

    def _expire(self, sending: Transmission) -> None:
        self._counters["dropped"] += self.withdraw(sending)

    def _propagate(self, sending: Transmission, left: float) -> None:
        """The delay counts from when the message `left`, so that late timers do not add up."""
        path, sending.timer = self._paths[sending.peer], None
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

    def _post(self, path: _Path, peer: str, envelope: Envelope, size: int, left: float, delay: float) -> None:
        # The acknowledgments that would measure the round trip are not sent, but take as long to return.
        path.round_trip += (2 * delay - path.round_trip) / 8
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
        if sending.done:
            sending.done(sending)

    def _stop_timer(self, sending: Transmission) -> None:
        if sending.timer:
            sending.timer.cancel()
            sending.timer = None
