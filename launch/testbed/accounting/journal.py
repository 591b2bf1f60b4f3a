"""The events of a run."""

from collections import deque
from time import monotonic
from typing import Literal

from launch.telemetry.snapshot import Event

_KEPT = 10_000


class Journal:
    def __init__(self) -> None:
        self.launched = monotonic()
        self.events: deque[Event] = deque(maxlen=_KEPT)
        self._count = 0

    def add(self, kind: Literal["info", "warning", "fault", "suspected", "recovered"], text: str) -> None:
        self.events.append(Event(self._count, monotonic() - self.launched, kind, text))
        self._count += 1
