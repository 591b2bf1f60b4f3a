"""How much each past request says about the next ones, learned by forecasting the past from its own past.

A content's forecast is a weighted sum of its counts, faded with several half-lives. A visit is a request
that does not soon repeat one of the same device. The weights differ for visits and repeats, and for contents
with one, few or many visits, since a lone request is usually worth far less than a tenth of ten.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from core.model.history import History
from protocol.tables import FloatArray, IntArray

_AUDIENCES = np.array([2, 4, 16])  # the number of visits at which each further class of contents starts
_MOST_CHECKED = 30_000  # a sample of the later requests is enough to fit a few dozen weights
_DOUBT = 1.0  # imagined requests that side with the plain counts
_SIZE_DOUBT = 50.0  # imagined requests that say size does not matter


@dataclass(frozen=True, slots=True)
class Recency:
    """A fitted forecast of each content's popularity, which can be read at each of the `cuts`."""

    history: History
    cuts: list[int]
    half_lives: FloatArray  # in requests; the last is infinite
    weights: FloatArray  # [visit or repeat, half-life, audience class]
    size_factor: FloatArray  # [audience class, size class]

    @classmethod
    def fit(cls, history: History, step: int, steps: int) -> Self:
        """The weights that best forecast `steps` times `step` requests ahead, by Poisson likelihood."""
        cuts, half_lives = history.cuts(step), _half_lives(len(history), step)
        classes = len(_AUDIENCES) + 1
        stride = steps * (cuts[-1] - cuts[0]) // _MOST_CHECKED + 1
        size_class = _size_class(history.size)
        sizes = int(size_class.max()) + 1
        exposure = np.zeros((2 * len(half_lives), classes * sizes))
        seen, kinds = [np.zeros((len(exposure), 0))], [np.zeros(0, np.int64)]
        for (start, stop), (faded, visits, _) in zip(
            pairwise(cuts), _faded(history, cuts, half_lives), strict=False
        ):
            asked = history.content[start : start + steps * (stop - start) : stride]
            features, kind = faded.reshape(len(exposure), -1), _audience(visits) * sizes + size_class
            exposure += [len(asked) * np.bincount(kind, feature, classes * sizes) for feature in features]
            asked = asked[faded[0, -1, asked] > 0]
            seen.append(features[:, asked])
            kinds.append(kind[asked])
        checked, audience = np.hstack(seen), np.concatenate(kinds) // sizes
        by_kind = exposure.reshape(-1, classes, sizes)
        weights = np.stack(
            [_likeliest(checked[:, audience == c], by_kind[:, c].sum(axis=1)) for c in range(classes)], 1
        )
        expected = (weights[:, :, None] * by_kind).sum(axis=0)
        observed = np.bincount(np.concatenate(kinds), minlength=expected.size).reshape(expected.shape)
        factor = (observed + _SIZE_DOUBT) / (expected + _SIZE_DOUBT)
        return cls(history, cuts, half_lives, weights.reshape(2, -1, classes), factor)

    def forecasts_and_steps(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """At each cut, the chance that a coming request is for each content, and what one more visit adds.

        What the chances lack of 1 is for contents not yet seen.
        """
        size_class = _size_class(self.history.size)
        for faded, visits, total in _faded(self.history, self.cuts, self.half_lives):
            audience = _audience(visits)
            chance = (faded * self.weights[:, :, audience]).sum(axis=(0, 1))
            step = (self.weights[0] / total[:, None]).sum(axis=0)[:, None] * self.size_factor
            yield chance * self.size_factor[audience, size_class], step[_audience(visits + 1), size_class]

    def request_weights(self, cut: int) -> FloatArray:
        """What each request before `cut` adds to its content's forecast."""
        content, repeat = self.history.content[:cut], self.history.repeat[:cut]
        audience = _audience(np.bincount(content[~repeat], minlength=len(self.history.size)))[content]
        kind = repeat * self.weights.shape[2] + audience
        total = np.zeros(cut)
        for index, half_life in enumerate(self.half_lives):
            fading = _fading(cut, half_life)
            total += self.weights[:, index].ravel()[kind] * fading / fading.sum()
        return np.asarray(total * self.size_factor[audience, _size_class(self.history.size)[content]])


def _half_lives(requests: int, step: int) -> FloatArray:
    """From a quarter of a step to no fading at all, far enough apart for a fit to tell them apart."""
    lives = max(1.0, min(step, requests) / 4) * 4.0 ** np.arange(16)
    return np.append(lives[lives < requests / 2], np.inf)


def _fading(requests: int, half_life: float) -> FloatArray:
    return np.exp2(np.maximum(np.arange(1 - requests, 1) / half_life, -200))


def _size_class(size: IntArray) -> IntArray:
    return np.log2(size).astype(np.int64) // 2


def _audience(visits: FloatArray | IntArray) -> IntArray:
    return np.searchsorted(_AUDIENCES, visits, side="right")


def _faded(
    history: History, cuts: list[int], half_lives: FloatArray
) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """At each cut: the shares of the faded counts, each content's visits, and each half-life's faded total.

    The shares are [visit or repeat, half-life, content].
    """
    contents = len(history.size)
    counts, total = np.zeros((2, len(half_lives), contents)), np.zeros(len(half_lives))
    for start, stop in pairwise([0, *cuts]):
        column = history.repeat[start:stop] * contents + history.content[start:stop]
        for index, half_life in enumerate(half_lives):
            fading, kept = _fading(stop - start, half_life), 2.0 ** max((start - stop) / half_life, -200)
            counts[:, index] *= kept
            counts[:, index] += np.bincount(column, fading, 2 * contents).reshape(2, contents)
            total[index] = total[index] * kept + fading.sum()
        yield counts / total[:, None], counts[0, -1].copy(), total.copy()


def _likeliest(features: FloatArray, exposure: FloatArray) -> FloatArray:
    """The weights w ≥ 0 that maximize Σ log(w · features) − w · exposure, pulled a little to the counts."""
    from scipy.optimize import minimize  # slow to load, and many commands never need it

    plain = np.zeros(len(exposure))
    plain[[len(plain) // 2 - 1, -1]] = 1
    if not features.size:
        return plain * _DOUBT / (exposure + _DOUBT)
    pull, scale = plain * _DOUBT, exposure + _DOUBT
    scaled = features / scale[:, None]

    def loss(requests: FloatArray) -> tuple[float, FloatArray]:
        # einsum, not BLAS, whose last bits depend on its number of threads.
        chance = np.einsum("k,kr->r", requests, scaled)
        value = requests.sum() - np.log(chance).sum() - (pull * np.log(requests)).sum()
        return value, 1 - np.einsum("kr,r->k", scaled, 1 / chance) - pull / requests

    start = exposure * (plain + 0.1)
    start = start / start.sum() * features.shape[1] + 0.1
    unit = np.sqrt(start.sum())

    def rescaled(point: FloatArray) -> tuple[float, FloatArray]:
        value, slope = loss(point * unit)
        return value, slope * unit

    best = minimize(
        rescaled,
        start / unit,
        jac=True,
        method="L-BFGS-B",
        bounds=[(1e-9, None)] * len(start),
        options={"maxiter": 40, "ftol": 1e-7},
    )
    return np.asarray(best.x * unit / scale)
