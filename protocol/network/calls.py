"""The caller's side of a call: waiting for the reply, asking after it, and giving it up."""

import asyncio
import heapq
import math
from collections.abc import Callable

import msgspec

from protocol.messages.agents import (
    ASKS,
    AskDevice,
    Cancel,
    Message,
    NoSuchCall,
    Payload,
    Probe,
    Refusal,
    Sending,
    Working,
)
from protocol.messages.spans import Span
from protocol.names import link_class
from protocol.network.shaper import Shaper
from protocol.network.transmission import Transmission
from protocol.network.transport import Transport

RETRY_SECONDS = 0.25
"""The pause before an agent tries again what has failed, and the least time after which a call is overdue."""

TRIES_AT_A_STATION = 3
"""How often a device or a peer asks one base station for bytes that come damaged, before it asks elsewhere.

Damage strikes by chance, so another try is likely to do, and another source may cost the origin's bytes.
"""

# A call is overdue after this many times the usual wait, so that slow links cause no flood of probes.
_OVERDUE_FACTOR = 3
_WAIT_WEIGHT = 1 / 16  # of each sample in the usual wait, so that one slow reply changes little
_LONGEST_USUAL_WAIT = 4.0  # a longer sample is of a fault or a large transfer, and counts as this
_PROBE_WITHIN = 0.25  # of a call's patience, so that `Working` can come back before that is over
_SECONDS_BETWEEN_PROBES = 10.0  # of a call that the callee works on, which only a broken connection loses
_SECONDS_BETWEEN_CHECKS = 0.05  # one timer serves all calls, so each may be given up this much late
_SECONDS_FOR_A_LATE_REPLY = 10.0  # a cancelled call is then forgotten, as most never get a reply

Callback = Callable[[Message | None], None]
LateReply = Callable[[Message], None]


class Call(msgspec.Struct, eq=False):
    number: int
    peer: str
    message: Message
    done: Callback
    started: float
    until: float
    silent_until: float  # when it is given up, unless the callee has said that it works on it
    overdue: float  # when to ask after it next
    sending: Transmission | None = None  # if it could not leave at once
    attempt: int = 0
    late: LateReply | None = None  # gets a reply that comes after the call was given up
    allowed_for_tcp: bool = False  # its first probe and its patience have been put off for TCP's stalls
    on_sending: Callable[[float], object] | None = None  # is told of each `Sending`


class Caller:
    """Keeps a process's calls until each is answered or given up.

    A modelled link repeats what it loses. But a call or its reply is also lost when a process ends or a
    connection breaks. So the caller sends a `Probe` behind an overdue call, and repeats the call if the
    callee does not know it. The wait doubles with each probe that gets no answer.
    """

    def __init__(self, transport: Transport, shaper: Shaper, first_number: int) -> None:
        # How long the reply to a call usually takes on a healthy network, if that has TCP.
        self.tcp_seconds: Callable[[str, Message], float] = lambda peer, message: 0.0
        self._transport, self._shaper = transport, shaper
        self._loop = asyncio.get_running_loop()
        self._now = self._loop.time
        self._calls: dict[int, Call] = {}
        self._given_up: dict[int, LateReply] = {}
        self._abandoned: dict[str, int] = {}  # the last such call to each peer, until that answers again
        self._last_number = first_number
        self._usual_wait = 0.0
        self._overdue_after = RETRY_SECONDS
        # Most calls end before the next check, so only those that outlive one enter this heap.
        self._overdue: list[tuple[float, int]] = []
        self._checked_number = first_number
        self._next_check = math.inf
        self._timer: asyncio.TimerHandle | None = None

    def call(
        self,
        peer: str,
        message: Message,
        done: Callback,
        until: float,
        patience: float = math.inf,
    ) -> Call:
        """Call `done` once: with the reply, or with None when the call is given up.

        That happens at `until`, when the callee is suspected, or after `patience` seconds in which it has
        neither replied nor said that it works on the call.
        """
        number = self._last_number = self._last_number + 1
        now = self._now()
        if peer in self._abandoned and isinstance(message, ASKS):
            # A partition may still hold back their `Cancel`, and this call must not compete with them.
            message = msgspec.structs.replace(message, given_up=self._abandoned[peer])
        overdue = now + self._overdue_after
        # Without this guard, `min` adds 3% to the instructions of a pool's own work for a hit of 1 KiB.
        if patience != math.inf or until < overdue:
            overdue = min(overdue, now + _PROBE_WITHIN * patience, until)
        call = self._calls[number] = Call(number, peer, message, done, now, until, now + patience, overdue)
        if isinstance(message, Payload):
            self._transmit(call)
        else:  # the same, less a call that would add 3% to a pool's own work for a hit of 1 KiB
            call.sending = self._shaper.send(peer, (number, message))
        if overdue < self._next_check:
            self._check_at(overdue)
        return call

    def cancel(self, call: Call, beaten: bool = False) -> None:
        """Tell the callee that no reply is needed. `beaten`: because another source has been quicker."""
        number = call.number
        if self._calls.pop(number, None) is None or (call.sending and self._shaper.withdraw(call.sending)):
            return
        if link_class(self._transport.name, call.peer):
            self._shaper.send(call.peer, (0, Cancel(number, beaten)), _payload_size(call.message))
        if call.late:
            self._given_up[number] = call.late
            self._loop.call_later(_SECONDS_FOR_A_LATE_REPLY, self._given_up.pop, number, None)

    def awaited(self) -> set[str]:
        """The peers that owe a reply."""
        return {call.peer for call in self._calls.values()}

    def abandon(self, peer: str) -> None:
        numbers = [number for number, call in self._calls.items() if call.peer == peer]
        if numbers:
            self._abandoned[peer] = numbers[-1]
        for number in numbers:
            self._give_up(number)

    def peer_restarted(self, peer: str) -> None:
        """A new process knows none of the calls to its predecessor, and ignores calls until it is ready."""
        self._usual_wait, self._overdue_after = 0.0, RETRY_SECONDS
        for call in self._calls.values():
            if call.peer == peer:
                call.allowed_for_tcp = True
                self._look_again(call, self._now())
        self._check_at(self._now())

    def take_reply(self, number: int, reply: Message) -> None:
        if call := self._calls.pop(number, None):
            # A sample is enough, and reading the clock costs time.
            if not number & 7 and not isinstance(reply, Refusal):
                waited = min(self._now() - call.started, _LONGEST_USUAL_WAIT)
                self._usual_wait += (waited - self._usual_wait) * _WAIT_WEIGHT
                self._overdue_after = max(RETRY_SECONDS, _OVERDUE_FACTOR * self._usual_wait)
            if self._abandoned and getattr(call.message, "given_up", 0) == self._abandoned.get(call.peer):
                del self._abandoned[call.peer]
            call.done(reply)
        elif late := self._given_up.pop(number, None):
            late(reply)

    def keep_waiting(self, sender: str, sign: Working | Sending) -> None:
        if call := self._calls.get(sign.call):
            call.silent_until = math.inf
            self._look_again(call, self._now() + _SECONDS_BETWEEN_PROBES)
            if call.on_sending and isinstance(sign, Sending):
                call.on_sending(sign.share_left)

    def repeat(self, sender: str, unknown: NoSuchCall) -> None:
        """The callee's answer to a probe. It came behind any reply, so the call or its reply is lost."""
        call, now = self._calls.get(unknown.call), self._now()
        if call and call.attempt == unknown.attempt:
            call.attempt += 1
            if isinstance(call.message, ASKS):
                waited, spans = now - call.started, call.message.spans
                if spans is not None:
                    spans = (*spans, Span("retry", waited, self._transport.name, call.peer, "restarted"))
                within = max(0.0, call.message.within - waited)
                call.message = msgspec.structs.replace(call.message, within=within, spans=spans)
                if isinstance(call.message, AskDevice):
                    call.message = call.message.later(waited)
            call.started = now
            self._look_again(call, now + RETRY_SECONDS)
            self._transmit(call)
            self._check_at(min(call.overdue, self._next_check))

    def close(self) -> None:
        self._calls.clear()

    def _transmit(self, call: Call) -> None:
        message, size, nominal = call.message, 0, 0
        if isinstance(message, Payload):
            size, nominal = len(message.data), self._shaper.nominal_bytes(message, message)
        call.sending = self._shaper.send(call.peer, (call.number, message), size, nominal)

    def _give_up(self, number: int) -> None:
        if call := self._calls.get(number):
            self.cancel(call)
            call.done(None)

    def _check_at(self, when: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._next_check, self._timer = when, self._loop.call_at(when, self._check_calls)

    def _look_again(self, call: Call, when: float) -> None:
        call.overdue = min(when, call.until, call.silent_until)
        heapq.heappush(self._overdue, (call.overdue, call.number))

    def _check_calls(self) -> None:
        now, calls, heap = max(self._now(), self._next_check), self._calls, self._overdue
        for number in reversed(calls):
            if number <= self._checked_number:
                break
            heapq.heappush(heap, (calls[number].overdue, number))
        self._checked_number, self._next_check = self._last_number, math.inf
        while heap and (heap[0][0] <= now or heap[0][1] not in calls):
            when, number = heapq.heappop(heap)
            call = calls.get(number)
            if call is None or call.overdue != when:
                continue
            if now < call.until and self._allow_for_tcp(call):
                continue
            if now >= min(call.until, call.silent_until):
                self._give_up(number)
            else:
                wait = min(max(RETRY_SECONDS, now - call.started), _SECONDS_BETWEEN_PROBES)
                self._look_again(call, now + wait)
                self._ask_after(call)
        if heap and (when := max(heap[0][0], now + _SECONDS_BETWEEN_CHECKS)) < self._next_check:
            self._check_at(when)

    def _allow_for_tcp(self, call: Call) -> bool:
        """Give an overdue call the time that TCP needs, once. That is worked out only now, as few need it."""
        seconds = 0.0 if call.allowed_for_tcp else _OVERDUE_FACTOR * self.tcp_seconds(call.peer, call.message)
        call.allowed_for_tcp = True
        if seconds:
            call.silent_until += seconds
            self._look_again(call, call.overdue + seconds)
        return bool(seconds)

    def _ask_after(self, call: Call) -> None:
        # The launcher's connections are not links of the model, and lose nothing.
        if not link_class(self._transport.name, call.peer):
            return
        self._transport.counters["repeated"] += 1
        if not (call.sending and call.sending.under_way):
            self._shaper.send(call.peer, (0, Probe(call.number, call.attempt)), _payload_size(call.message))


def _payload_size(message: Message) -> int:
    return len(message.data) if isinstance(message, Payload) else 0
