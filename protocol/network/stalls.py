"""Holding messages for as long as TCP would: for a handshake, or for the window that their bytes need.

A stall is drawn for the route as it is when the stall begins. If a fault changes that route meanwhile, what
is left of the stall is drawn again. During a partition or a pause it stands still.
"""

import asyncio
from collections.abc import Callable

from msgspec.structs import replace

from protocol.messages.spans import Span
from protocol.network.scheduler import Scheduler
from protocol.network.tcp import handshake_seconds, stall_seconds
from protocol.network.transmission import Transmission


class Stalls:
    """The messages of one agent that are stalling."""

    def __init__(self, scheduler: Scheduler, ended: Callable[[Transmission, float], None]) -> None:
        """`ended` gets each message whose stall is over, and the time at which it was."""
        self._scheduler, self._ended = scheduler, ended
        self._loop = asyncio.get_running_loop()
        # The whole length of each stall on its present route, or else the fault that holds it.
        self._stalls: dict[Transmission, float | Span] = {}

    def begin(self, sending: Transmission) -> None:
        """Begin what is left of its stall, from the time at which it `ended` its last step."""
        if fault := self._scheduler.holding(sending, sending.path.route):
            self._stalls[sending] = fault
        elif seconds := self._draw(sending):
            self._stalls[sending], end = seconds, sending.ended + sending.stall_left * seconds
            sending.timer = self._loop.call_at(end, self._end, sending, end)
        else:
            self._end(sending, sending.ended)

    def interrupt(self, sending: Transmission) -> bool:
        """Stop the stall of a message, and note how much is left. Say whether the message was stalling."""
        if (stall := self._stalls.pop(sending, None)) is None:
            return False
        now = self._loop.time()
        seconds, sending.ended = now - sending.ended, now
        if isinstance(stall, Span):
            sending.holds += (replace(stall, seconds=seconds),)
        elif sending.timer:
            sending.timer.cancel()
            sending.stall += seconds
            sending.stall_left = max(0.0, sending.stall_left - seconds / stall)
        return True

    def _draw(self, sending: Transmission) -> float:
        size, rate, routes = sending.nominal, sending.rate, self._scheduler.routes
        shape, random = sending.path.route.shape, sending.path.random
        if not size:
            return handshake_seconds(2 * shape.delay, shape.loss, random)
        seconds = stall_seconds(size, 2 * shape.delay, rate, shape.loss, random, routes.links.tcp == "kept")
        # Forwarded bytes cannot leave sooner than their sources' slow start lets them come.
        for source, share in sending.upstream:
            seconds = max(
                seconds, routes.mean_stall(source, sending.sender, share * size, share * rate, lossy=False)
            )
        return seconds

    def _end(self, sending: Transmission, now: float) -> None:
        self._stalls.pop(sending, None)
        sending.stall += now - sending.ended
        sending.ended, sending.stall_left = now, 0.0
        self._ended(sending, now)
