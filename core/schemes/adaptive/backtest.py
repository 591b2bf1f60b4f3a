"""Choosing the base stations' eviction policy: replay the past under each, in one pooled cache.

Every policy is scored by the bytes that it misses in the later half of the past. The built-in ones warm up on
the earlier half. The forecast is fitted on the earlier half alone, so that it cannot profit from hindsight.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from core.model.history import History
from core.model.recency import Recency
from core.schemes.adaptive.forecast import PAYBACK_EPOCHS, PooledCache
from core.schemes.common.packing import take_best
from core.schemes.common.policy import SchemeJob
from core.schemes.epochs import EPOCHS_IN_THE_PAST
from protocol.caching.by_priority import ByPriority
from protocol.caching.eviction.table import EVICTION_POLICIES, PolicyFactory
from protocol.caching.online_cache import OnlineCache
from protocol.messages.online import Priorities
from protocol.tables import BoolArray, FloatArray, IdArray, IntArray

_EVICTION_CANDIDATES = ("lru", "fifo", "lfu", "sieve", "s3fifo", "arc")  # one more would change results
_SAMPLED_REQUESTS = 20_000  # every policy replays them in Python, so a longer past is sampled
_LARGE_REQUESTS = 5_000  # at most about this many more are sampled because their contents are large
# A change of policy loses what the policy has learned, so the new one must lead by these margins.
_CLEAR = 2.0  # standard errors, taking the contents as independent
_STEADY = 3.0  # standard errors, taking the epochs as independent
_LEAST_GAIN = 0.01  # of all that was requested
_TIE = 1e-3  # of a request, so that it decides only between equal counts

BY_COUNT = "by-count"  # suits steady popularity, huge files and loops
BY_FORECAST = "by-forecast"  # suits popularity that drifts; the built-in policies suit short-lived contents


def choose_policy(
    pooled: PooledCache, history: History, reaching: BoolArray, in_use: str, job: SchemeJob
) -> str:
    """The policy `in_use`, unless another is ahead of it by enough, and by more than chance explains.

    A change during the run costs what the policy has learned, so it also needs a steady lead.
    `reaching` marks the requests that are taken to get past the devices.
    """
    backtest, missed = _Backtest(pooled, history, reaching, job), {}
    candidates = {BY_COUNT: backtest.by_count}
    if job.settings.learning.shrink is not False:
        candidates[BY_FORECAST] = backtest.by_forecast
    for name in _EVICTION_CANDIDATES:
        candidates[name] = partial(backtest.built_in, EVICTION_POLICIES[name])
    for name, replay in candidates.items():
        if job.expired:
            return in_use
        missed[name] = replay()

    def leads(name: str) -> bool:
        # The two rankings treat sizes alike, and requests tell them apart with far less noise than bytes do.
        weight = backtest.requests if {name, in_use} == {BY_COUNT, BY_FORECAST} else backtest.bytes
        gain = (missed[in_use] - missed[name]) * weight
        return backtest.is_clear(gain, weight.sum()) and (job.previous is None or backtest.is_steady(gain))

    return min([in_use, *filter(leads, candidates)], key=lambda name: (missed[name] * backtest.bytes).sum())


class _Backtest:
    """A scale model of the pooled cache, which sees all the requests for a sample of the contents.

    Leaving a large content in or out would decide the result. So it is the likelier to be sampled the larger
    it is, and is shrunk to make up for that.
    """

    def __init__(self, pooled: PooledCache, history: History, reaching: BoolArray, job: SchemeJob) -> None:
        self._pooled, self._history = pooled, history
        self._cuts = history.cuts(len(history) // EPOCHS_IN_THE_PAST)
        scale = min(1.0, _SAMPLED_REQUESTS / len(history))
        large = max(1.0, scale * float(pooled.packets[history.content].sum()) / _LARGE_REQUESTS)
        chance = np.clip(pooled.packets * scale / large, scale, 1)
        draws = np.random.default_rng(job.seed).random(len(chance))
        if job.planner_input and (hashes := job.planner_input.observation.content_hash) is not None:
            draws = (draws[0] + hashes / 2**31) % 1
        sampled = draws < chance
        self._slots = int(pooled.slots * scale)
        self._weight: IntArray = np.rint(pooled.packets * scale / chance).astype(np.int64) * sampled
        rows = np.flatnonzero(reaching & sampled[history.content])
        self._warm_up, *self._epochs, _ = np.split(history.content[rows], np.searchsorted(rows, self._cuts))
        self._scored = np.concatenate(self._epochs)
        self.requests: FloatArray = 1 / chance[self._scored]  # how many each scored request stands for
        self.bytes: FloatArray = self.requests * pooled.size[self._scored]

    def is_clear(self, gain: FloatArray, total: float) -> bool:
        """Whether the gains add up to a fair share of `total`, and are not the luck of a few contents."""
        error = np.sqrt((np.bincount(self._scored, gain) ** 2).sum())
        return bool(gain.sum() > max(_LEAST_GAIN * total, _CLEAR * error))

    def is_steady(self, gain: FloatArray) -> bool:
        """Whether they were gained in epoch after epoch, and not in one phase of the log."""
        ends = np.cumsum([len(contents) for contents in self._epochs])
        by_epoch = np.array([part.sum() for part in np.split(gain, ends[:-1])])
        return bool(gain.sum() > _STEADY * by_epoch.std() * np.sqrt(len(by_epoch)))

    def built_in(self, policy: PolicyFactory) -> FloatArray:
        """The share of each scored request that a policy misses."""
        cache, missed = OnlineCache(self._slots, policy), []
        for content, weight in self._weighed(self._warm_up):
            cache.admit(content, weight)
        for content, weight in self._weighed(self._scored):
            missed.append(content not in cache.weights)
            cache.admit(content, weight)
        return np.array(missed, float)

    def by_count(self) -> FloatArray:
        return self._by_priority(rank_by_count(self._history, self._cuts[:-1], self._pooled.density))

    def by_forecast(self) -> FloatArray:
        earlier = self._history.before(self._cuts[0])
        fitted = Recency.fit(earlier, len(earlier) // EPOCHS_IN_THE_PAST, PAYBACK_EPOCHS)
        return self._by_priority(
            rank_by_forecast(fitted, self._history, self._cuts[:-1], self._pooled.density)
        )

    def _by_priority(self, epochs: list[Priorities]) -> FloatArray:
        """As `built_in`, in a cache that starts with what a first plan would hold."""
        first = take_best(epochs[0].start, self._weight, self._slots)
        planned = {content: int(first[content]) for content in np.flatnonzero(first).tolist()}
        cache, missed = OnlineCache(), []
        for contents, ranked in zip(self._epochs, epochs, strict=True):
            cache.follow_plan(self._slots, partial(ByPriority, ranked), (), planned)
            planned = {}
            for content, weight in self._weighed(contents):
                missed.append(1 - cache.weights.get(content, 0) / weight)
                cache.admit_part(content, weight, ranked.count_first)
        return np.array(missed, float)

    def _weighed(self, contents: IdArray) -> Iterator[tuple[int, int]]:
        return zip(contents.tolist(), self._weight[contents].tolist(), strict=True)


def rank_by_count(history: History, cuts: list[int], density: FloatArray) -> list[Priorities]:
    """At each cut, rank by all the requests so far. `density` is the share of its slots that a content fills.

    A tie goes to the content that was first asked for earlier, which keeps the start of a loop.
    """
    first = np.full(len(density), len(history))
    np.minimum.at(first, history.content, np.arange(len(history)))
    head_start = _TIE * (1 - first / len(history))
    counts = (_counts(history, cut) for cut in cuts)
    return [Priorities((count + head_start * (count > 0)) * density, density) for count in counts]


def rank_by_forecast(
    fitted: Recency, history: History, cuts: list[int], density: FloatArray
) -> list[Priorities]:
    """At each cut, rank by the `fitted` forecast, unless it has learned that a repeat is a bad sign.

    It learns that from a job that reads its data twice and then ends. But that says nothing about what comes
    after the job, so the counts are then the safer guide.
    """
    ranked, forecasts = [], replace(fitted, history=history, cuts=cuts).forecasts_and_steps()
    for cut, (chance, step) in zip(cuts, forecasts, strict=True):
        count = _counts(history, cut)
        once, a_few_times = chance[count == 1], chance[(count > 1) & (count < 4)]
        if len(once) and len(a_few_times) and a_few_times.mean() < once.mean():
            ranked += rank_by_count(history, [cut], density)
        else:
            ranked.append(Priorities(chance * density, step * density, count_first=True))
    return ranked


def _counts(history: History, cut: int) -> IntArray:
    return np.bincount(history.content[:cut], minlength=len(history.size))
