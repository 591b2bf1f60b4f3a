"""Timing how soon the agents detect each fault, and how soon they recover from it."""

import math

from launch.scenario.fault_kinds import FAULT_KINDS
from launch.testbed.faults.injector import FaultInjector, Incident
from launch.testbed.fleet import Fleet, FleetObserver
from launch.testbed.journal import Journal
from protocol.messages.control import Status
from protocol.names import CORE, number, role

_SYMPTOMS = sorted({kind.symptom for kind in FAULT_KINDS.values() if kind.symptom})
_QUIET_SECONDS = 1.0


class RecoveryTimer(FleetObserver):
    """Sets `detected` and `recovered` of each incident, from the agents' statuses."""

    def __init__(self, fleet: Fleet, injector: FaultInjector, journal: Journal) -> None:
        self._fleet, self._injector, self._journal = fleet, injector, journal
        self._seen = 0  # incidents
        # Each with its symptom, which is None if it has none or if the agents had it before the fault.
        self._unresolved: dict[Incident, str | None] = {}
        self._last_risen: dict[str, float] = {}

    def status_changed(self, name: str, old: Status | None, new: Status) -> None:
        now = self._journal.run_time()
        for incident in self._injector.incidents[self._seen :]:
            symptom = incident.fault.effect.symptom
            quiet = incident.start - self._last_risen.get(symptom or "", -math.inf) >= _QUIET_SECONDS
            self._unresolved[incident] = symptom if quiet else None
            self._seen += 1
        risen = [each for each in _SYMPTOMS if old and new.counters.get(each) != old.counters.get(each)]
        if risen and self._journal.first_request is not None:
            self._last_risen |= dict.fromkeys(risen, now)
        for incident, symptom in list(self._unresolved.items()):
            # An agent that shows the symptom may have it from any of its links.
            peers = self._fleet.members if symptom in risen else new.suspects
            if incident.detected is None and any(incident.concerns(name, peer) for peer in peers):
                incident.detected = now
            if self._has_recovered(incident):
                incident.recovered = now
                del self._unresolved[incident]
                self._journal.add("recovered", f"recovered from {incident.fault.describe()}")

    def _has_recovered(self, incident: Incident) -> bool:
        fault, members = incident.fault, self._fleet.members
        if incident.end is None and not (fault.effect.silences and fault.duration is None):
            return False
        core = members[CORE].status
        agents = [members[name] for name in fault.scope if name in members]
        away = [
            each.name
            for each in agents
            if core and role(each.name) == "bs" and number(each.name) in core.away
        ]
        if incident.end is None:  # recovery from the loss of a station for good is a plan without it
            return any(incident.concerns(CORE, name) for name in away)
        if away or any(incident.concerns(*pair) for pair in self._fleet.suspicions()):
            return False
        plan = core.plan if core else 1
        return all(each.status and each.status.filled and each.status.plan >= plan for each in agents)
