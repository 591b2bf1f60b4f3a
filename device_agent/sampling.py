"""Which requests a pool traces, so that the launcher can tell what the machine adds to their latency."""

import math

from device_agent.request import PendingRequest

_SECONDS_APART = 0.02  # so at any rate, tracing takes about 1% of the pool's time at most
_MOST_SECONDS_APART = 0.1  # in case the rate drops


class Sampler:
    """Picks requests by their number, which unlike their time says nothing of how they will fare."""

    def __init__(self) -> None:
        # A request is picked if its number or its due time has reached these.
        self.next_number, self.next_due = math.inf, math.inf
        self._number, self._due = -1, -math.inf  # of the last one picked

    def start(self, number: int) -> None:
        """Begin sampling at this request, unless sampling has begun."""
        if self.next_number == math.inf:
            self.next_number, self._number = number, number - 1

    def take(self, request: PendingRequest) -> int:
        """Pick this request. Return how many it stands for."""
        gap, seconds = request.number - self._number, request.due - self._due
        growth = _SECONDS_APART / max(seconds, _SECONDS_APART / 2)
        # An odd gap does not keep meeting the same place in a window, or in a batch.
        self.next_number = request.number + (int(gap * growth) | 1)
        self.next_due = request.due + _MOST_SECONDS_APART
        self._number, self._due = request.number, request.due
        return gap
