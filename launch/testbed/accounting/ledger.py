"""The account of every issued request, each of which ends exactly once."""

import asyncio

import numpy as np

from launch.results.served import BS, D2D, LOCAL, Served, Totals, split_bytes
from launch.workloads.workload import Requests
from protocol.coding.catalog import packet_counts
from protocol.errors import MalformedError
from protocol.messages.control import Results, World
from protocol.messages.validation import Validator, within
from protocol.outcome import Outcome
from protocol.tables import IntArray

_GRACE_SECONDS = 10.0


class Ledger:
    """Books how each request ended, and checks what users got against the origin's hashes."""

    def __init__(self, requests: Requests, world: World, origin_prints: IntArray) -> None:
        """`origin_prints` is the origin's fingerprint of each content, and 0 until it tells."""
        self.requests = requests
        self.served = Served.blank(len(requests), world.stations)
        self.totals = Totals(np.zeros(5, np.int64))
        self.issued = self.ended = self.corrupt = self.decoded = self.hedged = 0
        self.settled = 0  # every request before this one has ended, and is audited
        self.scheduled = False  # requests have set times; otherwise the pools say when each began
        self.early = 0  # issued, and not yet due
        self.changed = asyncio.Event()
        self._world, self._origin_prints = world, origin_prints
        self._oldest = (0, 0.0)  # the first open request, and how long it has been that
        self._prints = np.zeros(len(requests), np.int64)
        self._reported = np.zeros(len(requests), bool)
        self._validator = Validator(world)

    @property
    def outstanding(self) -> int:
        return self.issued - self.ended

    def take(self, results: Results) -> None:
        """Book what a pool reports, but for requests that were already given up."""
        served, reported, transfers = self.served, results.rows, results.transfers
        self._check(results)
        new = served.outcome[reported.request] == Outcome.PENDING
        size = self._world.size[self.requests.content[reported.request]]
        needed = packet_counts(size, self._world.network.packet_size)
        from_peers = np.bincount(transfers.row, transfers.packets, len(reported)).astype(np.int64)
        delivered = reported.outcome == Outcome.DELIVERED
        local = reported.provider == self.requests.user[reported.request]
        tiers = np.empty((len(reported), 5), np.int64)
        tiers[:, LOCAL] = size * local
        tiers[:, D2D] = size * ((reported.provider >= 0) & ~local)
        tiers[:, BS:] = (
            split_bytes(size, needed, reported.own, from_peers)
            * (delivered & (reported.provider < 0))[:, None]
        )
        if len(transfers):
            weight = (size / needed * new)[transfers.row]
            np.add.at(
                served.link_bytes,
                (transfers.source, reported.station[transfers.row]),
                transfers.packets * weight,
            )

        if not new.all():
            reported, tiers, delivered = reported.take(new), tiers[new], delivered[new]
        rows = reported.request
        served.outcome[rows], served.station[rows], served.tier_bytes[rows] = (
            reported.outcome,
            reported.station,
            tiers,
        )
        if not self.scheduled:
            served.time[rows] = np.maximum(reported.time, 0)
        served.latency[rows] = np.where(delivered, reported.latency, np.nan)
        self._prints[rows] = reported.fingerprint
        self.totals.add(served.outcome[rows], tiers)
        self.decoded += int(reported.decoded.sum())
        self.hedged += int(reported.hedged.sum())
        self._count_ended(len(rows))

    def give_up(self, outcome: Outcome, pool: int | None = None) -> None:
        """End the open requests of one pool, or of all."""
        rows = self.settled + np.flatnonzero(
            self.served.outcome[self.settled : self.issued] == Outcome.PENDING
        )
        if pool is not None:
            rows = rows[self.requests.user[rows] % self._world.pools == pool]
        self.served.outcome[rows] = outcome
        self._count_ended(len(rows))

    def age(self, seconds: float) -> None:
        """Let time pass. Pools keep their own deadlines; this is for a request that one has lost."""
        self.settle()
        oldest, waited = self._oldest
        waited = waited + seconds if oldest == self.settled < self.issued - self.early else 0.0
        self._oldest = (self.settled, waited)
        if waited > 2 * self._world.deadline + _GRACE_SECONDS:
            self.give_up(Outcome.DEVICE_DOWN, int(self.requests.user[self.settled]) % self._world.pools)

    def settle(self) -> None:
        """Move `settled` on, comparing what users got with what the origin has."""
        pending = np.flatnonzero(self.served.outcome[self.settled : self.issued] == Outcome.PENDING)
        rows = slice(self.settled, self.settled + int(pending[0]) if len(pending) else self.issued)
        got, true = self._prints[rows], self._origin_prints[self.requests.content[rows]]
        wrong = rows.start + np.flatnonzero((got != true) & (got != 0) & (true != 0))
        if len(wrong):
            self.served.outcome[wrong], self.served.tier_bytes[wrong] = Outcome.CORRUPT, 0
            self.totals = Totals.of(self.served)
            self.corrupt += len(wrong)
        self.settled = rows.stop

    def _check(self, results: Results) -> None:
        self._validator.check(results)
        requests, rows = results.rows.request, results.transfers.row
        if not within(requests, 0, self.issued) or not within(rows, 0, len(requests)):
            raise MalformedError("a result is for a request that was not issued")
        if self._reported[requests].any() or len(set(requests.tolist())) < len(requests):
            raise RuntimeError("a pool has ended a request twice")
        self._reported[requests] = True

    def _count_ended(self, count: int) -> None:
        self.ended += count
        self.changed.set()
