"""When a reply is late, judged by the latencies of the replies that came before it."""

import math
from collections import deque

import numpy as np

_WINDOW = 256  # replies: enough for the percentile to pass over two outliers, and few enough to follow change
_FEWEST_SAMPLES = 12  # a fit to fewer would call ordinary replies late
_REFIT_SHARE = 1 / 16  # of the samples that must be new for another fit, unless one is a surprise
# The percentile alone would hedge one reply in a hundred on a healthy network, so a margin comes on top.
_PERCENTILE, _MARGIN = 0.99, 1.25
_SLACK_SECONDS = 0.005  # for the machine's own jitter, which on clear links is more than the margin
_SMALL_BYTES = 16 << 10  # a reply up to this size is not expected to take longer than a smaller one

# A source is queueing if the moving mean of its latest few replies is so many times the calm mean.
_QUEUEING_FACTOR = 2.5  # sizes and jitter alone seldom make it that much
_RECENT_WEIGHT = 1 / 4  # of each reply in that mean, so that a queue shows within a few
_MEMORY_SECONDS = 3.0  # an older mean says nothing, or a source that is shunned would stay so
_DOUBLING_SECONDS = 20.0  # of the calm mean: slower than a queue builds up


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
        self._recent[source] = mean + (seconds - mean) * _RECENT_WEIGHT, now
        self._samples.append((size, seconds))
        self._unfitted += 1
        surprising = size > self._largest or seconds > self.late_after(size)
        stale = self._unfitted > _REFIT_SHARE * len(self._samples)
        if len(self._samples) >= _FEWEST_SAMPLES and (surprising or stale):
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
