"""The scenario keys that say how the lists become a model."""

from core.config import Chance, Section


class Social(Section):
    """The weights of equations 5 and 6."""

    omega: Chance = 0.5
    alpha: tuple[Chance, Chance, Chance] = (0.9, 0.5, 0.1)


class LearningSettings(Section):
    """The `[learning]` table."""

    shrink: bool | None = None  # false: every scheme plans for the raw counts
