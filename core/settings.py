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

    devices: str | None = None
    """A scheme or installed policy for the devices alone. Default: as `scheme`."""
    stations: str | None = None
    """A scheme or installed policy for the BSs alone. Default: as `scheme`."""
    time_budget: Time = 120.0
    """The wall-clock time after which a planner returns its best plan so far."""


class LearningSettings(Section):
    """The `[learning]` table."""

    shrink: bool | None = None
    """Plan for estimated demand instead of raw request counts. Default: true, except with `paper`,
    `paper-printed` or `learn = "all"`."""
    epoch: Annotated[Count, Field(ge=10)] | None = None
    """The number of requests between two plans of `adaptive` or a learning agent. Default: a twelfth of the
    known requests, at least 250."""
    spare: Chance | None = None
    """The share of each cache that `adaptive` leaves to fill online. Default: learned."""
    link_weight: Chance = 0.25
    """The weight of BS-BS link costs in `adaptive`'s plans; 0 ignores them."""


class OnlineSettings(Section):
    """The `[online]` table."""

    copies: Literal["everywhere", "one"] = "everywhere"
    """With `"everywhere"`, each BS keeps what it serves. With `"one"`, all BSs together keep one copy."""
    coalesce: bool = True
    """Let overlapping misses for the same content share one fetch."""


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
    deployment: str | None = None  # a `Deployment`, encoded; None without links or a rate
