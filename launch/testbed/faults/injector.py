"""Starting and ending faults, and timing how the agents notice them and recover."""

import asyncio
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from core.units import format_size
from launch.scenario.faults import PROCESS_FAULTS, Fault
from launch.testbed.accounting.journal import Journal
from launch.testbed.fleet import Fleet
from protocol.links import LinkRule, covers
from protocol.messages.control import Conditions, Status
from protocol.names import CORE, number, role

# The counter that rises when agents feel a fault that leaves heartbeats alone.
_SYMPTOMS = {"corrupt": "damaged", "loss": "repeated", "delay": "repeated", "throttle": "repeated"}
_CALM_SECONDS = 1.0


@dataclass(slots=True, eq=False)
class Incident:
    """One fault as it happened. Times are on the run's clock."""

    fault: Fault
    start: float
    end: float | None = None
    detected: float | None = None
    recovered: float | None = None
    symptom: str | None = None  # None if it has none, or agents had it already

    def concerns(self, agent: str, peer: str) -> bool:
        """Whether this fault could make `agent` suspect `peer`."""
        fault = self.fault
        return peer == fault.target if fault.kind in PROCESS_FAULTS else covers(fault.scope, agent, peer)


def describe(fault: Fault) -> str:
    text, value = f"{fault.kind} {'-'.join(fault.scope)}", fault.value
    if value is None:
        return text
    amounts = {"delay": f"{value * 1000:g} ms", "throttle": f"{format_size(value)}/s"}
    return f"{text} ({amounts.get(fault.kind, f'{value * 100:g}%')})"


class FaultInjector:
    def __init__(
        self, fleet: Fleet, journal: Journal, links: tuple[LinkRule, ...], clock: Callable[[], float]
    ) -> None:
        self.incidents: list[Incident] = []
        self.active: list[Incident] = []
        self._fleet, self._journal, self._links, self._clock = fleet, journal, links, clock
        self._unresolved: list[Incident] = []
        self._last_risen: dict[str, float] = {}

    async def follow(self, schedule: Sequence[Fault]) -> None:
        self._last_risen.clear()  # the run's clock has just been set
        for fault in schedule:
            await asyncio.sleep(fault.at - self._clock())
            self.start(fault)

    def start(self, fault: Fault, cause: str = "") -> Incident:
        incident, symptom = Incident(fault, self._clock()), _SYMPTOMS.get(fault.kind, "")
        if not 0 <= incident.start - self._last_risen.get(symptom, math.inf) < _CALM_SECONDS:
            incident.symptom = symptom
        for incidents in (self.incidents, self.active, self._unresolved):
            incidents.append(incident)
        length = f" for {fault.duration:.3g} s" if fault.duration else ""
        self._journal.add("fault", cause or describe(fault) + length)
        self._apply(fault)
        if fault.duration:
            asyncio.get_running_loop().call_later(fault.duration, self.end, incident)
        if any(incident.concerns(*pair) for pair in self._fleet.suspicions()):
            incident.detected = incident.start
        return incident

    def end(self, incident: Incident) -> None:
        if incident in self.active:
            self.active.remove(incident)
            incident.end = self._clock()
            self._journal.add("info", f"{describe(incident.fault)} ends")
            self._apply(incident.fault)

    def kinds_on(self, agent: str) -> tuple[str, ...]:
        faults = [incident.fault for incident in self.active]
        return tuple(
            dict.fromkeys(
                fault.kind for fault in faults if agent in fault.scope or self._reaches(fault, agent)
            )
        )

    def gone_for_good(self, agent: str) -> bool:
        faults = [incident.fault for incident in self.active if incident.fault.duration is None]
        return any(fault.kind in PROCESS_FAULTS and fault.target == agent for fault in faults)

    def observe(self, agent: str, old: Status | None, new: Status) -> None:
        risen = {
            name for name in _SYMPTOMS.values() if old and new.counters.get(name) != old.counters.get(name)
        }
        self._last_risen |= dict.fromkeys(risen, self._clock())
        for incident in list(self._unresolved):
            if incident.detected is None and self._felt(incident, agent, new, risen):
                incident.detected = self._clock()
            if self._mended(incident):
                incident.recovered = self._clock()
                self._unresolved.remove(incident)
                self._journal.add("recovered", f"recovered from {describe(incident.fault)}")

    def _reaches(self, fault: Fault, agent: str) -> bool:
        """Whether a fault on a whole class of links touches this agent."""
        members = self._fleet.members
        return fault.scope[0] not in members and any(covers(fault.scope, agent, peer) for peer in members)

    def _apply(self, fault: Fault) -> None:
        if fault.kind in PROCESS_FAULTS:
            target = fault.scope[0]
            kinds = self.kinds_on(target)
            self._fleet.want(
                target, "killed" if "kill" in kinds else "paused" if "pause" in kinds else "running"
            )
        else:
            rules = tuple(each.fault.rule() for each in self.active if each.fault.kind not in PROCESS_FAULTS)
            self._fleet.set_conditions(Conditions(self._links, rules))

    def _felt(self, incident: Incident, agent: str, new: Status, risen: set[str]) -> bool:
        if any(incident.concerns(agent, peer) for peer in new.suspects):
            return True
        return incident.symptom in risen and any(
            incident.concerns(agent, peer) for peer in self._fleet.members
        )

    def _mended(self, incident: Incident) -> bool:
        core = self._fleet.members[CORE].status
        agents = [self._fleet.members[name] for name in incident.fault.scope if name in self._fleet.members]
        away = [
            core is not None and role(agent.name) == "bs" and number(agent.name) in core.away
            for agent in agents
        ]
        if incident.end is None:  # a station that is gone for good is mended by a plan without it
            cuts_off = (
                incident.fault.kind in (*PROCESS_FAULTS, "partition") and incident.fault.duration is None
            )
            return cuts_off and any(
                gone and incident.concerns(CORE, agent.name) for gone, agent in zip(away, agents, strict=True)
            )
        if any(away) or any(incident.concerns(*pair) for pair in self._fleet.suspicions()):
            return False
        plan = core.plan if core else 1
        return all(agent.status and agent.status.filled and agent.status.plan >= plan for agent in agents)
