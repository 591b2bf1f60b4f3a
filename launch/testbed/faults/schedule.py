"""The faults of a run, in time order: those of the scenario, and those drawn from its seed."""

from random import Random

from launch.scenario.fault_kinds import FAULT_KINDS
from launch.scenario.faults import Fault, RandomFaults
from launch.scenario.scenario import Scenario
from protocol.names import agent_names, link_class
from protocol.tables import FloatArray

_WITHIN_AT_MAX_RATE = 10.0


def fault_schedule(scenario: Scenario, due: FloatArray | None) -> list[Fault]:
    """`due` has the time of each request, if they have set times."""
    settings, rate = scenario.random_faults, scenario.testbed.rate
    if settings.within is not None:
        within = settings.within
    elif due is None:
        within = _WITHIN_AT_MAX_RATE
    else:
        within = len(due) / rate if isinstance(rate, float) else float(due.max(initial=0))
    agents = agent_names(scenario.network.base_stations, scenario.testbed.device_pools)
    random = Random(f"faults {scenario.seed}")
    drawn = [_draw(random, settings, agents, within) for _ in range(settings.count)]
    return sorted([*scenario.faults, *drawn], key=lambda fault: fault.at)


def _draw(random: Random, settings: RandomFaults, agents: list[str], within: float) -> Fault:
    kind = random.choice(settings.kinds)
    # The role is drawn first, or the one core would hardly ever be hit among many stations.
    role = random.choice(("core", "bs", "bs", "pool"))
    target = random.choice([agent for agent in agents if agent.startswith(role)])
    other = random.choice([agent for agent in agents if agent != target and link_class(target, agent)])
    values = FAULT_KINDS[kind].random_values
    one_link = not FAULT_KINDS[kind].process_state and random.random() < 0.5
    return Fault(
        at=round(random.uniform(0, within), 3),
        kind=kind,
        target=None if one_link else target,
        between=(target, other) if one_link else None,
        duration=random.uniform(0.2, 1) * settings.longest,
        value=round(random.uniform(*values), 3) if values else None,
    )
