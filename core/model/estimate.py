"""Coming demand, estimated from the requests in the lists with nothing set by hand.

Raw counts overfit: they take each user to want just what that user already had. So requests fade with age
(`recency`), and users borrow from those of like taste (`communities`, `preferences`). Each part is fitted by
forecasting the later requests of the lists from the earlier ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from core.model.history import History
from core.model.preferences import Preferences, Shrinkage, weighted_counts
from core.model.recency import Recency
from protocol.caching.handover import home_stations
from protocol.messages.lists import PlannerInput

LEAST_REQUESTS = 8
"""Fewer requests cannot be split into a part to learn from and a part to check on."""


@dataclass(frozen=True, slots=True)
class Estimate:
    """The users' coming preferences, and the same estimate from an earlier moment for backtests."""

    recency: Recency
    current: Preferences  # from all the requests
    cut: int  # the later requests chose the shrinkage
    earlier: Preferences  # from the requests before `cut`

    @classmethod
    def of(
        cls,
        planner_input: PlannerInput,
        step: int,
        steps: int,
        seed: int,
        expired: Callable[[], bool] = lambda: False,
    ) -> Self:
        """The estimate that is best for the next `steps` times `step` requests.

        Once the time has `expired`, no further grouping of the users is tried.
        """
        history = History.of(planner_input)
        recency = Recency.fit(history, step, steps)
        cut = max(len(history) - steps * step, len(history) * 3 // 4)
        earlier = weighted_counts(recency, cut)
        homes = home_stations(planner_input.stays, history.users).astype(np.int64)
        shrinkage = Shrinkage.fit(recency, cut, earlier, homes, seed, expired)
        current = weighted_counts(recency, len(history))
        return cls(recency, Preferences(current, shrinkage), cut, Preferences(earlier, shrinkage))
