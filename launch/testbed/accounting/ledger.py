"""The account of every issued request, each of which ends exactly once."""

import asyncio

import numpy as np

from launch.results.served import BS, D2D, LOCAL, Served, Totals, split_bytes
from launch.workloads.workload import Requests
from protocol.coding.catalog import packet_counts
from protocol.messages.control import Results, World
from protocol.outcome import Outcome
from protocol.tables import IntArray

_GRACE_SECONDS = 10.0


class Ledger:
    def __init__(self, requests: Requests, world: World, origin_prints: IntArray) -> None:
        """`origin_prints` is the origin's fingerprint of each content, and 0 until it tells."""
        self.requests = requests
        self.served = Served.blank(len(requests), world.stations)
        self.totals = Totals(np.zeros(5, np.int64))
        self.issued = self.ended = self.corrupt = self.decoded = 0
        self.settled = 0  # every request before this one has ended, and is audited
        self.scheduled = False  # requests have set times; otherwise the pools say when each began
        self.early = 0  # issued, and not yet due
        self.changed = asyncio.Event()
        self._world, self._origin_prints = world, origin_prints
        self._oldest = (0, 0.0)  # the first open request, and how long it has been that
        self._prints = np.zeros(len(requests), np.int64)

    @property
    def outstanding(self) -> int:
        return self.issued - self.ended

    def take(self, results: Results) -> None:
        """Book what a pool reports, but for requests that were already given up."""
        served, ends, moves = self.served, results.ends, results.transfers
        new = served.outcome[ends.request] == Outcome.PENDING
        size = self._world.size[self.requests.content[ends.request]]
        needed = packet_counts(size, self._world.network.packet_size)
        from_peers = np.bincount(moves.row, moves.packets, len(ends)).astype(np.int64)
        delivered = ends.outcome == Outcome.DELIVERED
        local = ends.provider == self.requests.user[ends.request]
        tiers = np.empty((len(ends), 5), np.int64)
        tiers[:, LOCAL] = size * local
        tiers[:, D2D] = size * ((ends.provider >= 0) & ~local)
        tiers[:, BS:] = (
            split_bytes(size, needed, ends.own, from_peers) * (delivered & (ends.provider < 0))[:, None]
        )
        if len(moves):
            weight = (size / needed * new)[moves.row]
            np.add.at(served.link_bytes, (moves.source, ends.station[moves.row]), moves.packets * weight)

        if not new.all():
            ends, tiers, delivered = ends.take(new), tiers[new], delivered[new]
        rows = ends.request
        served.outcome[rows], served.station[rows], served.tier_bytes[rows] = (
            ends.outcome,
            ends.station,
            tiers,
        )
        if not self.scheduled:
            served.time[rows] = np.maximum(ends.time, 0)
        served.latency[rows] = np.where(delivered, ends.latency, np.nan)
        self._prints[rows] = ends.fingerprint
        self.totals.add(served.outcome[rows], tiers)
        self.decoded += int(ends.decoded.sum())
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

    def _count_ended(self, count: int) -> None:
        self.ended += count
        self.changed.set()
