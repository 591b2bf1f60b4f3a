"""All that the core is told about how to plan."""

from core.config import Section
from core.model.settings import LearningSettings, Social
from core.schemes.online_settings import OnlineSettings
from core.schemes.settings import PlannerSettings


class PlanSettings(Section):
    scheme: str = "optimized"
    seed: int = 1
    device_pools: int = 2  # a push to devices crosses the wired links once for each pool
    social: Social = Social()
    planner: PlannerSettings = PlannerSettings()
    learning: LearningSettings = LearningSettings()
    online: OnlineSettings = OnlineSettings()
