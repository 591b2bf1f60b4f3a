"""What each agent is told when it starts: only its own part of the world."""

import math

import numpy as np
from msgspec.structs import replace

from core.schemes.table import sees_requests
from launch.results.cell_rates import radio_of
from launch.scenario.scenario import Scenario
from launch.workloads.workload import Workload
from protocol.caching.sharers import without_cache
from protocol.links import Links
from protocol.messages.control import Conditions, CoreSetup, PoolSetup, Setup, StationSetup, World
from protocol.messages.lists import Capacities, Profiles
from protocol.names import number, pool_of, role

_HEARTBEAT = 0.2  # so a dead agent is suspected after about a second, well within the default deadline
# Each station sends its heartbeat to every pool, so their number grows with the product of the two.
_STATIONS_AT_THAT_RATE, _POOLS_AT_THAT_RATE = 20, 8

# The most requests and real bytes that a pool has under way. In a real run without links or faults, only the
# machine delays a request. More would then queue at the stations, until all missed their deadlines together.
_UNDER_WAY_FOR_THE_MACHINE = (1024, 256 << 20)
# A modelled network must see the whole load, so there the limit only keeps memory from running out.
_UNDER_WAY_IN_A_MODEL = (1_000_000, 4 << 30)

# No figure depends on how soon statuses and results arrive, and a virtual second is over in an instant.
# No connection can hold up a request there, and a limit on real bytes would make `payload_scale` matter.
_ON_THE_VIRTUAL_CLOCK = {"status_seconds": 1.0, "result_seconds": 1.0, "fill_bytes": math.inf}


def heartbeat(scenario: Scenario) -> float:
    """By default heartbeats slow down as the network grows, so that they never load the machine."""
    stations = scenario.network.base_stations / _STATIONS_AT_THAT_RATE
    pools = max(1, scenario.testbed.device_pools / _POOLS_AT_THAT_RATE)
    return scenario.testbed.heartbeat or _HEARTBEAT * max(1, stations * pools)


def _most_under_way(scenario: Scenario) -> tuple[int, int]:
    faults = scenario.faults or scenario.random_faults.count
    modelled = scenario.testbed.clock == "virtual" or scenario.link_model() != Links() or faults
    return _UNDER_WAY_IN_A_MODEL if modelled else _UNDER_WAY_FOR_THE_MACHINE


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
            radio=radio_of(scenario, workload),
            trace=scenario.testbed.trace,
            sample_traces=scenario.testbed.clock == "real",
            coalesce=scenario.online.coalesce,
            admission=scenario.testbed.admission,
            most_under_way=_most_under_way(scenario),
            without_cache=without_cache(workload.planner_input.device_capacity, workload.planner_input.size),
            sees_requests=sees_requests(scenario.plan_settings()),
        )
        if scenario.testbed.clock == "virtual":
            self.world = replace(self.world, **_ON_THE_VIRTUAL_CLOCK)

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
