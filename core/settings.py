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
    """The device policy: the name of a scheme, or of an installed policy. Default: the scheme's."""
    stations: str | None = None
    """The BS policy, likewise. Default: the scheme's."""
    time_budget: Time = 120.0
    """The wall-clock time for one plan. When it is spent, the best plan so far is used."""


class LearningSettings(Section):
    """The `[learning]` table."""

    shrink: bool | None = None
    """Plan for estimated demand, and not for the raw counts. Default: true, but for `paper` and `learn =
    "all"`."""
    epoch: Annotated[Count, Field(ge=10)] | None = None
    """The requests between two plans of `adaptive` or a learning agent. Default: a twelfth of the known
    requests, at least 250."""
    spare: Chance | None = None
    """The share of each cache that `adaptive` leaves for caching online. Default: by backtest."""
    link_weight: Chance = 0.25
    """How much of the BS-BS links' cost `adaptive` counts."""


class OnlineSettings(Section):
    """The `[online]` table."""

    copies: Literal["everywhere", "one"] = "everywhere"
    """Under an eviction policy, each BS keeps what it serves. With `"one"`, the BSs together keep one
    copy."""
    coalesce: bool = True
    """In a run, a miss waits for a fetch of the same content that is under way, if the cache will keep it."""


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
