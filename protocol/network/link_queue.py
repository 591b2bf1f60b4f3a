"""The queue of messages that share one link's bandwidth."""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from protocol.messages.framing import Envelope
from protocol.sizes import LARGE_BYTES, MEDIUM_BYTES


@dataclass(slots=True, eq=False)
class Transmission:
    """One message on its way over a modelled link."""

    peer: str
    envelope: Envelope
    size: int  # as for `Transport.post`
    devices: Hashable  # the two ends of a D2D link, if it is on one
    sent: float
    done: Callable[[bool], object] | None  # told whether the message arrived or was lost
    real_bytes: int = 0
    nominal_bytes: float = 0.0
    stage: int = 0  # how many of the link's queues it has passed
    queued: float = 0.0  # when it joined its present queue
    unsent: float = 0.0  # nominal bytes
    queue: "LinkQueue | None" = None  # None once its last byte has been sent
    withdrawn: bool = False

    def withdraw(self) -> float:
        """Send no more of a message that is still in a queue. Return the share of it that was sent."""
        assert self.queue is not None
        self.withdrawn = True
        self.queue.reschedule()
        return 1 - self.unsent / self.nominal_bytes


class LinkQueue:
    """First in, first out, except that a large message lets the others pass between its segments."""

    def __init__(
        self,
        bandwidth: Callable[[Transmission], float],
        leave: Callable[[Transmission, float | None], None],
        longest_wait: float,
    ) -> None:
        """`leave` gets each message with the time when its last byte was sent, or None if it is dropped."""
        self._bandwidth, self._leave, self._longest_wait = bandwidth, leave, longest_wait
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[Transmission] = deque()  # with at most one large message
        self._large: deque[Transmission] = deque()  # the first of them is also in `_waiting`
        self._since = 0.0  # when the first message's present segment began
        self._segment = self._rate = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def __len__(self) -> int:
        return len(self._waiting) + max(0, len(self._large) - 1)

    def add(self, message: Transmission, now: float) -> None:
        message.queue, message.queued, message.unsent = self, now, message.nominal_bytes
        if message.nominal_bytes >= LARGE_BYTES:
            self._large.append(message)
            if len(self._large) > 1:
                return
        self._waiting.append(message)
        if len(self._waiting) == 1:
            self._serve()

    def reschedule(self) -> None:
        """Go on at the bandwidth that holds now, and without a first message that has been withdrawn."""
        if self._timer:
            self._timer.cancel()
            now = self._loop.time()
            self._waiting[0].unsent -= min(self._segment, (now - self._since) * self._rate)
            self._since = now
            self._serve()

    def _serve(self) -> None:
        self._timer, now = None, self._loop.time()
        while self._waiting:
            head = self._waiting[0]
            self._since = max(self._since, head.queued)
            stale = head.unsent == head.nominal_bytes and self._since - head.sent > self._longest_wait
            if stale or head.withdrawn:
                self._remove_head(None)
                continue
            self._rate = self._bandwidth(head)
            segmented = head.nominal_bytes >= LARGE_BYTES and self._rate < math.inf
            self._segment = min(head.unsent, MEDIUM_BYTES) if segmented else head.unsent
            finish = self._since + self._segment / self._rate
            if finish > now:
                self._timer = self._loop.call_at(finish, self._resume, finish)
                return
            self._end_segment(finish)

    def _resume(self, finish: float) -> None:
        self._end_segment(finish)
        self._serve()

    def _end_segment(self, finish: float) -> None:
        self._since = finish
        self._waiting[0].unsent -= self._segment
        if self._waiting[0].unsent > 0:
            self._waiting.rotate(-1)
        else:
            self._remove_head(finish)

    def _remove_head(self, finish: float | None) -> None:
        head = self._waiting.popleft()
        head.queue = None
        if self._large and head is self._large[0]:
            self._large.popleft()
            if self._large:
                self._waiting.append(self._large[0])
        self._leave(head, finish)
