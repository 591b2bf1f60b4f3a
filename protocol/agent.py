"""What the core, a base station and a pool have in common: heartbeats, and telling the launcher."""

import asyncio
import os
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from time import monotonic
from typing import Any, TypeVar

from protocol.coding.catalog import Catalog
from protocol.errors import MalformedError
from protocol.messages.agents import Done, Ping, Pong
from protocol.messages.control import AskStatus, Conditions, Inspect, Lists, Status, World
from protocol.names import LAUNCHER
from protocol.network.failure_detector import FailureDetector
from protocol.network.node import Node

_STATUS_SECONDS = 0.25

Item = TypeVar("Item")


class Agent(ABC):
    def __init__(self, node: Node, world: World, neighbors: Iterable[str]) -> None:
        """`neighbors` get heartbeats at all times; any other peer only while it owes a reply."""
        self.node = node
        self.world = world
        self.catalog = Catalog(world.size, world.network.packet_size, world.payload_scale)
        self.life = secrets.randbits(62) + 1
        self.liveness = FailureDetector(world.heartbeat, node.shaper.normal_round_trip)
        self.lag = 0.0
        self._neighbors = set(neighbors) - {node.name}
        self._heard_from: set[str] = set()
        node.shaper.configure(world.seed, world.payload_scale, world.deadline)
        node.on_heard = self._heard
        node.on(Conditions, self._reshape)
        node.on(AskStatus, lambda sender, message: self._status())
        node.on(Inspect, lambda sender, message: self.lists())

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """The fields of `Status` that only this kind of agent knows."""

    @abstractmethod
    def lists(self) -> Lists:
        """Every row of its Sec. II-F lists."""

    async def run(self) -> None:
        await asyncio.gather(self._beat(), self._report())

    def tell_status(self) -> None:
        self.node.send(LAUNCHER, self._status())

    def paced(self, items: Iterable[Item]) -> Iterator[Item]:
        """Go through many items in one turn of the loop, and give signs of life meanwhile."""
        due = monotonic() + self.world.heartbeat
        for item in items:
            yield item
            if monotonic() > due:
                due = monotonic() + self.world.heartbeat
                for peer in self._heard_from - {self.node.name}:
                    self.node.send(peer, Pong())
                self.node.endpoint.flush()

    def check_content(self, content: int) -> int:
        if content >= len(self.catalog):
            raise MalformedError(f"there is no content {content}")
        return content

    def _status(self) -> Status:
        lag, self.lag = self.lag, 0.0
        self.node.counters["sent_bytes"] = round(self.node.sent_bytes / self.world.payload_scale)
        suspects = tuple(sorted(self.liveness.suspects))
        return Status(os.getpid(), dict(self.node.counters), suspects, lag, **self.state())

    def _reshape(self, sender: str, conditions: Conditions) -> Done:
        self.node.shaper.reshape(conditions.links, conditions.faults)
        return Done()

    def _heard(self, peer: str) -> None:
        self._heard_from.add(peer)
        if self.liveness.heard(peer):
            self.tell_status()

    async def _beat(self) -> None:
        node, interval = self.node, self.world.heartbeat
        while True:
            due = monotonic() + interval
            await asyncio.sleep(interval)
            lag = monotonic() - min(due, node.endpoint.behind_since or due)
            self.lag = max(self.lag, lag)
            watched = (self._neighbors | node.awaited() | self.liveness.suspects) - {LAUNCHER, node.name}
            for peer in watched:
                node.send(peer, Ping())
            if self.liveness.beat(watched, lag):
                self.tell_status()
            for peer in list(self.liveness.suspects):
                node.abandon(peer)

    async def _report(self) -> None:
        while True:
            self.tell_status()
            await asyncio.sleep(_STATUS_SECONDS)
