"""A whole scenario."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, PrivateAttr, model_validator

from core.config import Count, Section
from core.settings import LearningSettings, OnlineSettings, PlannerSettings, PlanSettings, Social
from launch.scenario.faults import MAX_FAULTS, Fault, RandomFaults
from launch.scenario.links import LinksSettings, check_known
from launch.scenario.network import NetworkSettings
from launch.scenario.testbed import MAX_RATE_CHANGES, RateChange, TestbedSettings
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
    rate_changes: list[RateChange] = Field(default_factory=list, max_length=MAX_RATE_CHANGES)
    _notes: tuple[str, ...] = PrivateAttr(default=())

    @model_validator(mode="after")
    def _agents_exist(self) -> Self:
        agents = agent_names(self.network.base_stations, self.testbed.device_pools)
        for index, fault in enumerate(self.faults):
            check_known(fault.scope, agents, f"faults.{index}: ")
        for index, pair in enumerate(self.links.pairs):
            check_known(pair.between, agents, f"links.pairs.{index}: ")
        return self

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about the file that this was read from. It is not a key."""
        return self._notes

    def with_notes(self, notes: Iterable[str]) -> Self:
        noted = self.model_copy()
        noted._notes = tuple(notes)
        return noted

    def input_files(self) -> list[Path]:
        return self.workload.input_files()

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
