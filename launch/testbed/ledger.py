"""The account of every issued request, each of which ends exactly once."""

import asyncio
import math
from collections.abc import Callable

import numpy as np

from launch.results.served import BS, D2D, LOCAL, Served, Totals, split_bytes
from launch.workloads.workload import Requests
from protocol.coding.catalog import packet_counts
from protocol.errors import MalformedError
from protocol.messages.control import RequestResults, Results, Transfers, World
from protocol.messages.validation import Validator, within
from protocol.names import pool_of
from protocol.outcome import Outcome
from protocol.tables import FloatArray, IdArray, IntArray

_GRACE_SECONDS = 2.0  # beyond the deadline, for a result to reach the launcher on a busy machine
_ROWS_TO_BOOK = 8192  # booking one row takes nearly as long as booking a thousand


class Ledger:
    """Books how each request ended, and checks what users got against the origin's hashes.

    Requests are numbered on through every pass of the workload. `issued` and `ended` are always current,
    and the other figures after `settle`.
    """

    def __init__(
        self,
        requests: Requests,
        world: World,
        origin_prints: IntArray,
        total: int,
        draw_until: Callable[[int], None] = lambda stop: None,
    ) -> None:
        """`origin_prints` is the origin's fingerprint of each content, and 0 until it tells.

        `draw_until` fills in the rows of `requests` before a number, if they are drawn only when needed.
        """
        self.requests, self.total, self._draw_until = requests, total, draw_until
        self.served = Served.blank(total, world.stations, unwritten=True)
        self.ended_at = np.zeros(total)
        self.in_closed_loop = np.zeros(total, bool)  # the request had no set time
        self.totals = Totals(np.zeros(5, np.int64))
        self.issued = self.ended = self.corrupt = self.decoded = self.hedged = 0
        self.settled = 0  # every request before this one has ended, and is audited
        self.scheduled = False  # requests have set times; otherwise the pools say when each began
        self.patience = world.deadline + _GRACE_SECONDS  # a pool that is silent for this long is down
        self.changed = asyncio.Event()
        self._world, self._origin_prints = world, origin_prints
        self._unbooked: list[Results] = []
        self._unbooked_rows = 0
        self._oldest = (0, 0)  # the first open request, and how many checks have found it so
        self._unchecked_seconds = 0.0
        self._prints = np.zeros(total, np.int64)
        self._reported = np.zeros(total, bool)
        self._validator = Validator(world)

    @property
    def outstanding(self) -> int:
        return self.issued - self.ended

    def issue(self, rows: slice, time: FloatArray | float) -> None:
        """Open the next requests, which are these rows of the workload."""
        self._draw_until(rows.stop)
        served, own = self.served, slice(self.issued, self.issued + rows.stop - rows.start)
        served.time[own], served.station[own], served.latency[own] = time, self.requests.station[rows], np.nan
        served.size[own] = self._world.size[self.requests.content[rows]]
        self.in_closed_loop[own], self.issued = not self.scheduled, own.stop

    def first_due_after(self, now: float) -> int:
        """The first issued request whose set time is still to come; with none, the next to be issued."""
        return self.issued - int(np.count_nonzero(self.served.time[self.settled : self.issued] > now))

    def take(self, results: Results) -> None:
        """Accept what a pool reports, but for requests that were already given up."""
        self._validator.check(results)
        requests = results.rows.request
        numbers = set(requests.tolist())
        known = bool(numbers) and min(numbers) >= 0 and max(numbers) < self.issued
        if not known or not within(results.transfers.row, 0, len(requests)):
            raise MalformedError("a result is for a request that was not issued")
        if len(numbers) < len(requests) or np.count_nonzero(self._reported[requests]):
            raise RuntimeError("a pool has ended a request twice")
        self._reported[requests] = True
        self._count_ended(len(numbers) - int(np.count_nonzero(self.served.outcome[requests])))
        self._unbooked.append(results)
        self._unbooked_rows += len(numbers)
        if self._unbooked_rows >= _ROWS_TO_BOOK:
            self._book()

    def give_up(self, outcome: Outcome, pool: int | None = None, now: float = math.inf) -> None:
        """End the open requests of one pool, or of all, that are due by `now`."""
        if not self.outstanding:
            return
        self.settle()
        rows = self._open_rows()
        rows = rows[self.served.time[rows] <= now]
        if pool is not None:
            rows = rows[self._pool_of(rows) == pool]
        self.served.outcome[rows], self.ended_at[rows] = outcome, now
        self.totals.add(self.served.rows(rows))
        self._count_ended(len(rows))

    def age(self, seconds: float, now: float = math.inf) -> None:
        """Let time pass. Pools keep their own deadlines; this is for a request that one has lost.

        A request may wait out a pause of its pool and then a whole deadline, so it gets twice the patience.
        """
        self._unchecked_seconds += seconds
        if self._unchecked_seconds >= self.patience and self.outstanding:
            self.settle()
            checks = self._oldest[1] + 1 if self._oldest[0] == self.settled else 1
            self._oldest, self._unchecked_seconds = (self.settled, checks), 0.0
            if checks > 2:
                self.give_up(Outcome.DEVICE_DOWN, int(self._pool_of(self._open_rows())[0]), now)

    def settle(self) -> None:
        """Bring the figures up to date, and compare what users got with what the origin has."""
        self._book()
        if self.settled == self.issued:
            return
        pending = self._open_rows()
        rows = np.arange(self.settled, pending[0] if len(pending) else self.issued)
        got, true = self._prints[rows], self._origin_prints[self.requests.content[rows % len(self.requests)]]
        wrong = rows[(got != true) & (got != 0) & (true != 0)]
        if len(wrong):
            self.served.outcome[wrong], self.served.tier_bytes[wrong] = Outcome.CORRUPT, 0
            self.totals = Totals.of(self.served.rows(slice(self.issued)))
            self.corrupt += len(wrong)
        self.settled += len(rows)

    def _open_rows(self) -> IntArray:
        rows: IntArray = np.flatnonzero(self.served.outcome[self.settled : self.issued] == Outcome.PENDING)
        return rows + self.settled

    def _pool_of(self, rows: IntArray) -> IdArray:
        return pool_of(self.requests.user[rows % len(self.requests)], self._world.pools)

    def _book(self) -> None:
        batches, self._unbooked, self._unbooked_rows = self._unbooked, [], 0
        if not batches:
            return
        served, reported = self.served, RequestResults.join([batch.rows for batch in batches])
        transfers = Transfers.join([batch.transfers for batch in batches])
        first_rows = np.cumsum([0, *(len(batch.rows.request) for batch in batches[:-1])])
        row = transfers.row + np.repeat(first_rows, [len(batch.transfers.row) for batch in batches])

        new = served.outcome[reported.request] == Outcome.PENDING
        in_workload = reported.request % len(self.requests)
        size = served.size[reported.request]
        needed = packet_counts(size, self._world.network.packet_size)
        from_peers = np.bincount(row, transfers.packets, len(reported)).astype(np.int64)
        delivered = reported.outcome == Outcome.DELIVERED
        local = reported.provider == self.requests.user[in_workload]
        tiers = np.empty((len(reported), 5), np.int64)
        tiers[:, LOCAL] = size * local
        tiers[:, D2D] = size * ((reported.provider >= 0) & ~local)
        through_station = delivered & (reported.provider < 0)
        tiers[:, BS:] = split_bytes(size, needed, reported.own, from_peers) * through_station[:, None]
        link_bytes = transfers.packets * (size / needed * new)[row]
        np.add.at(served.link_bytes, (transfers.source, reported.station[row]), link_bytes)

        if not new.all():
            reported, tiers, delivered = reported.take(new), tiers[new], delivered[new]
        rows = reported.request
        served.outcome[rows], served.station[rows] = reported.outcome, reported.station
        served.tier_bytes[rows] = tiers
        if not self.scheduled:
            served.time[rows] = np.maximum(reported.time, 0)
        self.ended_at[rows] = served.time[rows] + reported.latency
        served.latency[rows] = np.where(delivered, reported.latency, np.nan)
        self._prints[rows] = reported.fingerprint
        self.totals.add(served.rows(rows))
        self.decoded += int(reported.decoded.sum())
        self.hedged += int(reported.hedged.sum())

    def _count_ended(self, count: int) -> None:
        self.ended += count
        self.changed.set()
