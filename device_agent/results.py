"""Telling the launcher, and the devices' own lists, how requests ended."""

import asyncio
import struct
from collections.abc import Callable

import numpy as np

from device_agent.request import PendingRequest
from protocol.coding.catalog import fingerprints
from protocol.messages.agents import Delivery
from protocol.messages.control import RequestResults, Results, Transfers, World
from protocol.messages.lists import Activity
from protocol.messages.spans import Spans
from protocol.names import LAUNCHER
from protocol.network.node import Node
from protocol.outcome import Outcome

_BATCH_ROWS = 512  # a message costs far more than a row
_NOTHING = Delivery(memoryview(b""), bytes(16))

# Packing each row as it comes takes a third of the time of building arrays from Python numbers.
_ROW = struct.Struct("<9q3d16s")
_COLUMNS = np.dtype([("numbers", "<i8", 9), ("times", "<f8", 3), ("digest", "V16")])


class ResultSender:
    """Collects results, and sends them in batches."""

    def __init__(self, node: Node, warmup: bool, record: Callable[[Activity], None], world: World) -> None:
        self.clock_offset = float("inf")  # this process's clock, less the run's
        self._node, self._warmup, self._record = node, warmup, record
        self._loop = asyncio.get_running_loop()
        self._now, self._seconds, self._all_traced = node.now, world.result_seconds, world.trace
        self._rows: list[bytes] = []
        self._transfers: list[tuple[int, int, int]] = []
        self._traces: list[Spans] = []
        self._samples: list[tuple[int, int, Spans]] = []
        self._timer: asyncio.Handle | None = None
        self._sending_soon = False

    def add(self, request: PendingRequest, outcome: Outcome, delivery: Delivery | None, urgent: bool) -> None:
        """`urgent`: the launcher waits for this before it issues more."""
        rows = self._rows
        if delivery is None:
            delivery, request.provider = _NOTHING, -1
        if request.trace:
            spans = request.trace.spans()
            if self._all_traced:
                self._traces.append(spans)
            if request.stands_for:
                self._samples.append((len(rows), request.stands_for, spans))
        for source, packets in delivery.sources:
            self._transfers.append((len(rows), source, packets))
        rows.append(
            _ROW.pack(
                request.number,
                outcome,
                request.provider,
                request.station,
                delivery.own,
                delivery.decoded,
                request.hedged or delivery.hedged,
                request.device,
                request.content,
                request.time,
                request.due,
                self._now(),
                delivery.digest,
            )
        )
        if len(rows) >= _BATCH_ROWS:
            self._send()
        elif urgent and not self._sending_soon:
            if self._timer:
                self._timer.cancel()
            self._timer, self._sending_soon = self._loop.call_soon(self._send), True
        elif self._timer is None:
            self._timer = self._loop.call_later(self._seconds, self._send)

    def hurry(self) -> None:
        """Let no result wait any more."""
        self._seconds = 0.0
        self.flush()

    def flush(self) -> None:
        if self._rows:
            self._send()

    def _send(self) -> None:
        if self._timer:
            self._timer.cancel()
        rows = np.frombuffer(b"".join(self._rows), _COLUMNS)
        *numbers, device, content = rows["numbers"].T
        request, _, provider, station = numbers[:4]
        time, due, ended = rows["times"].T
        prints = fingerprints(rows["digest"].tobytes())
        results = RequestResults.of(*numbers, prints, due - self.clock_offset, ended - due)
        transfers = Transfers.of(*zip(*self._transfers, strict=True))
        traced = tuple(self._traces), tuple(self._samples)
        self._node.send(LAUNCHER, Results(results, transfers, self._warmup, *traced))
        self._rows, self._transfers, self._traces, self._samples = [], [], [], []
        self._timer, self._sending_soon = None, False
        if not self._warmup:
            self._record(Activity.of(request.copy(), time.copy(), device, content, station, provider))
