"""What each agent is told when it starts: only its own part of the world."""

import numpy as np

from launch.scenario.scenario import Scenario
from launch.workloads.workload import Workload
from protocol.messages.control import Conditions, CoreSetup, PoolSetup, Setup, StationSetup, World
from protocol.messages.lists import Capacities, Profiles
from protocol.names import number, pool_of, role

_HEARTBEAT = 0.2
_LINKS_AT_THAT_RATE = 60


def heartbeat(scenario: Scenario) -> float:
    """By default heartbeats slow down as the network grows, so that they never load the machine."""
    links = scenario.network.base_stations * (scenario.testbed.device_pools + 1)
    return scenario.testbed.heartbeat or _HEARTBEAT * max(1, links / _LINKS_AT_THAT_RATE)


class AgentConfig:
    """Makes the `Setup` of each agent."""

    def __init__(self, scenario: Scenario, workload: Workload, epochs: bool) -> None:
        self.serving = False
        self._scenario, self._workload, self._epochs = scenario, workload, epochs
        self.world = World(
            seed=scenario.seed,
            pools=scenario.testbed.device_pools,
            devices=len(workload.users),
            network=scenario.network.build(),
            size=workload.planner_input.size,
            payload_scale=scenario.testbed.payload_scale,
            deadline=scenario.testbed.deadline,
            heartbeat=heartbeat(scenario),
            hedge=scenario.testbed.hedge,
        )

    def setup(self, name: str, conditions: Conditions) -> Setup:
        planner_input, testbed = self._workload.planner_input, self._scenario.testbed
        if role(name) == "bs":
            return Setup(self.world, StationSetup(int(planner_input.station_slots[number(name)])), conditions)
        if role(name) == "pool":
            devices = np.arange(self.world.devices)
            capacities = Capacities.of(devices, planner_input.device_capacity)
            profiles = Profiles(
                capacities,
                planner_input.demand,
                planner_input.encounters,
                planner_input.ties,
                planner_input.stays,
            )
            own = profiles.of_devices(pool_of(devices, self.world.pools) == number(name))
            return Setup(self.world, PoolSetup(own), conditions)
        core = CoreSetup(
            observation=planner_input.observation,
            settings=self._scenario.plan_settings().model_dump_json(),
            library=self._workload.library is not None,
            replan_after=testbed.replan_after if testbed.replan else None,
            epochs=self._epochs,
            first=not self.serving,
        )
        return Setup(self.world, core, conditions)
