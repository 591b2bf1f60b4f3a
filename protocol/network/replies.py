"""The callee's side of a call: handling it once, and replying unless the caller has given up."""

import asyncio
import math
from collections import OrderedDict
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, NamedTuple

from msgspec.structs import replace

from protocol.errors import MalformedError
from protocol.messages.agents import AskPackets, Cancel, Message, NoSuchCall, Payload, Probe, Sending, Working
from protocol.messages.spans import Span
from protocol.network.shaper import Shaper
from protocol.network.transmission import Transmission
from protocol.network.transport import Transport
from protocol.sizes import MEDIUM_BYTES

_REMEMBERED_REPLIES = 16384  # large ones, so that the answer to a probe can go behind them
# In nominal bytes, so that `payload_scale` changes no message. The rest is room for padding.
_LARGE_REPLY = MEDIUM_BYTES // 2

BEATEN = "beaten"
"""The argument of the `CancelledError` that ends a handler, if another source has been quicker."""


class Forwarded(NamedTuple):
    """A reply whose bytes have gone ahead of it, by `Shaper.send_ahead`."""

    reply: Message


Work = Coroutine[Any, Any, Message | Forwarded | None]
Answer = Message | Work | None
"""What a handler returns: the reply, a coroutine that gives the reply, or nothing."""

Handler = Callable[[str, Any], Answer]
Spawn = Callable[[Coroutine[Any, Any, Any]], asyncio.Task[Any]]
_CallId = tuple[str, int]  # the caller, and its number for the call


class Responder:
    """Passes each call to its handler, and sends the reply."""

    def __init__(self, transport: Transport, shaper: Shaper, spawn: Spawn) -> None:
        self.handlers: dict[type, Handler] = {Probe: self._answer_probe, Cancel: self._cancel}
        self.ready = False  # until then a call with no handler is ignored, and its caller repeats it
        # Told of a reply that is stopped because another source has been quicker, and of the share sent.
        self.on_beaten: Callable[[Message, Message, float], None] = lambda call, reply, share_sent: None
        self._transport, self._shaper, self._spawn = transport, shaper, spawn
        self._now = asyncio.get_running_loop().time
        self._working: dict[_CallId, asyncio.Task[None]] = {}
        self._on_link: dict[_CallId, Transmission] = {}
        self._beaten: set[_CallId] = set()  # those of them that are being withdrawn for that reason
        self._given_up: dict[str, int] = {}  # as each caller last said
        self._large_replies: OrderedDict[_CallId, int] = OrderedDict()  # the real sizes of the latest

    def handle(self, sender: str, number: int, message: Message) -> None:
        """Raises `MalformedError` for a message that this process cannot use."""
        handler = self.handlers.get(type(message))
        if handler is None:
            if self.ready:
                raise MalformedError(f"{self._transport.name} has no use for {type(message).__name__}")
            return
        if (given_up := getattr(message, "given_up", 0)) and given_up != self._given_up.get(sender):
            self._given_up[sender] = given_up
            self.cancel_calls(sender, given_up)
        answer = handler(sender, message)
        if isinstance(answer, Message):
            self._reply(sender, number, message, answer)
        elif answer is not None:
            task = self._spawn(self._reply_later(sender, number, message, answer, self._now()))
            self._working[sender, number] = task
            task.add_done_callback(lambda _: answer.close())  # in case it is cancelled before it starts

    def cancel_calls(self, sender: str, up_to: float = math.inf) -> None:
        for caller, number in [*self._working, *self._on_link]:
            if caller == sender and number <= up_to:
                self._cancel(sender, Cancel(number))

    async def _reply_later(self, sender: str, number: int, call: Message, work: Work, came: float) -> None:
        try:
            reply = await work
        except MalformedError:
            self._transport.counters["malformed"] += 1
            return
        finally:
            self._working.pop((sender, number), None)
        if isinstance(reply, Forwarded):
            self._reply(sender, number, call, reply.reply, came, forwarded=True)
        elif reply is not None:
            self._reply(sender, number, call, reply, came)

    def _reply(
        self,
        peer: str,
        number: int,
        call: Message,
        reply: Message,
        came: float | None = None,
        forwarded: bool = False,
    ) -> None:
        """`came` is when the call did, if that was not just now."""
        if not number:
            return
        if (spans := getattr(call, "spans", None)) is not None:
            # The caller fills in the length of the span between the call's and the reply's.
            handling = Span("processing", 0.0, self._transport.name, peer, "call")
            reply = replace(reply, spans=(*spans, handling, *(getattr(reply, "spans", None) or ())))
        size = nominal = 0
        if isinstance(reply, Payload):
            size, nominal = len(reply.data), self._shaper.nominal_bytes(call, reply)
        if sending := self._shaper.send(
            peer, (-number, reply), size, 0 if forwarded else nominal, call, came
        ):
            self._on_link[peer, number] = sending
            sending.done = partial(self._left_link, (peer, number), call, nominal)
            if nominal and type(call) is AskPackets and call.forward and call.is_met_by(reply):
                sending.on_resume = lambda left: self._shaper.send(peer, (0, Sending(number, left)))
                sending.on_resume(1.0)
        elif nominal >= _LARGE_REPLY:
            self._remember((peer, number), size)

    def _left_link(self, key: _CallId, call: Message, nominal: int, sending: Transmission) -> None:
        self._on_link.pop(key, None)
        if key in self._beaten and sending.envelope:
            self._beaten.remove(key)
            self.on_beaten(call, sending.envelope[1], 1 - sending.unsent / sending.nominal)
        elif nominal >= _LARGE_REPLY and not sending.unsent:
            self._remember(key, sending.size)

    def _remember(self, key: _CallId, size: int) -> None:
        self._large_replies[key] = size
        if len(self._large_replies) > _REMEMBERED_REPLIES:
            self._large_replies.popitem(last=False)

    def _answer_probe(self, sender: str, probe: Probe) -> None:
        key = sender, probe.call
        under_way = key in self._working or key in self._on_link
        # A large reply may still be passing through its connection.
        if under_way or key in self._large_replies:
            self._shaper.send(sender, (0, Working(probe.call)))
        if not under_way:
            size = self._large_replies.get(key, 0)
            self._shaper.send(sender, (0, NoSuchCall(probe.call, probe.attempt)), size)

    def _cancel(self, sender: str, cancel: Cancel) -> None:
        key = sender, cancel.call
        if key in self._working:
            self._working.pop(key).cancel(BEATEN if cancel.beaten else None)
        elif sending := self._on_link.get(key):
            if cancel.beaten and sending.nominal:
                self._beaten.add(key)
            self._shaper.withdraw(sending)
