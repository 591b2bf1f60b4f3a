"""Turning what the agents report into snapshots, events, and a verdict on the machine's load."""

from collections import Counter, deque
from itertools import islice
from typing import TYPE_CHECKING

from launch.results.report import named
from launch.results.served import percentiles_ms
from launch.telemetry.snapshot import TIERS, AgentView, Health, Phase, Snapshot
from launch.testbed.accounting.ledger import Ledger
from launch.testbed.faults.injector import FaultInjector
from launch.testbed.fleet import Fleet, FleetObserver, Member
from launch.testbed.journal import Journal
from protocol.messages.control import Status
from protocol.messages.plan import Metrics, Network
from protocol.names import CORE

if TYPE_CHECKING:
    from launch.testbed.http.server import HttpServer

_LATE_SECONDS = 0.05
_STRAINED_SHARE = 0.25  # of the time, for the machine to be blamed
_RECENT_REQUESTS = 20_000


class Monitor(FleetObserver):
    """Follows the agents' statuses, and gives the state of the run at any moment."""

    def __init__(
        self,
        scheme: str,
        network: Network,
        fleet: Fleet,
        injector: FaultInjector,
        journal: Journal,
        ledger: Ledger,
    ) -> None:
        self.phase: Phase = "starting"
        self.predicted: Metrics | None = None
        self.warmup: Ledger | None = None
        self.http: HttpServer | None = None
        self.plan = 0  # the highest number of a plan that has been in force
        self.latest = Snapshot(scheme, "starting")
        self._scheme, self._network = scheme, network
        self._fleet, self._injector, self._journal, self._ledger = fleet, injector, journal, ledger
        fleet.subscribe(self)
        self._suspected: set[str] = set()
        self._history: deque[tuple[float, int, dict[str, int]]] = deque(maxlen=5)
        self._lag = 0.0
        self._strain: deque[bool] = deque(maxlen=12)
        self._ticks = self._strained_ticks = 0

    @property
    def machine_bound(self) -> bool:
        """Whether, over the whole run, work often waited for the processor."""
        return self._strained_ticks > max(1, _STRAINED_SHARE * self._ticks)

    def status_changed(self, name: str, old: Status | None, new: Status) -> None:
        if new.filled and self._fleet.members[name].desired.state == "running":
            self._lag = max(self._lag, new.lag)
        if name == CORE and new.plan > self.plan:
            self.plan = new.plan
            if new.plan > 1:
                self._journal.add("info", f"plan {new.plan} is in force")

    def gauge(self, behind: bool) -> None:
        """Judge one stretch of serving at a set rate. `behind`: the launcher itself is late."""
        strained, self._lag = behind or self._lag > _LATE_SECONDS, 0.0
        self._strain.append(strained)
        self._ticks += 1
        self._strained_ticks += strained

    def snapshot(self) -> Snapshot:
        ledger, members, now = self._ledger, self._fleet.members.values(), self._journal.elapsed()
        sent = {m.name: m.status.counters.get("sent_bytes", 0) if m.status else 0 for m in members}
        self._history.append((now, ledger.totals.delivered, sent))
        then, delivered_then, sent_then = self._history[0]
        seconds = max(now - then, 1e-3)
        covered = ledger.requests.seconds * max(ledger.ended, 1) / max(len(ledger.requests), 1)
        core = self._fleet.members[CORE].status
        phase, detail, progress = self._where(core)
        serving = phase == "serving"
        self.latest = Snapshot(
            scheme=self._scheme,
            phase=phase,
            detail=detail,
            progress=progress,
            elapsed=now,
            plan=self.plan,
            total=len(ledger.requests),
            issued=max(ledger.ended, ledger.issued - ledger.early),
            delivered=ledger.totals.delivered,
            failed=ledger.ended - ledger.totals.delivered,
            corrupt=ledger.corrupt,
            requests_per_second=(ledger.totals.delivered - delivered_then) / seconds,
            machine_bound=sum(self._strain) > _STRAINED_SHARE * 12 if serving else self.machine_bound,
            tier_bytes=dict(zip(TIERS, ledger.totals.tier_bytes.tolist(), strict=True)),
            measured=named(ledger.totals.metrics(ledger.served.link_bytes, self._network, covered)),
            predicted=named(self.predicted),
            latency_ms=percentiles_ms(
                ledger.served.latency[max(0, ledger.issued - _RECENT_REQUESTS) : ledger.issued]
            ),
            agents=tuple(self._view(m, max(0, sent[m.name] - sent_then[m.name]) / seconds) for m in members),
            events=tuple(islice(reversed(self._journal.events), 100))[::-1],
            http=self.http.view() if self.http else None,
        )
        return self.latest

    def _where(self, core: Status | None) -> tuple[Phase, str, float | None]:
        members = list(self._fleet.members.values())
        if self.phase == "starting":
            absent = [member.name for member in members if not member.pid]
            detail = f"waiting for {', '.join(absent[:6])}{', ...' * (len(absent) > 6)}" if absent else ""
            return "starting", detail, 1 - len(absent) / len(members)
        if self.phase == "lists" and core:
            if core.step == "lists":
                return "lists", "", core.progress
            if core.step != "pushing":
                return "planning", core.step, core.progress
            filling = [
                m.status.progress if m.status and m.status.plan else 0 for m in members if m.name != CORE
            ]
            return "pushing", "", sum(filling) / len(filling)
        if self.phase == "warming" and self.warmup:
            return "warming", "", self.warmup.ended / max(len(self.warmup.requests), 1)
        if self.phase == "serving":
            planning = core is not None and core.step not in ("lists", "pushing")
            return (
                "serving",
                "planning again" * planning,
                self._ledger.ended / max(len(self._ledger.requests), 1),
            )
        return self.phase, "", None

    def _view(self, member: Member, bytes_per_second: float) -> AgentView:
        status, faults = member.status, self._injector.kinds_on(member.name)
        if status is None:
            absent: Health = "down" if member.desired.state == "killed" else "starting"
            return AgentView(member.name, absent, faults, requests=member.past["requests"])
        health: Health = (
            "suspected" if member.name in self._suspected else "up" if status.filled else "filling"
        )
        requests = status.counters.get("requests", 0) + member.past["requests"]
        return AgentView(member.name, health, faults, status.fill, requests, bytes_per_second)

    def log_suspicions(self) -> None:
        """Add an event for each agent that has become a suspect, or is one no more."""
        suspicions = self._fleet.suspicions()
        accusers = Counter(peer for _, peer in suspicions)
        # An agent that is cut off suspects everyone, which says nothing about them.
        credible = sorted((agent, peer) for agent, peer in suspicions if accusers[agent] <= accusers[peer])
        suspected = {peer: agent for agent, peer in reversed(credible)}
        for peer in sorted(suspected.keys() - self._suspected):
            self._journal.add("suspected", f"{suspected[peer]} suspects {peer}")
        for peer in sorted(self._suspected - accusers.keys()):
            self._journal.add("recovered", f"{peer} is heard again")
        self._suspected = (self._suspected & accusers.keys()) | suspected.keys()
