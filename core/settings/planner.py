"""The `[planner]` table of a scenario."""

from core.config import Section, Time


class PlannerSettings(Section):
    """Which policies plan each level, and for how long."""

    devices: str | None = None  # a device policy, in place of the scheme's
    stations: str | None = None  # a base station policy, in place of the scheme's
    time_budget: Time = 120.0
