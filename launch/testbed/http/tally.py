"""The account of HTTP requests, which stay out of the workload's figures."""

from array import array
from collections import Counter
from typing import Any

import numpy as np

from launch.results.served import farthest_tier, percentiles_ms
from launch.telemetry.snapshot import TIERS, HttpView
from protocol.tables import IntArray


class HttpTally:
    """Counts each request for a content once: as fetched from a tier, as reused, or as failed."""

    def __init__(self) -> None:
        self.reused = 0
        self.failures = Counter[str]()
        self._tier_bytes = np.zeros(len(TIERS), np.int64)
        self._latency = [array("d") for _ in TIERS]  # seconds, by the farthest tier
        self._latest_ms: float | None = None

    def add_fetch(self, tier_bytes: IntArray, latency: float) -> None:
        self._tier_bytes += tier_bytes
        self._latency[farthest_tier(tier_bytes[None])[0]].append(latency)
        self._latest_ms = latency * 1000

    def _requests(self) -> int:
        return sum(map(len, self._latency)) + self.reused + self.failures.total()

    def view(self, url: str) -> HttpView:
        tiers = dict(zip(TIERS, map(len, self._latency), strict=True))
        return HttpView(url, self._requests(), self.failures.total(), tiers, self._latest_ms)

    def report(self) -> dict[str, Any]:
        """The report's `http` part."""
        latency = [np.array(each) for each in self._latency]
        return {
            "requests": self._requests(),
            "failed": self.failures.total(),
            "reasons": dict(self.failures),
            "reused": self.reused,
            "latency_ms": percentiles_ms(np.concatenate(latency)),
            "tiers": {
                name: {"bytes": size, "requests": len(each), "latency_ms": percentiles_ms(each)}
                for name, size, each in zip(TIERS, self._tier_bytes.tolist(), latency, strict=True)
            },
        }
