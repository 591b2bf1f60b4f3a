"""The files of a run, kept current while it goes on."""

import asyncio
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import Any

import msgspec

from launch.results.files import PARTIAL_REPORT, RequestsFile, write_json
from launch.results.report import PlacementBytes, Report, plan_report, served_parts
from launch.results.served import BS, ORIGIN, PEER
from launch.scenario.scenario import Scenario
from launch.testbed.accounting.ledger import Ledger
from launch.testbed.accounting.monitor import Monitor
from launch.testbed.faults.impact import during_faults, impact
from launch.testbed.faults.injector import FaultInjector
from launch.testbed.fleet import Fleet
from launch.testbed.journal import Journal
from launch.workloads.workload import Workload
from protocol.messages.plan import Plan

_SAVE_SECONDS = 2.0
# In a faster run the other rows wait for its end, since writing them would take a processor from the agents.
_ROWS_A_STEP, _STEP_SECONDS = 500, 0.1
_MESSAGE_COUNTERS = ("repeated", "lost", "damaged", "refused", "dropped")
_NOT_REPEATABLE = (
    "planner.time_budget cut a plan short, so this run depends on the machine's speed and may not repeat "
    "exactly; raise the budget."
)


@dataclass(slots=True)
class Recorder:
    """Puts the report together, and keeps `requests.csv` and the partial report current."""

    scenario: Scenario
    workload: Workload
    folder: Path
    fleet: Fleet
    injector: FaultInjector
    journal: Journal
    monitor: Monitor
    ledger: Ledger
    real_time: bool
    plan: Plan | None = None
    seconds: float | None = None  # from the first request to the end of the last
    before_serving: Counter[str] | None = None  # the agents' counters at the first request
    after_serving: Counter[str] | None = None  # and at the end, since a live testbed goes on counting
    _pids: dict[str, int] = field(default_factory=dict)

    def processes(self) -> list[dict[str, Any]]:
        """Each agent's latest process. On the virtual clock an agent has none of its own."""
        members = self.fleet.members.values()
        self._pids |= {member.name: member.pid for member in members if member.pid}
        return [
            {"name": member.name, "pid": self._pids[member.name] if self.real_time else None}
            | ({"host": member.host} if member.host else {})
            for member in members
            if member.name in self._pids
        ]

    async def keep_current(self, requests: RequestsFile) -> None:
        """Write as the run goes on, so that even a launcher that is killed leaves a report.

        The pace is that of the wall clock, on either clock of the testbed.
        """
        rows_due = report_due = monotonic() + _STEP_SECONDS
        while True:
            await asyncio.sleep(_STEP_SECONDS)
            if (now := monotonic()) >= rows_due:
                requests.extend(self.ledger.served, min(self.ledger.settled, requests.written + _ROWS_A_STEP))
                rows_due = now + _STEP_SECONDS
            if now >= report_due:
                write_json(self.folder / PARTIAL_REPORT, await self.report("running"))
                report_due = monotonic() + max(_SAVE_SECONDS, 50 * (monotonic() - now))

    async def report(self, status: str) -> Report:
        counters, ledger, journal = self.after_serving or self.fleet.counters(), self.ledger, self.journal
        serving = counters - (self.before_serving or counters)
        served, incidents = ledger.served.rows(slice(ledger.settled)), list(self.injector.incidents)
        seconds = max(0.0, journal.run_time() if self.seconds is None else self.seconds)
        lead = journal.elapsed() if journal.first_request is None else journal.first_request
        report = plan_report("run", self.scenario, self.workload, self.plan) | {
            "status": status,
            "clock": self.scenario.testbed.clock,
            "coding": {"decoded_from_parity": ledger.decoded, "shared_fetches": counters["shared_fetches"]},
            "hedging": {"requests": ledger.hedged, "extra_bytes": serving["hedge_extra_bytes"]},
            "http": self.monitor.http.report() if self.monitor.http else None,
            "processes": self.processes(),
            "plans": self.monitor.plan,
            "machine_bound": self.monitor.machine_bound,
            "fullest_cache": self.fleet.fullest,
            "malformed": counters["malformed"],
            "messages": {name: counters[name] for name in _MESSAGE_COUNTERS},
            "events": [msgspec.to_builtins(event) | {"time": event.time - lead} for event in journal.events],
        }
        if counters["plans_cut_short"] and not self.real_time:
            report["notes"].append(_NOT_REPEATABLE)
        placed = self._placed(counters, serving["placed_backhaul"])

        def figures() -> Report:
            return served_parts(self.scenario, self.workload, served, placed, seconds) | {
                "faults": [impact(incident, served) for incident in incidents],
                "during_faults": during_faults(incidents, served),
            }

        return report | await asyncio.to_thread(figures)

    def _placed(self, counters: Counter[str], refill: int) -> PlacementBytes:
        placed = PlacementBytes(
            counters["placed_backhaul"], counters["placed_bs"], counters["placed_cellular"], refill
        )
        if self.monitor.warmup:
            warmed = self.monitor.warmup.totals.tier_bytes.tolist()
            placed.backhaul += warmed[ORIGIN]
            placed.bs += warmed[PEER]
            placed.cellular += sum(warmed[BS:])
        return placed
