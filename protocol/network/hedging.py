"""Hedged calls: noticing that a source is late, and limiting how often a second one is asked."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from protocol.coding.catalog import Catalog
from protocol.messages.agents import AskStation, Delivery, Echo, Message, Payload, Refusal
from protocol.names import role
from protocol.network.calls import Call, Callback
from protocol.network.latency_model import LatencyModel
from protocol.network.node import Node

# A few tokens let an agent hedge from the start. The most bound the burst of hedges when a source dies.
_FIRST_TOKENS, _MOST_TOKENS = 10.0, 100.0
_TOKENS_FOR_A_TIMELY_REPLY = 0.1  # so in the long run hedges add at most a tenth to the calls
_DEFEATS_OF_A_SLOW_SOURCE = 3  # in a row; one or two may be lost messages
_ECHO_SECONDS = 1.0  # between empty calls to a slow source, which is shunned up to this much too long
_RECHECK_SHARE = 0.25  # of a late call's age, after which a hedge that was not allowed is considered again


@dataclass(slots=True, eq=False)
class _Watch:
    """What is known of the lateness of one call."""

    call: Call
    started: float
    timer: asyncio.TimerHandle | None = None
    late: bool = False
    hedged: bool = False  # another source has been asked


@dataclass(slots=True)
class _Source:
    """What is known of one source at the moment."""

    late_calls: set[_Watch] = field(default_factory=set)
    defeats: int = 0  # calls in a row that a hedge has beaten


class Hedger:
    """One agent's knowledge of how quickly its sources answer, and its budget of hedges.

    Devices and base stations hedge alike. They make each call as usual and have it watched. If it is late,
    they go on to their next source as if it had failed, but keep it open. The first answer cancels the rest.

    These rules keep hedges from feeding an overload:

    - A hedge costs a token, and ten timely replies from sources that are not congested earn one.
    - Nothing is hedged while half of the other sources are congested.
    - A refusal for overload takes all tokens.
    - One base station is hedged at a time, since an overload at first looks like several that are late.
    """

    def __init__(self, node: Node, catalog: Catalog, enabled: bool) -> None:
        self.enabled = enabled  # otherwise no call is ever late
        self.slow: set[str] = set()  # sources that keep being late, which are asked last
        self._node, self._catalog = node, catalog
        self._loop = asyncio.get_running_loop()
        self._models: defaultdict[str, LatencyModel] = defaultdict(LatencyModel)  # by the source's role
        self._sources: dict[str, _Source] = {}
        self._watches: dict[int, _Watch] = {}  # by the number of the call
        self._tokens = _FIRST_TOKENS
        node.responder.on_beaten = self._count_unused

    def forget_latencies(self) -> None:
        self._models.clear()

    def is_congested(self, peer: str) -> bool:
        """Whether a call to `peer` is late at this moment, or its latest replies seem to have queued."""
        source = self._sources.get(peer)
        return bool(source and source.late_calls) or self._models[role(peer)].is_queueing(
            peer, self._node.now()
        )

    def late_after(self, peer: str, size: int) -> float:
        """The seconds after which a reply of `size` nominal bytes is late."""
        return self._models[role(peer)].late_after(size)

    def watch(self, call: Call, size: int, hedge: Callable[[], bool]) -> None:
        """Watch a call that has just been made, for a reply of `size` nominal bytes.

        If the reply is late and the rules allow, `hedge` is called. It says whether it turns to another
        source. A call with no deadline is never late, since no user waits for it.
        """
        if not self.enabled or call.until == math.inf:
            return
        if call.peer not in self._sources:
            self._sources[call.peer] = _Source()
        watch = self._watches[call.number] = _Watch(call, call.started)
        call.done = partial(self._answered, call.number, size, call.done)
        if (allowed := self.late_after(call.peer, size)) < math.inf:
            watch.timer = self._loop.call_later(allowed, self._late, watch, hedge)

    def cancel(self, call: Call, beaten: bool) -> None:
        """Give up any call. `beaten`: because another source has answered first."""
        if call.number not in self._watches:
            self._node.caller.cancel(call)
            return
        watch, source = self._stop_watching(call.number), self._sources[call.peer]
        if beaten:
            call.late = partial(self._count_unused, call.message)
        self._node.caller.cancel(call, beaten)
        if beaten and watch.hedged:
            source.defeats += 1
            if source.defeats >= _DEFEATS_OF_A_SLOW_SOURCE and call.peer not in self.slow:
                self.slow.add(call.peer)
                self._node.spawn(self._await_recovery(call.peer))

    def count_extra(self, nominal_bytes: float) -> None:
        if self.enabled:
            self._node.counters["hedge_extra_bytes"] += round(nominal_bytes)

    def _answered(self, number: int, size: int, done: Callback, reply: Message | None) -> None:
        watch, now = self._stop_watching(number), self._node.now()
        peer = watch.call.peer
        refused = reply.reason if isinstance(reply, Refusal) else None
        if refused == "overload":
            self._tokens = 0.0
        elif reply is not None and refused != "out of range":  # when a contact ends says nothing of a link
            size = size if isinstance(reply, Payload) else 0
            self._models[role(peer)].observe(peer, size, now - watch.started, now)
            self._sources[peer].defeats = 0
            if not watch.late and not self.is_congested(peer):
                self._tokens = min(_MOST_TOKENS, self._tokens + _TOKENS_FOR_A_TIMELY_REPLY)
        done(reply)

    def _stop_watching(self, number: int) -> _Watch:
        watch = self._watches.pop(number)
        if watch.timer:
            watch.timer.cancel()
        self._sources[watch.call.peer].late_calls.discard(watch)
        return watch

    def _late(self, watch: _Watch, hedge: Callable[[], bool]) -> None:
        watch.late = True
        self._sources[watch.call.peer].late_calls.add(watch)
        if self._tokens >= 1 and self._others_have_room(watch.call.peer) and hedge():
            watch.hedged = True
            self._tokens -= 1
        else:
            age = self._node.now() - watch.started
            watch.timer = self._loop.call_later(_RECHECK_SHARE * age, self._late, watch, hedge)

    def _others_have_room(self, peer: str) -> bool:
        # A hedge goes to a base station or the origin, so devices do not count among the others.
        others = [other for other in self._sources if other != peer and role(other) != "pool"]
        if any(watch.hedged for other in others for watch in self._sources[other].late_calls):
            return False
        return 2 * sum(map(self.is_congested, others)) < max(len(others), 1)

    async def _await_recovery(self, peer: str) -> None:
        """Try a slow source with empty calls, so that no user's request has to."""
        while True:
            started, allowed = self._node.now(), self.late_after(peer, 0)
            if await self._node.ask(peer, Echo(), allowed) and self._node.now() - started <= allowed:
                self.slow.remove(peer)
                return
            await asyncio.sleep(_ECHO_SECONDS)

    def _count_unused(self, call: Message, reply: Message, sent: float = 1.0) -> None:
        """Count what crossed any link for a reply that is not used, of which the share `sent` was sent."""
        if isinstance(reply, Payload):
            self.count_extra(sent * self._node.shaper.nominal_bytes(call, reply))
        if isinstance(call, AskStation) and isinstance(reply, Delivery):  # the station had to gather it
            self.count_extra(
                self._catalog.size[call.content] - self._catalog.nominal(call.content, reply.own)
            )
