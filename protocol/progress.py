"""How long work tells its caller where it is."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called with the name of a step, and the share of it that is done."""


def silent(step: str, share: float) -> None:
    """The `Progress` of a caller that does not ask."""
