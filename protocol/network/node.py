"""Calls and replies between processes, over links that may lose either."""

import asyncio
import math
import secrets
import traceback
from collections.abc import Callable, Coroutine, Hashable
from functools import partial
from time import monotonic
from typing import Any, TypeVar

import msgspec

from protocol.errors import MalformedError
from protocol.links import CLEAR
from protocol.messages.agents import AskDevice, Message, Payload, Ping, Pong
from protocol.messages.framing import Envelope
from protocol.names import link_class
from protocol.network.access import Access
from protocol.network.shaper import Shaper
from protocol.network.zeromq import Endpoint

RESEND_SECONDS = 0.25
BULK_RESEND_SECONDS = 2.0  # for calls that are large themselves: lists and plans
_LONGEST_RESEND = 1.0
_SWEEP_SECONDS = 0.05
_LARGE_REPLY = 256 << 10
_SLOWEST_MACHINE = 10e6  # bytes a second that even a crowded machine passes between two processes

Asked = TypeVar("Asked", bound=Message)
Answer = Message | Coroutine[Any, Any, Message | None] | None
Callback = Callable[[Message | None], None]


class _Call(msgspec.Struct, gc=False):
    peer: str
    message: Message
    done: Callback
    started: float
    until: float
    resend: float  # when to look at it again
    interval: float


class Node:
    """One process on the network.

    A call is repeated until it is answered. The callee ignores a repeat while it works on the call
    or its reply is on the way, so patience never costs bandwidth.
    """

    def __init__(self, name: str, access: Access, host: str) -> None:
        self.name = name
        self.endpoint = Endpoint(name, access, host, self._receive)
        self.shaper = Shaper(self.endpoint)
        self.counters = self.endpoint.counters
        self.ready = False  # until then it ignores what it cannot handle yet, which will be repeated
        self.sent_bytes = 0  # of payloads, real
        self.on_heard: Callable[[str], None] = lambda peer: None
        self._loop = asyncio.get_running_loop()
        self._handlers: dict[type, Callable[[str, Any], Answer]] = {Ping: self._pong, Pong: lambda *_: None}
        self._calls: dict[int, _Call] = {}
        self._last_call = secrets.randbits(60)  # so that a reply to an earlier life matches nothing
        self._answering: set[tuple[str, int]] = set()
        self._usual_wait = 0.0
        self._sweeping = False
        self._tasks: set[asyncio.Task[Any]] = set()

    def on(self, kind: type[Asked], handler: Callable[[str, Asked], Answer]) -> None:
        """Handle `kind`. What the handler returns, or its coroutine does, is the reply."""
        self._handlers[kind] = handler

    def spawn(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._reap)
        return task

    def _reap(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self._reject(error)

    def send(self, peer: str, message: Message, call: int = 0) -> None:
        if self.shaper.active and self.shaper.shape(peer) is not CLEAR:
            self.shaper.send(peer, (call, message), None, None)
        else:
            self.endpoint.post(peer, (call, message))

    def call(
        self, peer: str, message: Message, done: Callback, until: float, resend: float = RESEND_SECONDS
    ) -> None:
        """Call `done` once: with the reply, or with None at `until` or when the call is abandoned."""
        number = self._last_call = self._last_call + 1
        now = monotonic()
        self._calls[number] = _Call(peer, message, done, now, until, now + resend, resend)
        if self.shaper.active:
            self.send(peer, message, number)
        else:
            self.endpoint.post(peer, (number, message))
        if not self._sweeping:
            self._sweeping = True
            self._loop.call_later(_SWEEP_SECONDS, self._sweep)

    def ask(
        self, peer: str, message: Message, patience: float = math.inf, resend: float = RESEND_SECONDS
    ) -> asyncio.Future[Message | None]:
        reply: asyncio.Future[Message | None] = self._loop.create_future()

        def done(answer: Message | None) -> None:
            if not reply.done():
                reply.set_result(answer)

        self.call(peer, message, done, monotonic() + patience, resend)
        return reply

    def awaited(self) -> set[str]:
        """The peers that owe a reply."""
        return {call.peer for call in self._calls.values()}

    def abandon(self, peer: str) -> None:
        for number in [number for number, call in self._calls.items() if call.peer == peer]:
            if call := self._calls.pop(number, None):
                call.done(None)

    def _sweep(self) -> None:
        self._loop.call_soon(self._sweep_again)
        now = monotonic()
        for number, call in list(self._calls.items()):
            if now >= call.until:
                if self._calls.pop(number, None):
                    call.done(None)
            elif now >= call.resend and now - call.started > 3 * self._usual_wait:
                call.interval = max(call.interval, min(1.5 * call.interval, _LONGEST_RESEND))
                call.resend = now + call.interval
                if link_class(self.name, call.peer):  # the launcher's connections lose nothing
                    self.counters["repeated"] += 1
                    self.send(call.peer, call.message, number)

    def _sweep_again(self) -> None:
        self._sweeping = bool(self._calls)
        if self._sweeping:
            self._loop.call_later(_SWEEP_SECONDS, self._sweep)

    def _receive(self, sender: str, envelopes: list[Envelope]) -> None:
        self.on_heard(sender)
        call = None
        for number, message in envelopes:
            try:
                if number >= 0:
                    self._handle(sender, number, message)
                elif call := self._calls.pop(-number, None):
                    call.done(message)
            except Exception as error:
                self._reject(error)
        if call:
            self._usual_wait += (min(monotonic() - call.started, _LONGEST_RESEND / 2) - self._usual_wait) / 32

    def _handle(self, sender: str, number: int, message: Message) -> None:
        if self._answering and (sender, number) in self._answering:
            return
        handler = self._handlers.get(type(message))
        if handler is None:
            if not self.ready:
                return
            raise MalformedError(f"{self.name} has no use for {type(message).__name__}")
        answer = handler(sender, message)
        if isinstance(answer, Message):
            self._reply(sender, number, message, answer)
        elif answer is not None:
            if number:
                self._answering.add((sender, number))
            self.spawn(self._reply_later(sender, number, message, answer))

    async def _reply_later(
        self, sender: str, number: int, message: Message, work: Coroutine[Any, Any, Message | None]
    ) -> None:
        try:
            answer = await work
        finally:
            self._answering.discard((sender, number))
        if answer is not None:
            self._reply(sender, number, message, answer)

    def _reply(self, peer: str, number: int, message: Message, answer: Message) -> None:
        if not number:
            return
        size = len(answer.data) if isinstance(answer, Payload) else 0
        self.sent_bytes += size
        shaped = self.shaper.active and self.shaper.shape(peer) is not CLEAR
        if not shaped:
            self.endpoint.post(peer, (-number, answer), size)
            if size < _LARGE_REPLY:
                return
        self._answering.add((peer, number))
        gone = partial(
            self._loop.call_later, size / _SLOWEST_MACHINE, self._answering.discard, (peer, number)
        )
        if shaped:
            lane: Hashable = (message.provider, message.requester) if isinstance(message, AskDevice) else None
            self.shaper.send(peer, (-number, answer), lane, gone)
        else:
            gone()

    def _pong(self, sender: str, ping: Ping) -> None:
        self.send(sender, Pong())

    def _reject(self, error: BaseException) -> None:
        """A well-formed message can still name a content or a device that does not exist."""
        self.counters["malformed"] += 1
        if not isinstance(error, MalformedError):
            traceback.print_exception(error)

    def close(self, linger_ms: int = 0) -> None:
        for task in self._tasks:
            task.cancel()
        self._calls.clear()
        self.endpoint.close(linger_ms)
