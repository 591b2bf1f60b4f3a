"""What became of each request, and the metrics that follow from it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from core.schemes.common.metrics import link_utilization
from protocol.messages.plan import Metrics, Network
from protocol.outcome import Outcome
from protocol.tables import FloatArray, IdArray, IntArray

LOCAL, D2D, BS, PEER, ORIGIN = range(5)


@dataclass(frozen=True, slots=True)
class Served:
    """A row for each request, in the workload's order. A failed request has no bytes."""

    time: FloatArray  # seconds since the first request
    outcome: NDArray[np.uint8]  # an `Outcome`
    station: IdArray  # the base station that served it, else the cell that the user was in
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
            np.zeros((requests, 5), np.int64),
            np.zeros(requests) if unwritten else np.full(requests, np.nan),
            np.zeros((stations, stations)),
        )

    def rows(self, rows: slice) -> Self:
        """A view of some rows, with the link bytes of all."""
        columns = (self.time, self.outcome, self.station, self.tier_bytes, self.latency)
        time, outcome, station, tier_bytes, latency = (column[rows] for column in columns)
        return type(self)(time, outcome, station, tier_bytes, latency, self.link_bytes)  # type: ignore[arg-type]


def split_bytes(size: IntArray, packets: IntArray, own: IntArray, from_peers: IntArray) -> IntArray:
    """[request, (bs, peer, origin)]: whole nominal bytes that add up to `size`, from packet counts."""
    bs, edge = size * own // packets, size * (own + from_peers) // packets
    return np.stack([bs, edge - bs, size - edge], axis=1)


def farthest_tier(tier_bytes: IntArray | FloatArray) -> IntArray:
    """The tier that each request belongs to: the farthest that gave it a byte."""
    tier: IntArray = ORIGIN - np.argmax(tier_bytes[:, ::-1] > 0, axis=1)
    return tier


@dataclass(slots=True)
class Totals:
    """Sums over delivered requests, which can grow batch by batch."""

    tier_bytes: IntArray
    delivered: int = 0
    supported: int = 0

    @classmethod
    def of(cls, served: Served) -> Self:
        totals = cls(np.zeros(5, np.int64))
        totals.add(served.outcome, served.tier_bytes)
        return totals

    def add(self, outcome: NDArray[np.uint8], tier_bytes: IntArray) -> None:
        delivered = outcome == Outcome.DELIVERED
        self.tier_bytes += tier_bytes.sum(axis=0)
        self.delivered += int(delivered.sum())
        self.supported += int((delivered & (tier_bytes[:, ORIGIN] == 0)).sum())

    def metrics(self, link_bytes: FloatArray, network: Network, seconds: float) -> Metrics | None:
        """The four metrics. `seconds` is the time that these requests span on the workload's own clock."""
        if not self.delivered:
            return None
        asked, origin = float(self.tier_bytes.sum()), float(self.tier_bytes[ORIGIN])
        cost = network.backhaul_cost * origin + float((network.link_cost * link_bytes).sum())
        return Metrics(
            traffic_offload=1 - origin / asked,
            supported_requests=self.supported / self.delivered,
            cost_reduction=1 - cost / (network.backhaul_cost * asked),
            link_utilization=link_utilization(network, link_bytes / seconds),
        )


def percentiles_ms(latency: FloatArray) -> dict[str, float] | None:
    """The percentiles of latencies in seconds, or None if none was measured."""
    latency = latency[~np.isnan(latency)]
    if not len(latency):
        return None
    return dict(zip(("p50", "p95", "p99"), np.percentile(latency * 1000, (50, 95, 99)).tolist(), strict=True))
