"""How long work tells its caller where it is."""

from collections.abc import Callable, Iterable
from typing import Any

Progress = Callable[[str, float], None]
"""Called with the name of a step, and the share of it that is done."""


Pace = Callable[[Iterable[Any]], Iterable[Any]]
"""Wraps a long loop, so that its caller can keep up heartbeats. `iter` does nothing."""


def silent(step: str, share: float) -> None:
    """The `Progress` of a caller that does not ask."""
