"""Timing how soon the agents detect each fault, and how soon they recover from it.

Where faults overlap, each suspicion and symptom counts only for the fault that best explains it.
"""

import math
from collections.abc import Iterable

from launch.scenario.fault_kinds import FAULT_KINDS
from launch.testbed.faults.injector import TIMER_SLACK, FaultInjector, Incident
from launch.testbed.fleet import Fleet, FleetObserver
from launch.testbed.journal import Journal
from protocol.messages.control import Status
from protocol.names import CORE, station_name

_SYMPTOMS = sorted({symptom for kind in FAULT_KINDS.values() for symptom in kind.symptoms})
_QUIET_SECONDS = 1.0  # a symptom that rose this shortly before a fault has another cause, and detects nothing


class RecoveryTimer(FleetObserver):
    """Sets the times of each incident, from the agents' statuses and whenever a fault starts or ends."""

    def __init__(self, fleet: Fleet, injector: FaultInjector, journal: Journal) -> None:
        self._fleet, self._injector, self._journal = fleet, injector, journal
        # Each with those of its symptoms that the agents did not have before it.
        self._unresolved: dict[Incident, set[str]] = {}
        self._last_risen: dict[str, float] = {}
        injector.observers.append(self._fault_changed)

    def status_changed(self, name: str, old: Status | None, new: Status) -> None:
        now = self._journal.run_time()
        detected = [
            incident
            for peer in set(new.suspects).difference(old.suspects if old else ())
            for incident in self._causes_of_suspicion(name, peer)
        ]
        for symptom in _SYMPTOMS:
            risen = old and new.counters.get(symptom) != old.counters.get(symptom)
            if risen and self._journal.first_request is not None:
                self._last_risen[symptom] = now
                detected += self._causes_of_symptom(name, symptom)
        for incident in detected:
            if incident.detected is None:
                incident.detected = now
        self._judge_recovery()

    def _fault_changed(self, incident: Incident) -> None:
        if incident.end is None and not incident.touches_nothing and incident not in self._unresolved:
            self._unresolved[incident] = {
                symptom
                for symptom in incident.fault.effect.symptoms
                if incident.start - self._last_risen.get(symptom, -math.inf) >= _QUIET_SECONDS
            }
        self._judge_recovery()

    def _causes_of_suspicion(self, agent: str, peer: str) -> list[Incident]:
        """The first fault to silence the peer; failing that, the latest to impair the link."""
        possible = [each for each in self._unresolved if each.concerns(agent, peer)]
        if silencing := [each for each in possible if self._still_silences(each)]:
            return _started_with(silencing[0], silencing)
        return _started_with(possible[-1], possible) if possible else []

    def _causes_of_symptom(self, agent: str, symptom: str) -> list[Incident]:
        """The latest fault that could cause it on any of the agent's links, if it is that fault's symptom."""
        possible = [
            each
            for each in self._unresolved
            if symptom in each.fault.effect.symptoms or (each.fault.effect.silences and symptom != "damaged")
            if any(each.concerns(agent, peer) for peer in self._fleet.members)
        ]
        latest = _started_with(possible[-1], possible) if possible else []
        return [each for each in latest if symptom in self._unresolved[each]]

    def _still_silences(self, incident: Incident) -> bool:
        """A killed agent stays silent after the fault, until its new process is ready."""
        fault = incident.fault
        starting = bool(fault.effect.process_state) and not self._fleet.members[fault.scope[0]].status
        return fault.effect.silences and (incident.end is None or starting)

    def _judge_recovery(self) -> None:
        now = self._journal.run_time()
        for incident in list(self._unresolved):
            if incident.end is None and self._is_planned_around(incident):
                incident.recover_seconds = now - incident.start  # it stays, as it still explains suspicions
                self._journal.add("recovered", f"plans or routes now avoid {incident.fault.describe()}")
            elif incident.end is not None and self._is_over(incident):
                held_up = self._held_up(incident, incident.end, now)
                incident.recover_seconds = max(0.0, now - incident.end - held_up)
                del self._unresolved[incident]
                self._journal.add("recovered", f"recovered from {incident.fault.describe()}")

    def _away(self) -> set[str]:
        core = self._fleet.members[CORE].status
        return set(map(station_name, core.away if core else ()))

    def _is_planned_around(self, incident: Incident) -> bool:
        """Recovery from a loss for good is a plan without the station, or new routes around the cut."""
        fault = incident.fault
        if fault.duration or not fault.effect.silences or incident.recover_seconds is not None:
            return False
        if incident.routed_around or incident.detected is None:
            return incident.routed_around
        return any(incident.concerns(CORE, name) for name in self._away() & incident.agents)

    def _is_over(self, incident: Incident) -> bool:
        fault, members = incident.fault, self._fleet.members
        others = [each for each in self._unresolved if each is not incident and each.fault.effect.silences]
        silencing = [each for each in others if self._still_silences(each)]
        agents = set() if incident.routed_around else set(incident.agents)
        if not fault.effect.silences:  # what an agent still lacks after it was silent is not this one's doing
            agents -= {name for each in others for name in each.agents}
        elif any(each.end is None and _hides(each, incident) for each in others):
            return False
        for agent, peer in self._fleet.suspicions():
            own = incident.concerns(agent, peer) and members[agent].desired.state == "running"
            if own and not any(each.concerns(agent, peer) for each in silencing):
                return False
        core, statuses = members[CORE].status, [members[name].status for name in agents]
        filled = all(each and each.filled and each.plan >= (core.plan if core else 1) for each in statuses)
        return filled and not agents & self._away()

    def _held_up(self, incident: Incident, end: float, now: float) -> float:
        """The seconds since `end` in which other faults kept its agents silent, or away from the core."""
        seconds, counted_until = 0.0, end
        for other in self._injector.incidents:
            until = now if other.end is None else other.end
            if until <= counted_until or not other.fault.effect.silences:
                continue
            if _hides(other, incident) or any(other.concerns(name, CORE) for name in incident.agents):
                seconds += until - max(other.start, counted_until)
                counted_until = until
        return seconds


def _started_with(first: Incident, incidents: Iterable[Incident]) -> list[Incident]:
    return [each for each in incidents if abs(each.start - first.start) < TIMER_SLACK]


def _hides(silencing: Incident, incident: Incident) -> bool:
    """Whether it silences the same links, or one of the incident's agents."""
    return set(silencing.fault.scope) <= set(incident.fault.scope)
