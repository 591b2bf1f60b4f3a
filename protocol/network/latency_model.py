"""When a reply is late, judged by the latencies of the replies that came before it."""

import math
from collections import deque

import numpy as np

_WINDOW = 256
_FEWEST_SAMPLES = 12
_PERCENTILE = 0.99
_MARGIN = 1.25
_SLACK_SECONDS = 0.005
_SMALL_BYTES = 16 << 10


class LatencyModel:
    """Fits latency = base + size / bandwidth to the latest replies from one kind of source.

    A reply is late once it has taken a quarter longer than 99% of the replies of its size would. Without
    the size, large contents would always be late, and hedging would repeat the most costly transfers.
    """

    def __init__(self) -> None:
        self._samples: deque[tuple[int, float]] = deque(maxlen=_WINDOW)
        self._unfitted = 0
        self._base, self._per_byte, self._largest = math.inf, 0.0, _SMALL_BYTES

    def observe(self, size: int, seconds: float) -> None:
        self._samples.append((size, seconds))
        self._unfitted += 1
        surprising = size > self._largest or seconds > self.late_after(size)
        if len(self._samples) >= _FEWEST_SAMPLES and (surprising or 16 * self._unfitted > len(self._samples)):
            self._fit()

    def late_after(self, size: int) -> float:
        """Seconds, for a reply of `size` nominal bytes. It is infinite until there are enough samples."""
        usual = self._base + self._per_byte * min(size, self._largest)
        # Nothing is known of larger replies than those seen, so they may take longer in proportion.
        return _MARGIN * usual * max(1, size / self._largest) + _SLACK_SECONDS

    def _fit(self) -> None:
        size, seconds = np.array(self._samples).T
        spread = size - size.mean()
        self._per_byte = max(0.0, float((spread * seconds).sum() / ((spread * spread).sum() or 1)))
        rest = np.sort(seconds - self._per_byte * size)
        self._base = max(0.0, float(rest[int(_PERCENTILE * len(rest))]))
        self._largest, self._unfitted = max(_SMALL_BYTES, int(size.max())), 0
