"""All that the core is told about how to plan."""

from core.config import Section
from core.settings.learning import LearningSettings
from core.settings.online import OnlineSettings
from core.settings.planner import PlannerSettings
from core.settings.social import Social

__all__ = ["LearningSettings", "OnlineSettings", "PlanSettings", "PlannerSettings", "Social"]


class PlanSettings(Section):
    """The keys of a scenario that decide its plan."""

    scheme: str = "optimized"
    seed: int = 1
    device_pools: int = 2  # a push to devices crosses the wired links once for each pool
    social: Social = Social()
    planner: PlannerSettings = PlannerSettings()
    learning: LearningSettings = LearningSettings()
    online: OnlineSettings = OnlineSettings()
