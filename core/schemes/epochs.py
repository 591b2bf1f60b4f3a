"""When a scheme plans again. Only the number of requests so far decides it."""

import numpy as np

from core.settings import LearningSettings, PlanSettings
from protocol.messages.lists import REMEMBERED_REQUESTS, PlannerInput

_SHORTEST = 250  # fewer requests would say too little that is new to be worth a plan

EPOCHS_IN_THE_PAST = 12
"""By default, an epoch is this part of the requests in the lists, so plans get rarer as more is known."""


def epoch_length(known: int, learning: LearningSettings) -> int:
    """The requests until the next plan, when the lists hold `known` requests."""
    return learning.epoch or max(_SHORTEST, known // EPOCHS_IN_THE_PAST)


def growing_epochs(planner_input: PlannerInput, settings: PlanSettings, requests: int) -> list[int]:
    """The requests before which `adaptive` plans again. Given rates never change, so they need one plan."""
    if planner_input.observation.given:
        return []
    learned, learning = len(planner_input.demand), settings.learning
    found, start = [], 0
    while (start := start + epoch_length(learned + min(start, REMEMBERED_REQUESTS), learning)) < requests:
        found.append(start)
    return found


def step_length(planner_input: PlannerInput, settings: PlanSettings) -> int:
    """The requests in every epoch of a learning agent."""
    learned = 0 if planner_input.observation.given else int(np.count_nonzero(planner_input.demand.time < 0))
    return min(epoch_length(learned, settings.learning), REMEMBERED_REQUESTS)


def equal_epochs(planner_input: PlannerInput, settings: PlanSettings, requests: int) -> list[int]:
    """The requests before which a learning agent acts again."""
    length = step_length(planner_input, settings)
    return list(range(length, requests, length))
