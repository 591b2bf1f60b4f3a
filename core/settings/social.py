"""The scenario keys that turn encounters into chances of sharing."""

from core.config import Chance, Section


class Social(Section):
    """The weights of equations 5 and 6."""

    omega: Chance = 0.5
    alpha: tuple[Chance, Chance, Chance] = (0.9, 0.5, 0.1)
