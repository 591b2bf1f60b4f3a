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
from launch.testbed.accounting.journal import Journal
from launch.testbed.accounting.ledger import Ledger
from launch.testbed.accounting.monitor import Monitor
from launch.testbed.faults.impact import impact
from launch.testbed.faults.injector import FaultInjector
from launch.testbed.fleet import Fleet
from launch.workloads.workload import Workload
from protocol.messages.plan import Plan

_SAVE_SECONDS = 2.0
# In a faster run the other rows wait for its end, since writing them would take a processor from the agents.
_ROWS_A_STEP, _STEP_SECONDS = 500, 0.1
_MESSAGE_COUNTERS = ("repeated", "lost", "damaged", "refused", "dropped")


@dataclass(slots=True)
class Recorder:
    scenario: Scenario
    workload: Workload
    folder: Path
    fleet: Fleet
    board: FaultInjector
    journal: Journal
    monitor: Monitor
    ledger: Ledger
    plan: Plan | None = None
    began: float | None = None  # the first request
    ended: float | None = None
    before_serving: Counter[str] | None = None  # the agents' counters at the first request
    _pids: dict[str, int] = field(default_factory=dict)

    def processes(self) -> list[dict[str, Any]]:
        """Each agent's latest process."""
        members = self.fleet.members.values()
        self._pids |= {member.name: member.pid for member in members if member.pid}
        return [
            {"name": member.name, "pid": self._pids[member.name]}
            | ({"host": member.host} if member.host else {})
            for member in members
            if member.name in self._pids
        ]

    async def keep_current(self, requests: RequestsFile) -> None:
        """So that even a launcher that is killed leaves a report."""
        due = 0.0
        while True:
            self.ledger.settle()
            requests.extend(self.ledger.served, min(self.ledger.settled, requests.written + _ROWS_A_STEP))
            if (now := monotonic()) >= due:
                write_json(self.folder / PARTIAL_REPORT, await self.report("running"))
                due = monotonic() + max(_SAVE_SECONDS, 50 * (monotonic() - now))
            await asyncio.sleep(_STEP_SECONDS)

    async def report(self, status: str) -> Report:
        counters, ledger, now = self.fleet.counters(), self.ledger, monotonic()
        served, incidents = ledger.served.rows(slice(ledger.settled)), list(self.board.incidents)
        seconds = max(0.0, (self.ended or now) - (self.began or now))
        lead = (self.began or now) - self.journal.launched
        report = plan_report("run", self.scenario, self.workload, self.plan) | {
            "status": status,
            "coding": {"decoded_from_parity": ledger.decoded, "shared_fetches": counters["shared_fetches"]},
            "processes": self.processes(),
            "plans": self.monitor.latest.plan,
            "machine_bound": self.monitor.machine_bound,
            "fullest_cache": self.fleet.fullest,
            "malformed": counters["malformed"],
            "messages": {name: counters[name] for name in _MESSAGE_COUNTERS},
            "events": [
                msgspec.to_builtins(event) | {"time": event.time - lead} for event in self.journal.events
            ],
        }
        placed = self._placed(counters)
        report |= await asyncio.to_thread(served_parts, self.scenario, self.workload, served, placed, seconds)
        return report | {
            "faults": await asyncio.to_thread(lambda: [impact(each, served) for each in incidents])
        }

    def _placed(self, counters: Counter[str]) -> PlacementBytes:
        refill = (counters - (self.before_serving or counters))["placed_backhaul"]
        placed = PlacementBytes(
            counters["placed_backhaul"], counters["placed_bs"], counters["placed_cellular"], refill
        )
        if self.monitor.warmup:
            warmed = self.monitor.warmup.totals.tier_bytes.tolist()
            placed.backhaul += warmed[ORIGIN]
            placed.bs += warmed[PEER]
            placed.cellular += sum(warmed[BS:])
        return placed
