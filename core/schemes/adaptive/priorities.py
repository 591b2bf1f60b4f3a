"""The two ways in which `adaptive` ranks contents: by their count of requests, or by the forecast."""

from dataclasses import replace

import numpy as np

from core.model.history import History
from core.model.recency import Recency
from protocol.messages.online import Priorities
from protocol.tables import FloatArray, IntArray

BY_COUNT = "by-count"
BY_FORECAST = "by-forecast"

_TIE = 1e-3  # of a request


def by_count(history: History, cuts: list[int], fill: FloatArray) -> list[Priorities]:
    """At each cut, rank by all the requests so far. `fill` is the share of its slots that a content fills.

    A tie goes to the content that was first asked for earlier, which keeps the start of a loop.
    """
    first = np.full(len(fill), len(history))
    np.minimum.at(first, history.content, np.arange(len(history)))
    head_start = _TIE * (1 - first / len(history))
    counts = (_counts(history, cut) for cut in cuts)
    return [Priorities((count + head_start * (count > 0)) * fill, fill) for count in counts]


def by_forecast(fitted: Recency, history: History, cuts: list[int], fill: FloatArray) -> list[Priorities]:
    """At each cut, rank by the `fitted` forecast, unless it has learned that a repeat is a bad sign.

    It learns that from a job that reads its data twice and then ends. But that says nothing about what comes
    after the job, so the counts are then the safer guide.
    """
    ranked, forecasts = [], replace(fitted, history=history, cuts=cuts).forecasts_and_steps()
    for cut, (chance, step) in zip(cuts, forecasts, strict=True):
        count = _counts(history, cut)
        once, a_few_times = chance[count == 1], chance[(count > 1) & (count < 4)]
        if len(once) and len(a_few_times) and a_few_times.mean() < once.mean():
            ranked += by_count(history, [cut], fill)
        else:
            ranked.append(Priorities(chance * fill, step * fill, count_first=True))
    return ranked


def _counts(history: History, cut: int) -> IntArray:
    return np.bincount(history.content[:cut], minlength=len(history.size))
