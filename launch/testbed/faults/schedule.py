"""The faults of a run, in time order: those of the scenario, and those drawn from its seed."""

from random import Random

from launch.scenario.faults import PROCESS_FAULTS, Fault, RandomFaults
from launch.scenario.scenario import Scenario
from protocol.names import agent_names, link_class

_WITHIN_AT_MAX_RATE = 10.0
_VALUES = {"delay": (0.01, 0.3), "loss": (0.02, 0.3), "corrupt": (0.05, 0.5), "throttle": (1e6, 2e7)}


def fault_schedule(scenario: Scenario, requests: int) -> list[Fault]:
    settings, rate = scenario.random_faults, scenario.testbed.rate
    within = settings.within
    if within is None:
        within = _WITHIN_AT_MAX_RATE if rate == "max" else requests / rate
    agents = agent_names(scenario.network.base_stations, scenario.testbed.device_pools)
    dice = Random(f"faults {scenario.seed}")
    drawn = [_draw(dice, settings, agents, within) for _ in range(settings.count)]
    return sorted([*scenario.faults, *drawn], key=lambda fault: fault.at)


def _draw(dice: Random, settings: RandomFaults, agents: list[str], within: float) -> Fault:
    kind = dice.choice(settings.kinds)
    # The role is drawn first, or the one core would hardly ever be hit among many stations.
    role = dice.choice(("core", "bs", "bs", "pool"))
    target = dice.choice([agent for agent in agents if agent.startswith(role)])
    other = dice.choice([agent for agent in agents if agent != target and link_class(target, agent)])
    one_link = kind not in PROCESS_FAULTS and dice.random() < 0.5
    return Fault(
        at=round(dice.uniform(0, within), 3),
        kind=kind,
        target=None if one_link else target,
        between=(target, other) if one_link else None,
        duration=dice.uniform(0.2, 1) * settings.longest,
        value=round(dice.uniform(*_VALUES[kind]), 3) if kind in _VALUES else None,
    )
