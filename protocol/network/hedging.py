"""Hedged calls: noticing that a source is late, and limiting how often a second one is asked."""

import asyncio
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from protocol.coding.catalog import Catalog
from protocol.messages.agents import (
    AskDevice,
    AskPackets,
    AskStation,
    Delivery,
    Echo,
    Message,
    Packets,
    Payload,
    from_bits,
)
from protocol.names import role
from protocol.network.calls import Callback
from protocol.network.latency_model import LatencyModel
from protocol.network.node import Node

_FIRST_TOKENS, _MOST_TOKENS = 10.0, 100.0
_TOKENS_FOR_A_TIMELY_REPLY = 0.1
_DEFEATS_OF_A_SLOW_SOURCE = 3
_ECHO_SECONDS = 1.0


@dataclass(slots=True, eq=False)
class WatchedCall:
    """A call whose lateness is being watched."""

    peer: str
    message: Message
    started: float
    allowed: float  # the seconds after which it is late
    number: int = 0
    timer: asyncio.TimerHandle | None = None
    hedged: bool = False  # it was late, and another source has been asked


class Hedger:
    """One agent's knowledge of how quickly its sources answer, and its budget of hedges.

    A hedge costs a token, and ten timely replies earn one. Under overload few replies are timely, so
    hedging stops before it can add to the load.
    """

    def __init__(self, node: Node, catalog: Catalog) -> None:
        self.slow: set[str] = set()  # sources that keep being late, which are asked last
        self._node, self._catalog = node, catalog
        self._loop = asyncio.get_running_loop()
        self._models: defaultdict[str, LatencyModel] = defaultdict(LatencyModel)  # by the source's role
        self._defeats: Counter[str] = Counter()
        self._tokens = _FIRST_TOKENS
        node.responder.on_withheld = partial(self._count_unused, sent=False)

    def forget_latencies(self) -> None:
        self._models.clear()

    def call(
        self,
        peer: str,
        message: Message,
        size: int,
        until: float,
        done: Callback,
        hedge: Callable[[WatchedCall], bool],
    ) -> WatchedCall:
        """As `Caller.call`, for a reply of `size` nominal bytes.

        If the reply is late and the budget allows, `hedge` is called. It says whether it turns to
        another source.
        """
        call = WatchedCall(peer, message, self._node.now(), self._models[role(peer)].late_after(size))
        call.number = self._node.call(peer, message, partial(self._answered, call, size, done), until)
        if call.allowed < math.inf:
            call.timer = self._loop.call_later(call.allowed, self._late, call, hedge)
        return call

    def cancel(self, call: WatchedCall) -> None:
        """Give up a call because another source has answered first."""
        if call.timer:
            call.timer.cancel()
        self._node.caller.cancel(call.number, partial(self._count_unused, call.message, sent=True))
        if call.hedged:
            self._defeats[call.peer] += 1
            if self._defeats[call.peer] >= _DEFEATS_OF_A_SLOW_SOURCE and call.peer not in self.slow:
                self.slow.add(call.peer)
                self._node.spawn(self._await_recovery(call.peer))

    def count_extra(self, nominal_bytes: int) -> None:
        self._node.counters["hedge_extra_bytes"] += nominal_bytes

    def _answered(self, call: WatchedCall, size: int, done: Callback, reply: Message | None) -> None:
        if call.timer:
            call.timer.cancel()
        if reply is not None:
            seconds = self._node.now() - call.started
            self._models[role(call.peer)].observe(size if isinstance(reply, Payload) else 0, seconds)
            self._defeats[call.peer] = 0
            if seconds <= call.allowed:
                self._tokens = min(_MOST_TOKENS, self._tokens + _TOKENS_FOR_A_TIMELY_REPLY)
        done(reply)

    def _late(self, call: WatchedCall, hedge: Callable[[WatchedCall], bool]) -> None:
        if self._tokens >= 1 and hedge(call):
            call.hedged = True
            self._tokens -= 1

    async def _await_recovery(self, peer: str) -> None:
        """Try a slow source with empty calls, so that no user's request has to."""
        while peer in self.slow:
            await asyncio.sleep(_ECHO_SECONDS)
            started, allowed = self._node.now(), self._models[role(peer)].late_after(0)
            if await self._node.ask(peer, Echo(), allowed) and self._node.now() - started <= allowed:
                self.slow.remove(peer)

    def _count_unused(self, call: Message, reply: Message, sent: bool) -> None:
        """Count what crossed any link for a reply that is not used. `sent`: the reply itself crossed one."""
        catalog = self._catalog
        if isinstance(call, AskPackets) and isinstance(reply, Packets):
            self.count_extra(sent * catalog.nominal(call.content, from_bits(reply.packets).bit_count()))
        elif isinstance(call, AskDevice) and isinstance(reply, Delivery):
            self.count_extra(sent * catalog.size[call.content])
        elif isinstance(call, AskStation) and isinstance(reply, Delivery):
            gathered = catalog.size[call.content] - catalog.nominal(call.content, reply.own)
            self.count_extra(sent * catalog.size[call.content] + gathered)
