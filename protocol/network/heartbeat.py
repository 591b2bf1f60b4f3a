"""Heartbeats between agents, and giving up the calls to those that the failure detector suspects."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from protocol.messages.agents import Ping, Pong
from protocol.names import LAUNCHER, role
from protocol.network.failure_detector import MISSED_BEATS, FailureDetector
from protocol.network.node import Node

Item = TypeVar("Item")

_PING, _PONG = (0, Ping()), (0, Pong())

# (observer, peer). The links between base stations are too many for heartbeats at all times.
_WATCHED_ROLES = {("core", "bs"), ("bs", "core"), ("pool", "bs"), ("pool", "pool")}


def _watches(observer: str, peer: str) -> bool:
    """Whether `peer` sends `observer` a heartbeat at all times.

    A pool watches itself too, as its own devices reach each other over D2D links.
    """
    return (role(observer), role(peer)) in _WATCHED_ROLES


class Heartbeat:
    """Keeps `suspects` current, and measures how long the agent's work waits for the processor."""

    def __init__(
        self, node: Node, interval: float, agents: Sequence[str], changed: Callable[[], None]
    ) -> None:
        self._node, self._interval, self._changed = node, interval, changed
        self._loop = asyncio.get_running_loop()
        self._detector = FailureDetector(interval, node.shaper.usual_round_trip)
        self.suspects = self._detector.suspects
        self._watched = {peer for peer in agents if _watches(node.name, peer)}
        self._watchers = [peer for peer in agents if _watches(peer, node.name)]
        self._last_heard: dict[str, float] = {}
        node.listen(self._heard)

    def start(self) -> None:
        self._loop.call_later(self._interval, self._beat, self._node.now() + self._interval)

    def paced(self, items: Iterable[Item]) -> Iterator[Item]:
        """Go through many items in one turn of the event loop, and send heartbeats meanwhile."""
        node = self._node
        due = node.now() + self._interval
        for item in items:
            yield item
            if node.now() > due:
                due = node.now() + self._interval
                for peer in sorted({*self._watchers, *self._last_heard}):
                    node.shaper.send(peer, _PONG)
                node.transport.flush()

    def _beat(self, due: float) -> None:
        node, now = self._node, self._node.now()
        lag = now - min(due, node.transport.behind_since or due)
        for peer in self._watchers:
            node.shaper.send(peer, _PONG)
        # Any other peer is pinged while it owes a reply or is suspected.
        pinged = (node.caller.awaited() | self.suspects).difference(self._watched, (LAUNCHER,))
        for peer in sorted(pinged):
            node.shaper.send(peer, _PING)
        # The time of a pause is no sign of a busy machine, so peers get no more time for it.
        lag = min(lag, max(0.0, now - node.shaper.paused_until))
        for peer in sorted(self._detector.beat(self._watched | pinged, lag)):
            # A peer's beats fall anywhere between ours, and its silence counts from the last of them.
            silent_enough = self._last_heard.get(peer, 0.0) + (MISSED_BEATS + 1) * self._interval
            self._loop.call_at(min(silent_enough, now + self._interval), self._suspect, peer)
        for peer in sorted(self.suspects):
            node.caller.abandon(peer)
        self.start()

    def _suspect(self, peer: str) -> None:
        if self._detector.suspect(peer):
            self._changed()
            self._node.caller.abandon(peer)

    def _heard(self, peer: str) -> None:
        self._last_heard[peer] = self._node.now()
        if self._detector.heard(peer):
            self._changed()
