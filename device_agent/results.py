"""Telling the launcher, and the devices' own lists, how requests ended."""

import asyncio
from collections.abc import Callable
from time import monotonic

from device_agent.courier import Trip
from protocol.catalog import fingerprint
from protocol.control import Ends, Results, Transfers
from protocol.lists import Activity
from protocol.messages import Delivery
from protocol.names import LAUNCHER
from protocol.node import Node
from protocol.outcome import Outcome

_BATCH_ROWS = 512
_BATCH_SECONDS = 0.05


class ResultSheet:
    def __init__(self, node: Node, warmup: bool, record: Callable[[Activity], None]) -> None:
        self.clock_offset = float("inf")  # this process's clock, less the run's
        self._node, self._warmup, self._record = node, warmup, record
        self._loop = asyncio.get_running_loop()
        self._rows: list[tuple[float, ...]] = []
        self._transfers: list[tuple[int, int, int]] = []
        self._timer: asyncio.Handle | None = None

    def add(self, trip: Trip, outcome: Outcome, delivery: Delivery | None, urgent: bool) -> None:
        """`urgent`: the launcher waits for this before it issues more."""
        rows = self._rows
        if delivery is None:
            supply = (-1, trip.station, 0, 0, 0)
        else:
            supply = (
                trip.provider,
                trip.station,
                delivery.own,
                delivery.decoded,
                fingerprint(delivery.digest),
            )
            for source, packets in delivery.sources:
                self._transfers.append((len(rows), source, packets))
        times = (trip.due - self.clock_offset, monotonic() - trip.due)
        rows.append((trip.request, outcome, *supply, *times, trip.time, trip.device, trip.content))
        if len(rows) >= _BATCH_ROWS:
            self._send()
        elif urgent and (self._timer is None or isinstance(self._timer, asyncio.TimerHandle)):
            if self._timer:
                self._timer.cancel()
            self._timer = self._loop.call_soon(self._send)
        elif self._timer is None:
            self._timer = self._loop.call_later(_BATCH_SECONDS, self._send)

    def _send(self) -> None:
        if self._timer:
            self._timer.cancel()
        *columns, time, device, content = zip(*self._rows, strict=True)
        ends, transfers = Ends.of(*columns), Transfers.of(*zip(*self._transfers, strict=True))
        self._rows, self._transfers, self._timer = [], [], None
        self._node.send(LAUNCHER, Results(ends, transfers, self._warmup))
        if not self._warmup:
            self._record(Activity.of(ends.request, time, device, content, ends.station, ends.provider))
