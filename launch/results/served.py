"""What became of each request, and the metrics that follow from it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from core.schemes.common.metrics import link_utilization
from protocol.messages.plan import Metrics, Network
from protocol.outcome import Outcome
from protocol.tables import BoolArray, FloatArray, IdArray, IntArray

LOCAL, D2D, BS, PEER, ORIGIN = range(5)


@dataclass(frozen=True, slots=True)
class Served:
    """A row for each request, in the workload's order. A failed request has no `tier_bytes`."""

    time: FloatArray  # seconds since the first request
    outcome: NDArray[np.uint8]  # an `Outcome`
    station: IdArray  # the base station that served it, else the cell that the user was in
    size: IntArray  # the bytes that it asked for
    tier_bytes: IntArray  # [request, tier]
    latency: FloatArray  # seconds; NaN where none was measured
    link_bytes: FloatArray  # [from, to], summed over the requests; a packet weighs size / K

    @classmethod
    def blank(cls, requests: int, stations: int, unwritten: bool = False) -> Self:
        """Rows for requests that have not ended yet.

        `unwritten` rows take no memory until they are used, and their latency is 0 in place of NaN.
        """
        return cls(
            np.zeros(requests),
            np.zeros(requests, np.uint8),
            np.zeros(requests, np.int32),
            np.zeros(requests, np.int64),
            np.zeros((requests, 5), np.int64),
            np.zeros(requests) if unwritten else np.full(requests, np.nan),
            np.zeros((stations, stations)),
        )

    def rows(self, rows: slice | IntArray | BoolArray) -> Self:
        """Some rows, with the link bytes of all. A slice gives a view."""
        columns = (self.time, self.outcome, self.station, self.size, self.tier_bytes, self.latency)
        time, outcome, station, size, tier_bytes, latency = (column[rows] for column in columns)
        return type(self)(time, outcome, station, size, tier_bytes, latency, self.link_bytes)  # type: ignore[arg-type]


def split_bytes(size: IntArray, packets: IntArray, own: IntArray, from_peers: IntArray) -> IntArray:
    """[request, (bs, peer, origin)]: whole nominal bytes that add up to `size`, from packet counts."""
    bs, edge = size * own // packets, size * (own + from_peers) // packets
    return np.stack([bs, edge - bs, size - edge], axis=1)


def farthest_tier(tier_bytes: IntArray | FloatArray) -> IntArray:
    """The tier that each request belongs to: the farthest that gave it a byte."""
    tier: IntArray = ORIGIN - np.argmax(tier_bytes[:, ::-1] > 0, axis=1)
    return tier


def has_failed(outcome: NDArray[np.uint8]) -> BoolArray:
    """A request that was under way when the run was stopped says nothing of the network."""
    failed: BoolArray = (outcome > Outcome.DELIVERED) & (outcome != Outcome.INTERRUPTED)
    return failed


@dataclass(slots=True)
class Totals:
    """Sums over the requests that have ended, which can grow batch by batch.

    A failed request counts against every metric, as one that the origin served whole.
    """

    tier_bytes: IntArray
    delivered: int = 0
    supported: int = 0
    failed: int = 0
    failed_bytes: int = 0

    @classmethod
    def of(cls, served: Served) -> Self:
        totals = cls(np.zeros(5, np.int64))
        totals.add(served)
        return totals

    def add(self, served: Served) -> None:
        delivered, failed = served.outcome == Outcome.DELIVERED, has_failed(served.outcome)
        self.tier_bytes += served.tier_bytes.sum(axis=0)
        self.delivered += int(delivered.sum())
        self.supported += int((delivered & (served.tier_bytes[:, ORIGIN] == 0)).sum())
        self.failed += int(failed.sum())
        self.failed_bytes += int(served.size[failed].sum())

    @property
    def asked_bytes(self) -> int:
        return int(self.tier_bytes.sum()) + self.failed_bytes

    @property
    def offload(self) -> float | None:
        return 1 - self._not_offloaded / self.asked_bytes if self.asked_bytes else None

    @property
    def _not_offloaded(self) -> int:
        return int(self.tier_bytes[ORIGIN]) + self.failed_bytes

    def metrics(self, link_bytes: FloatArray, network: Network, seconds: float) -> Metrics | None:
        """The four metrics. `seconds` is the time that these requests span on the workload's own clock."""
        if self.offload is None:
            return None
        cost = network.backhaul_cost * self._not_offloaded + float((network.link_cost * link_bytes).sum())
        return Metrics(
            traffic_offload=self.offload,
            supported_requests=self.supported / (self.delivered + self.failed),
            cost_reduction=1 - cost / (network.backhaul_cost * self.asked_bytes),
            link_utilization=link_utilization(network, link_bytes / seconds),
        )


def percentiles_ms(latency: FloatArray) -> dict[str, float] | None:
    """The percentiles and the mean of latencies in seconds, or None if none was measured."""
    latency = latency[~np.isnan(latency)] * 1000
    if not len(latency):
        return None
    figures = (*np.percentile(latency, (50, 95, 99)).tolist(), float(latency.mean()))
    return dict(zip(("p50", "p95", "p99", "mean"), figures, strict=True))
