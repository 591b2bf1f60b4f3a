"""The caller's side of a call: waiting for the reply, and repeating what a link has lost."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable
from functools import partial

import msgspec

from protocol.messages.agents import Cancel, Message, NoSuchCall, Payload, Probe
from protocol.names import link_class
from protocol.network.shaper import Shaper
from protocol.network.transport import Transport

RETRY_SECONDS = 0.25
_LONGEST_RETRY = 1.0
_CHECK_SECONDS = 0.05
_REMEMBERED_CANCELLATIONS = 4096

Callback = Callable[[Message | None], None]


class _Call(msgspec.Struct, gc=False):
    peer: str
    message: Message
    done: Callback
    started: float
    until: float
    overdue: float  # when to ask after it next
    interval: float = RETRY_SECONDS
    size: int = 0  # of its payload
    attempt: int = 0
    arrived: bool | None = True  # False if the link lost the latest attempt, and None while it carries it


class Caller:
    """Keeps a process's calls until each is answered or given up.

    An overdue call is not simply sent again, since it or its reply may still wait in a queue. The caller
    sends a `Probe` behind it, and repeats the call only if the callee does not know it.
    """

    def __init__(self, transport: Transport, shaper: Shaper, first_number: int) -> None:
        self._transport, self._shaper = transport, shaper
        self._loop = asyncio.get_running_loop()
        self._now = self._loop.time
        self._calls: dict[int, _Call] = {}
        self._cancelled: OrderedDict[int, Callable[[Message], None]] = OrderedDict()
        self._last_number = first_number
        self._usual_wait = 0.0
        self._checking = False

    def call(self, peer: str, message: Message, done: Callback, until: float) -> int:
        """Call `done` once: with the reply, or with None at `until` or when the call is abandoned."""
        number = self._last_number = self._last_number + 1
        now = self._now()
        call = self._calls[number] = _Call(peer, message, done, now, until, now + RETRY_SECONDS)
        if self._shaper.active or isinstance(message, Payload):
            self._transmit(number, call)
        else:
            self._transport.post(peer, (number, message))
        if not self._checking:
            self._checking = True
            self._loop.call_later(_CHECK_SECONDS, self._check_calls)
        return number

    def cancel(self, number: int, unused: Callable[[Message], None]) -> None:
        """Tell the callee that no reply is needed. `unused` gets the reply if it comes all the same."""
        if call := self._calls.pop(number, None):
            self._cancelled[number] = unused
            if len(self._cancelled) > _REMEMBERED_CANCELLATIONS:
                self._cancelled.popitem(last=False)
            self._shaper.send(call.peer, (0, Cancel(number)))

    def awaited(self) -> set[str]:
        """The peers that owe a reply."""
        return {call.peer for call in self._calls.values()}

    def abandon(self, peer: str) -> None:
        for number in [number for number, call in self._calls.items() if call.peer == peer]:
            if call := self._calls.pop(number, None):
                call.done(None)

    def take_reply(self, number: int, reply: Message) -> None:
        if call := self._calls.pop(number, None):
            if not number & 7:  # a sample is enough, and reading the clock costs time
                waited = min(self._now() - call.started, _LONGEST_RETRY / 2)
                self._usual_wait += (waited - self._usual_wait) / 16
            call.done(reply)
        elif unused := self._cancelled.pop(number, None):
            unused(reply)

    def repeat(self, sender: str, unknown: NoSuchCall) -> None:
        """The callee's answer to a probe. It came behind any reply, so the call or its reply is lost."""
        call = self._calls.get(unknown.call)
        if call and call.attempt == unknown.attempt:
            call.attempt += 1
            self._transmit(unknown.call, call)

    def close(self) -> None:
        self._calls.clear()

    def _transmit(self, number: int, call: _Call) -> None:
        call.size = len(call.message.data) if isinstance(call.message, Payload) else 0
        if self._shaper.impairs(call.peer):
            call.arrived = None
            self._shaper.send(
                call.peer, (number, call.message), call.size, done=partial(setattr, call, "arrived")
            )
        else:
            call.arrived = True
            self._transport.post(call.peer, (number, call.message), call.size)

    def _check_calls(self) -> None:
        now = self._now()
        for number, call in list(self._calls.items()):
            if now >= call.until:
                if self._calls.pop(number, None):
                    call.done(None)
            elif now >= call.overdue and now - call.started > 3 * self._usual_wait:
                call.interval = min(1.5 * call.interval, _LONGEST_RETRY)
                call.overdue = now + call.interval
                # The launcher's connections are not links of the model, and lose nothing.
                if number in self._calls and link_class(self._transport.name, call.peer):
                    self._ask_after(number, call)
        self._checking = bool(self._calls)
        if self._checking:
            self._loop.call_later(_CHECK_SECONDS, self._check_calls)

    def _ask_after(self, number: int, call: _Call) -> None:
        self._transport.counters["repeated"] += 1
        if call.arrived:
            # With the call's size it takes the call's connection, so it cannot overtake the call.
            self._shaper.send(call.peer, (0, Probe(number, call.attempt)), call.size)
        elif call.arrived is not None:
            self._transmit(number, call)
