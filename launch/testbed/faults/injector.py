"""The faults of a run: their schedule, and starting and ending them."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from random import Random

from launch.scenario.fault_kinds import FAULT_KINDS
from launch.scenario.faults import Fault, RandomFaults
from launch.scenario.scenario import Scenario
from launch.testbed.fleet import Fleet
from launch.testbed.journal import Journal
from protocol.links import LinkRule, covers, limits_of, shape_of
from protocol.messages.control import Conditions
from protocol.names import agent_names, link_class, number
from protocol.tables import FloatArray

TIMER_SLACK = 0.01  # times that are this close were meant to be the same
_WITHIN_AT_MAX_RATE = 10.0


@dataclass(slots=True, eq=False)
class Incident:
    """One fault as it happened. Times are seconds since the first request."""

    fault: Fault
    start: float
    end: float | None = None
    detected: float | None = None
    recover_seconds: float | None = None
    touches_nothing: bool = False

    def concerns(self, agent: str, peer: str) -> bool:
        """Whether this fault could make `agent` suspect `peer`."""
        fault = self.fault
        return peer == fault.target if fault.effect.process_state else covers(fault.scope, agent, peer)


class FaultInjector:
    """Keeps the agents' processes and links as the active faults demand."""

    def __init__(
        self, fleet: Fleet, journal: Journal, links: tuple[LinkRule, ...], capacity: FloatArray
    ) -> None:
        """`capacity[from, to]` is 0 where two stations have no link."""
        self.incidents: list[Incident] = []
        self.active: list[Incident] = []
        self.observers: list[Callable[[Incident], None]] = []  # told when a fault has started, or ended
        self._fleet, self._journal, self._links, self._capacity = fleet, journal, links, capacity

    async def follow(self, schedule: Sequence[Fault]) -> None:
        for fault in schedule:
            await asyncio.sleep(fault.at - self._journal.run_time())
            await self.inject(fault)

    async def inject(self, fault: Fault) -> None:
        if state := fault.effect.process_state:
            await self._fleet.prepare_to_stop(fault.scope[0], pause=state == "paused")
        self.start(fault)

    def start(self, fault: Fault, cause: str = "") -> Incident:
        incident = Incident(fault, self._journal.run_time(), touches_nothing=not self._has_effect(fault))
        self.incidents.append(incident)
        self.active.append(incident)
        length = f" for {fault.duration:.3g} s" if fault.duration else ""
        self._journal.add("fault", cause or fault.describe() + length)
        if incident.touches_nothing:
            self._journal.add("warning", f"{fault.describe()} changes no link of this network")
        self._apply(incident)
        if fault.duration:
            asyncio.get_running_loop().call_later(fault.duration, self.end, incident)
        return incident

    def end(self, incident: Incident) -> None:
        if incident in self.active:
            self.active.remove(incident)
            incident.end = self._journal.run_time()
            self._journal.add("info", f"{incident.fault.describe()} ends")
            self._apply(incident)

    def kinds_on(self, agent: str) -> tuple[str, ...]:
        faults = [incident.fault for incident in self.active]
        return tuple(dict.fromkeys(fault.kind for fault in faults if self._touches(fault, agent)))

    def gone_for_good(self, agent: str) -> bool:
        faults = [incident.fault for incident in self.active if incident.fault.duration is None]
        return any(fault.effect.process_state and fault.target == agent for fault in faults)

    def _touches(self, fault: Fault, agent: str) -> bool:
        """Whether the fault names this agent, or a class of links of which it has one."""
        if fault.scope[0] in self._fleet.members:
            return agent in fault.scope
        return any(covers(fault.scope, agent, peer) for peer in agent_names(stations=1, pools=1))

    def _has_effect(self, fault: Fault) -> bool:
        """Not so if the network has no such link, or if the link is no worse for it."""
        if fault.effect.process_state:
            return True
        members, rules, added = self._fleet.members, self._links, [fault.rule()]
        with_own_rule, tried = {frozenset(rule.scope) for rule in rules}, set()
        for pair in product([name for name in fault.scope if name in members] or [*members][::-1], members):
            kind = link_class(*pair)
            like = pair if frozenset(pair) in with_own_rule else kind  # others of a class fare the same
            if like in tried or not covers(fault.scope, *pair) or (kind == "bs" and not self._linked(*pair)):
                continue
            tried.add(like)
            for ends, effect in product((pair, pair[::-1]), (shape_of, limits_of)):
                if effect(rules, added, *ends) != effect(rules, (), *ends):
                    return True
        return False

    def _linked(self, station: str, other: str) -> bool:
        ends = number(station), number(other)
        return station != other and bool(self._capacity[ends] or self._capacity[ends[::-1]])

    def _apply(self, incident: Incident) -> None:
        changed, faults = incident.fault, [each.fault for each in self.active]
        if changed.effect.process_state:
            states = [fault.effect.process_state for fault in faults if fault.target == changed.target]
            self._fleet.desire(
                changed.scope[0],
                "killed" if "killed" in states else "paused" if "paused" in states else "running",
            )
        else:
            rules = tuple(fault.rule() for fault in faults if not fault.effect.process_state)
            self._fleet.set_conditions(Conditions(self._links, rules))
        for observer in self.observers:
            observer(incident)


def fault_schedule(scenario: Scenario, due: FloatArray | None) -> list[Fault]:
    """The scenario's faults and those drawn from its seed, in time order. `due` is from `due_times`."""
    settings, rate = scenario.random_faults, scenario.testbed.rate
    if settings.within is not None:
        within = settings.within
    elif due is None:
        within = _WITHIN_AT_MAX_RATE
    else:
        steady = isinstance(rate, float) and not scenario.rate_changes
        within = len(due) / float(rate) if steady else float(due.max(initial=0))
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
