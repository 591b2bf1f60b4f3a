"""The callee's side of a call: handling it once, and replying again only if the reply was lost."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple

from protocol.errors import MalformedError
from protocol.messages.agents import AskDevice, Cancel, Message, NoSuchCall, Payload, Probe
from protocol.network.link_queue import Transmission
from protocol.network.shaper import Shaper
from protocol.network.transport import Transport
from protocol.sizes import MEDIUM_BYTES

_REMEMBERED_REPLIES = 16384
_REMEMBERED_BYTES = 256 << 20

Answer = Message | Coroutine[Any, Any, Message | None] | None
"""What a handler returns: the reply, a coroutine that gives the reply, or nothing."""

Handler = Callable[[str, Any], Answer]
Spawn = Callable[[Coroutine[Any, Any, Any]], asyncio.Task[Any]]
_CallId = tuple[str, int]  # the caller, and its number for the call


class _SentReply(NamedTuple):
    size: int
    lost: tuple[Message, Message] | None = None  # the call and its reply


class Responder:
    """Passes each call to its handler, and sends the reply."""

    def __init__(self, transport: Transport, shaper: Shaper, spawn: Spawn) -> None:
        self.handlers: dict[type, Handler] = {Probe: self._answer_probe, Cancel: self._cancel}
        self.ready = False  # until then a call with no handler is ignored, and its caller repeats it
        self.sent_bytes = 0  # of payloads, real
        self.on_withdrawn: Callable[[Message, Message, float], None] = lambda call, reply, share_sent: None
        self._transport, self._shaper, self._spawn = transport, shaper, spawn
        self._working: dict[_CallId, asyncio.Task[None]] = {}
        self._on_link: dict[_CallId, tuple[Message, Transmission]] = {}
        # Replies that their link lost, and those that are not small.
        self._replied: OrderedDict[_CallId, _SentReply] = OrderedDict()
        self._remembered_bytes = 0

    def handle(self, sender: str, number: int, message: Message) -> None:
        """Raises `MalformedError` for a message that this process cannot use."""
        handler = self.handlers.get(type(message))
        if handler is None:
            if self.ready:
                raise MalformedError(f"{self._transport.name} has no use for {type(message).__name__}")
            return
        answer = handler(sender, message)
        if isinstance(answer, Message):
            self._reply(sender, number, message, answer)
        elif answer is not None:
            task = self._spawn(self._reply_later(sender, number, message, answer))
            self._working[sender, number] = task
            task.add_done_callback(lambda _: answer.close())  # in case it is cancelled before it starts

    async def _reply_later(
        self, sender: str, number: int, call: Message, work: Coroutine[Any, Any, Message | None]
    ) -> None:
        try:
            reply = await work
        except MalformedError:
            self._transport.counters["malformed"] += 1
            return
        finally:
            self._working.pop((sender, number), None)
        if reply is not None:
            self._reply(sender, number, call, reply)

    def _reply(self, peer: str, number: int, call: Message, reply: Message) -> None:
        if not number:
            return
        size = len(reply.data) if isinstance(reply, Payload) else 0
        self.sent_bytes += size
        if self._shaper.active and self._shaper.impairs(peer):
            self._reply_over_link((peer, number), call, reply, size)
        else:
            self._transport.post(peer, (-number, reply), size)
            if size >= MEDIUM_BYTES:
                self._remember((peer, number), _SentReply(size))

    def _reply_over_link(self, key: _CallId, call: Message, reply: Message, size: int) -> None:
        left_link = False

        def done(arrived: bool) -> None:
            nonlocal left_link
            left_link = True
            self._on_link.pop(key, None)
            if not arrived or size >= MEDIUM_BYTES:
                self._remember(key, _SentReply(size, None if arrived else (call, reply)))

        devices = (call.provider, call.requester) if isinstance(call, AskDevice) else None
        sending = self._shaper.send(key[0], (-key[1], reply), size, devices, done)
        if not left_link:
            self._on_link[key] = call, sending

    def _remember(self, key: _CallId, sent: _SentReply) -> None:
        self._forget(key)
        self._replied[key] = sent
        self._remembered_bytes += sent.size if sent.lost else 0
        while (
            len(self._replied) > _REMEMBERED_REPLIES or self._remembered_bytes - sent.size > _REMEMBERED_BYTES
        ):
            self._forget(next(iter(self._replied)))

    def _forget(self, key: _CallId) -> None:
        if (sent := self._replied.pop(key, None)) and sent.lost:
            self._remembered_bytes -= sent.size

    def _answer_probe(self, sender: str, probe: Probe) -> None:
        key = sender, probe.call
        if key in self._working or key in self._on_link:
            return
        sent = self._replied.get(key, _SentReply(0))
        if sent.lost:
            # Handling the call again would turn a miss into a hit, where the miss has filled a cache.
            self._forget(key)
            self._reply(sender, probe.call, *sent.lost)
        else:
            # With the reply's size it takes the reply's connection, so it cannot overtake the reply.
            self._shaper.send(sender, (0, NoSuchCall(probe.call, probe.attempt)), sent.size)

    def _cancel(self, sender: str, cancel: Cancel) -> None:
        key = sender, cancel.call
        if key in self._working:
            self._working.pop(key).cancel()
        elif key in self._on_link and self._on_link[key][1].queue is not None:
            call, sending = self._on_link.pop(key)
            share_sent = sending.withdraw()
            self.sent_bytes -= round((1 - share_sent) * sending.size)
            self.on_withdrawn(call, sending.envelope[1], share_sent)
