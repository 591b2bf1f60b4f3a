"""Hedged calls: noticing that a source is late, and limiting how often a second one is asked."""

import asyncio
import math
from collections import defaultdict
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
    late: bool = False
    hedged: bool = False  # another source has been asked


@dataclass(slots=True)
class _Source:
    """What is known of one source at the moment."""

    late_calls: int = 0
    hedged_calls: int = 0
    defeats: int = 0  # calls in a row that a hedge has beaten


class Hedger:
    """One agent's knowledge of how quickly its sources answer, and its budget of hedges.

    These rules keep hedges from feeding an overload:

    - A hedge costs a token, and ten timely replies from sources that are not congested earn one.
    - Nothing is hedged while half of the other sources are congested.
    - One base station is hedged at a time, since an overload at first looks like several that are late.
    """

    def __init__(self, node: Node, catalog: Catalog) -> None:
        self.slow: set[str] = set()  # sources that keep being late, which are asked last
        self._node, self._catalog = node, catalog
        self._loop = asyncio.get_running_loop()
        self._models: defaultdict[str, LatencyModel] = defaultdict(LatencyModel)  # by the source's role
        self._sources: dict[str, _Source] = {}
        self._tokens = _FIRST_TOKENS
        node.responder.on_withdrawn = self._count_unused

    def forget_latencies(self) -> None:
        self._models.clear()

    def is_congested(self, peer: str) -> bool:
        """Whether a call to `peer` is late at this moment, or its latest replies seem to have queued."""
        source = self._sources.get(peer)
        return bool(source and source.late_calls) or self._models[role(peer)].is_queueing(
            peer, self._node.now()
        )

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

        If the reply is late and the rules allow, `hedge` is called. It says whether it turns to
        another source.
        """
        if peer not in self._sources:
            self._sources[peer] = _Source()
        call = WatchedCall(peer, message, self._node.now(), self._models[role(peer)].late_after(size))
        call.number = self._node.call(peer, message, partial(self._answered, call, size, done), until)
        if call.allowed < math.inf:
            call.timer = self._loop.call_later(call.allowed, self._late, call, hedge)
        return call

    def cancel(self, call: WatchedCall) -> None:
        """Give up a call because another source has answered first."""
        source = self._stop_watching(call)
        self._node.caller.cancel(call.number, partial(self._count_unused, call.message))
        source.defeats += call.hedged
        if call.hedged and source.defeats >= _DEFEATS_OF_A_SLOW_SOURCE and call.peer not in self.slow:
            self.slow.add(call.peer)
            self._node.spawn(self._await_recovery(call.peer))

    def count_extra(self, nominal_bytes: float) -> None:
        self._node.counters["hedge_extra_bytes"] += round(nominal_bytes)

    def _answered(self, call: WatchedCall, size: int, done: Callback, reply: Message | None) -> None:
        source, now = self._stop_watching(call), self._node.now()
        if reply is not None:
            size = size if isinstance(reply, Payload) else 0
            self._models[role(call.peer)].observe(call.peer, size, now - call.started, now)
            source.defeats = 0
            if not call.late and not self.is_congested(call.peer):
                self._tokens = min(_MOST_TOKENS, self._tokens + _TOKENS_FOR_A_TIMELY_REPLY)
        done(reply)

    def _stop_watching(self, call: WatchedCall) -> _Source:
        if call.timer:
            call.timer.cancel()
        source = self._sources[call.peer]
        source.late_calls -= call.late
        source.hedged_calls -= call.hedged
        return source

    def _late(self, call: WatchedCall, hedge: Callable[[WatchedCall], bool]) -> None:
        source, waited = self._sources[call.peer], self._node.now() - call.started
        source.late_calls += not call.late
        call.late = True
        if self._tokens >= 1 and self._others_have_room(call.peer):
            # The call counts as hedged already, since `hedge` may cancel it.
            call.hedged, source.hedged_calls = True, source.hedged_calls + 1
            if hedge(call):
                self._tokens -= 1
                return
            call.hedged, source.hedged_calls = False, source.hedged_calls - 1
        call.timer = self._loop.call_later(waited / 4, self._late, call, hedge)

    def _others_have_room(self, peer: str) -> bool:
        # A hedge goes to a base station or the origin, so devices do not count among the others.
        others = [other for other in self._sources if other != peer and role(other) != "pool"]
        if any(self._sources[other].hedged_calls for other in others):
            return False
        return 2 * sum(map(self.is_congested, others)) < max(len(others), 1)

    async def _await_recovery(self, peer: str) -> None:
        """Try a slow source with empty calls, so that no user's request has to."""
        while True:
            started, allowed = self._node.now(), self._models[role(peer)].late_after(0)
            if await self._node.ask(peer, Echo(), allowed) and self._node.now() - started <= allowed:
                self.slow.remove(peer)
                return
            await asyncio.sleep(_ECHO_SECONDS)

    def _count_unused(self, call: Message, reply: Message, sent: float = 1.0) -> None:
        """Count what crossed any link for a reply that is not used, of which the share `sent` was sent."""
        catalog = self._catalog
        if isinstance(call, AskPackets) and isinstance(reply, Packets):
            self.count_extra(sent * catalog.nominal(call.content, from_bits(reply.packets).bit_count()))
        elif isinstance(call, AskDevice) and isinstance(reply, Delivery):
            self.count_extra(sent * catalog.size[call.content])
        elif isinstance(call, AskStation) and isinstance(reply, Delivery):
            gathered = catalog.size[call.content] - catalog.nominal(call.content, reply.own)
            self.count_extra(sent * catalog.size[call.content] + gathered)
