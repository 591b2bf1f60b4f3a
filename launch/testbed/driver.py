"""Handing the workload's requests to the pools, on a schedule or as fast as they end."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from time import monotonic

import numpy as np

from launch.testbed.accounting.ledger import Ledger
from protocol.messages.control import Issue, RequestBatch
from protocol.names import pool_name
from protocol.network.node import Node
from protocol.outcome import Outcome
from protocol.waiting import wait_until

# Pools get requests this early and start them on time themselves, so the launcher adds no latency.
_LOOKAHEAD = 0.3
_STEP_SECONDS = 0.05
_MAX_OUTSTANDING = 50_000
_MAX_BATCH = 4096
_BACKLOG = 32  # windows handed out ahead, where the order of requests cannot matter


class Driver:
    def __init__(
        self, node: Node, ledger: Ledger, pools: int, usable: Callable[[int], bool], warmup: bool
    ) -> None:
        self.start = monotonic()  # of the run's clock
        self.behind = False
        self._node, self._ledger, self._pools, self._usable, self._warmup = (
            node,
            ledger,
            pools,
            usable,
            warmup,
        )

    def now(self) -> float:
        return monotonic() - self.start

    async def open_loop(self, rate: float, epochs: Sequence[int], reach: Callable[[int], object]) -> None:
        ledger, upcoming = self._ledger, list(reversed(epochs))
        ledger.scheduled = True
        while ledger.issued < len(ledger.requests) or ledger.early:
            due = min(len(ledger.requests), int((self.now() + _LOOKAHEAD) * rate) + 1)
            until = min(due, ledger.ended + _MAX_OUTSTANDING, ledger.issued + _MAX_BATCH)
            self.behind = ledger.issued < min(len(ledger.requests), (self.now() - _STEP_SECONDS) * rate)
            if until > ledger.issued:
                self._issue(until, rate, window=0)
            ledger.early = max(0, ledger.issued - int(self.now() * rate) - 1)
            while upcoming and upcoming[-1] <= self.now() * rate:
                reach(upcoming.pop())
            await asyncio.sleep(0 if until < due and ledger.outstanding < _MAX_OUTSTANDING else _STEP_SECONDS)
        self.behind = False
        await self._fewer_than(1)

    async def closed_loop(
        self,
        window: int,
        in_order: bool,
        epochs: Sequence[int],
        reach: Callable[[int], Awaitable[None]],
        ready: Callable[[], Awaitable[None]],
    ) -> None:
        """`in_order` keeps all pools within one window of each other, for caches that learn as they go."""
        ledger = self._ledger
        most, own_window = (window, window) if in_order else (window * _BACKLOG, -(-window // self._pools))
        for stop in (*epochs, len(ledger.requests)):
            while ledger.issued < stop:
                await self._fewer_than(most // 2 + 1)
                await ready()
                self._issue(min(stop, ledger.ended + most), None, own_window)
                await asyncio.sleep(0)
            await self._fewer_than(1)
            if stop < len(ledger.requests):
                await reach(stop)  # the workload's time stands still while the core plans

    async def _fewer_than(self, count: int) -> None:
        await wait_until(self._ledger.changed, lambda: self._ledger.outstanding < count)

    def _issue(self, until: int, rate: float | None, window: int) -> None:
        ledger, requests, now = self._ledger, self._ledger.requests, self.now()
        rows, numbers = slice(ledger.issued, until), np.arange(ledger.issued, until)
        ledger.served.time[rows] = numbers / rate if rate else now
        ledger.served.station[rows] = requests.station[rows]
        ledger.issued = until
        peer_count = np.diff(requests.peer_start[rows.start : until + 1])
        peers = requests.peers[requests.peer_start[rows.start] : requests.peer_start[until]]
        own = (requests.time[rows], requests.user[rows], requests.content[rows], requests.station[rows])
        wishes = RequestBatch.of(numbers, ledger.served.time[rows], *own, peer_count)
        pool_of = wishes.device % self._pools
        for pool in np.unique(pool_of).tolist():
            if self._usable(pool):
                mine = pool_of == pool
                issue = Issue(
                    now, wishes.take(mine), peers[np.repeat(mine, peer_count)], window, self._warmup
                )
                self._node.send(pool_name(pool), issue)
            else:
                ledger.give_up(Outcome.DEVICE_DOWN, pool)
        self._node.endpoint.flush()
