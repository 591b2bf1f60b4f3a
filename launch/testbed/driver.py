"""Handing the workload's requests to the pools, on a schedule or as fast as they end."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

import numpy as np

from launch.testbed.accounting.ledger import Ledger
from protocol.messages.control import Issue, RequestBatch
from protocol.names import pool_name
from protocol.network.node import Node
from protocol.outcome import Outcome
from protocol.tables import FloatArray
from protocol.waiting import wait_until

# Pools get requests this early and start them on time themselves, so the launcher adds no latency.
_LOOKAHEAD = 0.3
_STEP_SECONDS = 0.05
_MAX_OUTSTANDING = 50_000
_MAX_BATCH = 4096
_BACKLOG = 32  # windows handed out ahead, where the order of requests cannot matter


class Driver:
    """Issues the requests of one ledger, and returns when all have ended."""

    def __init__(
        self,
        node: Node,
        ledger: Ledger,
        pools: int,
        usable: Callable[[int], bool],
        clock: Callable[[], float],
        warmup: bool,
    ) -> None:
        """`usable` says whether a pool is there to take requests, and `clock` gives the run's time."""
        self.behind = False  # the launcher itself is late
        self._node, self._ledger, self._pools = node, ledger, pools
        self._usable, self._clock, self._warmup = usable, clock, warmup

    async def open_loop(
        self, due: FloatArray, epochs: Sequence[int], begin_epoch: Callable[[int], object]
    ) -> None:
        """Have each request start when it is `due`, however the earlier ones fare."""
        ledger, upcoming = self._ledger, list(reversed(epochs))
        ledger.scheduled = True
        while ledger.issued < len(due) or ledger.early or upcoming:
            now = self._clock()
            overdue, started, soon = due.searchsorted(
                (now - _STEP_SECONDS, now, now + _LOOKAHEAD), "right"
            ).tolist()
            until = min(soon, ledger.ended + _MAX_OUTSTANDING, ledger.issued + _MAX_BATCH)
            self.behind = ledger.issued < overdue
            if until > ledger.issued:
                self._issue(until, due, window=0)
            ledger.early = max(0, ledger.issued - started)
            while upcoming and upcoming[-1] < started:
                begin_epoch(upcoming.pop())
            more_now = until < soon and ledger.outstanding < _MAX_OUTSTANDING
            await asyncio.sleep(0 if more_now else _STEP_SECONDS)
        self.behind = False
        await self._fewer_than(1)

    async def closed_loop(
        self,
        window: int,
        in_order: bool,
        epochs: Sequence[int],
        await_epoch: Callable[[int], Awaitable[None]],
        await_a_pool: Callable[[], Awaitable[None]],
    ) -> None:
        """Keep `window` requests under way.

        `in_order` keeps all pools within one window of each other, for caches that fill online.
        """
        ledger = self._ledger
        most, own_window = (window, window) if in_order else (window * _BACKLOG, -(-window // self._pools))
        for stop in (*epochs, len(ledger.requests)):
            while ledger.issued < stop:
                await self._fewer_than(most // 2 + 1)
                await await_a_pool()
                self._issue(min(stop, ledger.ended + most), None, own_window)
                await asyncio.sleep(0)
            await self._fewer_than(1)
            if stop < len(ledger.requests):
                await await_epoch(stop)  # the workload's time stands still while the core plans

    async def _fewer_than(self, count: int) -> None:
        await wait_until(self._ledger.changed, lambda: self._ledger.outstanding < count)

    def _issue(self, until: int, due: FloatArray | None, window: int) -> None:
        ledger, requests, now = self._ledger, self._ledger.requests, self._clock()
        rows, numbers = slice(ledger.issued, until), np.arange(ledger.issued, until)
        ledger.served.time[rows] = now if due is None else due[rows]
        ledger.served.station[rows] = requests.station[rows]
        ledger.issued = until
        peer_count = np.diff(requests.peer_start[rows.start : until + 1])
        peers = requests.peers[requests.peer_start[rows.start] : requests.peer_start[until]]
        own = (requests.time[rows], requests.user[rows], requests.content[rows], requests.station[rows])
        batch = RequestBatch.of(numbers, ledger.served.time[rows], *own, peer_count)
        pool_of = batch.device % self._pools
        for pool in sorted(set(pool_of.tolist())):
            if self._usable(pool):
                mine = pool_of == pool
                issue = Issue(now, batch.take(mine), peers[np.repeat(mine, peer_count)], window, self._warmup)
                self._node.send(pool_name(pool), issue)
            else:
                ledger.give_up(Outcome.DEVICE_DOWN, pool)
        self._node.transport.flush()
