"""The `[learning]` table of a scenario."""

from typing import Annotated

from pydantic import Field

from core.config import Chance, Count, Section


class LearningSettings(Section):
    """The `[learning]` table."""

    shrink: bool | None = None  # false: plan for the raw counts, as `paper` does
    epoch: Annotated[Count, Field(ge=10)] | None = None  # requests from one plan of `adaptive` to the next
    spare: Chance | None = None  # the share of each cache that `adaptive` leaves for caching online
    link_weight: Chance = 0.25  # how much of the BS-BS links' cost `adaptive` counts
