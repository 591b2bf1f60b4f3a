"""The events of a run, and its clock."""

import asyncio
from collections import deque
from typing import Literal

from launch.telemetry.snapshot import Event

_KEPT = 10_000


class Journal:
    """Keeps the latest events, and tells the time since the launch and since the first request."""

    def __init__(self) -> None:
        self.events: deque[Event] = deque(maxlen=_KEPT)
        self.first_request: float | None = None  # seconds after the launch
        self._now = asyncio.get_running_loop().time
        self._launched = self._now()
        self._count = 0

    def elapsed(self) -> float:
        return self._now() - self._launched

    def run_time(self) -> float:
        """Seconds since the first request; 0 until that has been scheduled."""
        return 0.0 if self.first_request is None else self.elapsed() - self.first_request

    def add(self, kind: Literal["info", "warning", "fault", "suspected", "recovered"], text: str) -> None:
        self.events.append(Event(self._count, self.elapsed(), kind, text))
        self._count += 1
