"""A whole scenario."""

from typing import Annotated

from pydantic import Field

from core.config import Count, Section
from core.model.settings import LearningSettings, Social
from core.placement.settings import PlannerSettings
from core.settings import PlanSettings
from launch.scenario.network import NetworkSettings
from launch.scenario.testbed import TestbedSettings
from launch.scenario.workload import WorkloadSettings


class Scenario(Section):
    """Every key of a scenario file, checked, with defaults filled in and paths made absolute."""

    seed: Annotated[Count, Field(lt=2**63)] = 1
    scheme: str = "optimized"
    network: NetworkSettings = NetworkSettings()
    workload: WorkloadSettings = WorkloadSettings()
    planner: PlannerSettings = PlannerSettings()
    learning: LearningSettings = LearningSettings()
    testbed: TestbedSettings = TestbedSettings()

    def plan_settings(self) -> PlanSettings:
        return PlanSettings(
            scheme=self.scheme,
            seed=self.seed,
            device_pools=self.testbed.device_pools,
            social=Social(omega=self.workload.omega, alpha=self.workload.alpha),
            planner=self.planner,
            learning=self.learning,
        )
