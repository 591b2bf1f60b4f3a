"""A whole scenario."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from core.config import Count, Section
from core.model.settings import LearningSettings, Social
from core.schemes.online_settings import OnlineSettings
from core.schemes.settings import PlannerSettings
from core.settings import PlanSettings
from launch.scenario.faults import MAX_FAULTS, Fault, LinksSettings, RandomFaults, check_known
from launch.scenario.network import NetworkSettings
from launch.scenario.testbed import TestbedSettings
from launch.scenario.workload import WorkloadSettings
from protocol.names import agent_names


class Scenario(Section):
    """Every key of a scenario file, checked, with defaults filled in and paths made absolute."""

    seed: Annotated[Count, Field(lt=2**63)] = 1
    scheme: str = "optimized"
    network: NetworkSettings = NetworkSettings()
    workload: WorkloadSettings = WorkloadSettings()
    planner: PlannerSettings = PlannerSettings()
    learning: LearningSettings = LearningSettings()
    online: OnlineSettings = OnlineSettings()
    testbed: TestbedSettings = TestbedSettings()
    links: LinksSettings = LinksSettings()
    faults: list[Fault] = Field(default_factory=list, max_length=MAX_FAULTS)
    random_faults: RandomFaults = RandomFaults()

    @model_validator(mode="after")
    def _agents_exist(self) -> Self:
        agents = agent_names(self.network.base_stations, self.testbed.device_pools)
        for index, fault in enumerate(self.faults):
            check_known(fault.scope, agents, f"faults.{index}: ")
        for index, pair in enumerate(self.links.pairs):
            check_known(pair.between, agents, f"links.pairs.{index}: ")
        return self

    def input_files(self) -> list[Path]:
        return [value for _, value in self.workload if isinstance(value, Path)]

    def plan_settings(self) -> PlanSettings:
        learning = self.learning
        if learning.shrink is None and self.workload.learn == "all":  # the counts are then the demand itself
            learning = learning.model_copy(update={"shrink": False})
        return PlanSettings(
            scheme=self.scheme,
            seed=self.seed,
            device_pools=self.testbed.device_pools,
            social=Social(omega=self.workload.omega, alpha=self.workload.alpha),
            planner=self.planner,
            learning=learning,
            online=self.online,
        )
