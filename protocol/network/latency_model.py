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
_QUEUEING_FACTOR = 2.5
_DOUBLING_SECONDS = 20.0
_MEMORY_SECONDS = 3.0


class LatencyModel:
    """Fits latency = base + size / bandwidth to the latest replies from one kind of source.

    A reply is late once it has taken a quarter longer than 99% of the replies of its size would. Without
    the size, large contents would always be late, and hedging would repeat the most costly transfers.
    """

    def __init__(self) -> None:
        self._samples: deque[tuple[int, float]] = deque(maxlen=_WINDOW)
        self._unfitted = 0
        self._base, self._per_byte, self._largest = math.inf, 0.0, _SMALL_BYTES
        self._recent: dict[str, tuple[float, float]] = {}  # for each source, a moving mean and its time
        self._calm = math.inf, 0.0  # the lowest mean of the window, and its time

    def observe(self, source: str, size: int, seconds: float, now: float) -> None:
        mean = self._recent.get(source, (seconds,))[0]
        self._recent[source] = mean + (seconds - mean) / 4, now
        self._samples.append((size, seconds))
        self._unfitted += 1
        surprising = size > self._largest or seconds > self.late_after(size)
        if len(self._samples) >= _FEWEST_SAMPLES and (surprising or 16 * self._unfitted > len(self._samples)):
            self._fit(now)

    def late_after(self, size: int) -> float:
        """Seconds, for a reply of `size` nominal bytes. It is infinite until there are enough samples."""
        usual = self._base + self._per_byte * min(size, self._largest)
        # Nothing is known of larger replies than those seen, so they may take longer in proportion.
        return _MARGIN * usual * max(1, size / self._largest) + _SLACK_SECONDS

    def is_queueing(self, source: str, now: float) -> bool:
        """Whether the source's latest replies took far longer than replies did in calmer times.

        `late_after` cannot tell, since it rises with the queues.
        """
        mean, when = self._recent.get(source, (0.0, now))
        return (
            now - when < _MEMORY_SECONDS and mean > _QUEUEING_FACTOR * self._calm_mean(now) + _SLACK_SECONDS
        )

    def _calm_mean(self, now: float) -> float:
        """It rises slowly, so that a lasting change becomes the usual state."""
        mean, when = self._calm
        return mean * math.exp2(min((now - when) / _DOUBLING_SECONDS, 64))

    def _fit(self, now: float) -> None:
        size, seconds = np.array(self._samples).T
        self._calm = min(self._calm_mean(now), float(seconds.mean())), now
        spread = size - size.mean()
        self._per_byte = max(0.0, float((spread * seconds).sum() / ((spread * spread).sum() or 1)))
        rest = np.sort(seconds - self._per_byte * size)
        self._base = max(0.0, float(rest[int(_PERCENTILE * len(rest))]))
        self._largest, self._unfitted = max(_SMALL_BYTES, int(size.max())), 0
