"""The requests in the lists as one sequence, in which a request's age is the number that came after it.

Counting requests, not seconds, lets nights, gaps and logs with coarse clocks all age alike.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from protocol.messages.lists import PlannerInput
from protocol.tables import BoolArray, FloatArray, IdArray, IntArray

_MOST_FOLDS = 8  # each one costs a pass over all contents
_SHORT_WHILE = 1 / 64  # of the history. A repeat within it is a burst, and says less than a later one.
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, slots=True)
class History:
    """Who asked for what, in time order."""

    user: IdArray
    content: IdArray
    repeat: BoolArray  # the same device had asked for it a short while before
    users: int
    size: IntArray

    def __len__(self) -> int:
        return len(self.user)

    @classmethod
    def of(cls, planner_input: PlannerInput) -> Self:
        demand = planner_input.demand
        # Contents that nobody has requested yet get no number here, so that they cannot change the order.
        number = np.cumsum(np.bincount(demand.content, minlength=1) > 0)
        pair = demand.device.astype(np.int64) * number[-1] + number[demand.content] - 1
        order = _time_order(demand.time, pair)
        repeat = _soon_again(pair[order])
        return cls(
            demand.device[order],
            demand.content[order],
            repeat,
            len(planner_input.device_capacity),
            planner_input.size,
        )

    def before(self, cut: int) -> Self:
        return replace(self, user=self.user[:cut], content=self.content[:cut], repeat=self.repeat[:cut])

    def cuts(self, step: int) -> list[int]:
        """Where a forecast can be made and checked: `step` apart, through the later half."""
        step = max(1, min(step, len(self) // 2))
        folds = min(_MOST_FOLDS, len(self) // 2 // step)
        return [len(self) - fold * step for fold in range(folds, -1, -1)]


def _soon_again(pair: IntArray) -> BoolArray:
    by_pair = np.argsort(pair, kind="stable")
    repeat = np.zeros(len(pair), bool)
    repeat[by_pair[1:]] = (np.diff(pair[by_pair]) == 0) & (np.diff(by_pair) <= _SHORT_WHILE * len(pair))
    return repeat


def _time_order(time: FloatArray, pair: IntArray) -> IntArray:
    """Requests of one instant get an order that looks random, but does not depend on the rows' order."""
    order = np.argsort(time, kind="stable")
    later = np.diff(time[order], prepend=-np.inf) > 0
    if later.all():
        return order
    instant = np.cumsum(later)
    order = order[np.lexsort((pair[order], instant))]
    mixed = (pair[order] + np.arange(len(order)) ** 2).astype(np.uint64) * _SCRAMBLE >> np.uint64(32)
    return order[np.argsort(instant << 32 | mixed.astype(np.int64), kind="stable")]
