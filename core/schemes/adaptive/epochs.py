"""When `adaptive` plans again. Only the number of requests so far decides it."""

from core.settings import LearningSettings, PlanSettings
from protocol.messages.lists import REMEMBERED_REQUESTS, PlannerInput

_SHORTEST = 250

EPOCHS_IN_THE_PAST = 12
"""By default, an epoch is this part of the requests in the lists."""

PAYBACK_EPOCHS = 4
"""A move must save more than its own bytes within this many epochs."""


def epoch_length(known: int, learning: LearningSettings) -> int:
    """The requests until the next plan, when the lists hold `known` requests."""
    return learning.epoch or max(_SHORTEST, known // EPOCHS_IN_THE_PAST)


def epoch_starts(planner_input: PlannerInput, settings: PlanSettings, requests: int) -> list[int]:
    """The requests before which `adaptive` plans again. Given rates never change, so they need one plan."""
    if planner_input.observation.given:
        return []
    learned, learning = len(planner_input.demand), settings.learning
    found, start = [], 0
    while (start := start + epoch_length(learned + min(start, REMEMBERED_REQUESTS), learning)) < requests:
        found.append(start)
    return found
