"""The tables of a scenario that tell the core how to plan."""

from typing import Annotated, Literal

from pydantic import Field

from core.config import Chance, Count, Section, Time


class Social(Section):
    """The weights of equations 5 and 6."""

    omega: Chance = 0.5
    alpha: tuple[Chance, Chance, Chance] = (0.9, 0.5, 0.1)


class PlannerSettings(Section):
    """The `[planner]` table: which policies plan each level, and for how long."""

    devices: str | None = None  # a device policy, in place of the scheme's
    stations: str | None = None  # a base station policy, in place of the scheme's
    time_budget: Time = 120.0


class LearningSettings(Section):
    """The `[learning]` table."""

    shrink: bool | None = None  # false: plan for the raw counts, as `paper` does
    epoch: Annotated[Count, Field(ge=10)] | None = None  # requests from one plan to the next
    spare: Chance | None = None  # the share of each cache that `adaptive` leaves for caching online
    link_weight: Chance = 0.25  # how much of the BS-BS links' cost `adaptive` counts


class OnlineSettings(Section):
    """The `[online]` table."""

    copies: Literal["everywhere", "one"] = "everywhere"  # "one": the base stations together keep one copy


class PlanSettings(Section):
    """The keys of a scenario that decide its plan."""

    scheme: str = "optimized"
    seed: int = 1
    social: Social = Social()
    planner: PlannerSettings = PlannerSettings()
    learning: LearningSettings = LearningSettings()
    online: OnlineSettings = OnlineSettings()
    code: str | None = None  # the `UserCode.reference` of a scheme that the caller has named
    parameters: str = "{}"  # the `[parameters]` table, as JSON
