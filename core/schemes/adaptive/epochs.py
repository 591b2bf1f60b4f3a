"""When `adaptive` plans again. Only the number of requests so far decides it."""

from core.model.settings import LearningSettings
from protocol.messages.lists import REMEMBERED_REQUESTS

_EPOCHS_REMEMBERED = 16
_SHORTEST = 250

PAYBACK_EPOCHS = 4
"""A move must save more than its own bytes within this many epochs."""


def epoch_length(known: int, learning: LearningSettings) -> int:
    """The requests until the next plan, when the lists hold `known` requests."""
    return learning.epoch or max(_SHORTEST, known // _EPOCHS_REMEMBERED)


def starts(learned: int, requests: int, learning: LearningSettings) -> list[int]:
    found, start = [], 0
    while (start := start + epoch_length(learned + min(start, REMEMBERED_REQUESTS), learning)) < requests:
        found.append(start)
    return found
