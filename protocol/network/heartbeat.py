"""Pinging an agent's peers, and giving up the calls to those that the failure detector suspects."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from protocol.messages.agents import Ping, Pong
from protocol.names import LAUNCHER
from protocol.network.failure_detector import FailureDetector
from protocol.network.node import Node

Item = TypeVar("Item")


class Heartbeat:
    """Keeps `suspects` current, and measures how long the agent's work waits for the processor."""

    def __init__(
        self, node: Node, interval: float, neighbors: Iterable[str], changed: Callable[[], None]
    ) -> None:
        """`neighbors` are pinged at all times, and any other peer only while it owes a reply."""
        self._node, self._interval, self._changed = node, interval, changed
        self._detector = FailureDetector(interval, node.shaper.normal_round_trip)
        self.suspects = self._detector.suspects
        self.lag = 0.0  # the longest wait for the processor since the agent last reported it
        self._neighbors = set(neighbors)
        self._heard_from: set[str] = set()
        node.listen(self._heard)

    async def run(self) -> None:
        node = self._node
        while True:
            due = node.now() + self._interval
            await asyncio.sleep(self._interval)
            lag = node.now() - min(due, node.transport.behind_since or due)
            self.note_lag(lag)
            watched = sorted(
                (self._neighbors | node.caller.awaited() | self.suspects) - {LAUNCHER, node.name}
            )
            for peer in watched:
                node.send(peer, Ping())
            if self._detector.beat(watched, lag):
                self._changed()
            for peer in sorted(self.suspects):
                node.caller.abandon(peer)

    def note_lag(self, seconds: float) -> None:
        self.lag = max(self.lag, seconds)

    def paced(self, items: Iterable[Item]) -> Iterator[Item]:
        """Go through many items in one turn of the event loop, and send heartbeats meanwhile."""
        node = self._node
        due = node.now() + self._interval
        for item in items:
            yield item
            if node.now() > due:
                due = node.now() + self._interval
                for peer in sorted(self._heard_from - {node.name}):
                    node.send(peer, Pong())
                node.transport.flush()

    def _heard(self, peer: str) -> None:
        self._heard_from.add(peer)
        if self._detector.heard(peer):
            self._changed()
