"""The snapshot of a run, read from its state."""

import heapq
from collections.abc import Iterator
from itertools import islice

import msgspec
import numpy as np

from launch.results.report import named, own_seconds
from launch.results.served import percentiles_ms
from launch.telemetry.snapshot import MOST_LISTED, TIERS, AgentView, Health, LinkView, Phase, Snapshot
from launch.testbed.state import RunState
from protocol.names import CORE

_LATEST_REQUESTS = 20_000  # for `latency_ms`


def snapshot_of(run: RunState) -> Snapshot:
    ledger, recent, now, run_time = run.ledger, run.recent, run.journal.elapsed(), run.journal.run_time()
    faults = [incident.fault for incident in run.injector.active]
    recent.update(now, run_time, bool(run.suspected) or any(fault.effect.silences for fault in faults))
    if run.hosts.real_time:
        run.usage.update(now)
    covered = own_seconds(run.workload, ledger.ended)
    not_yet_due = int(np.count_nonzero(ledger.served.time[ledger.settled : ledger.issued] > run_time))
    issued, once = max(ledger.ended, ledger.issued - not_yet_due), len(run.workload.requests)
    phase, detail, progress = _where(run)
    overall = recent.overall()
    links = heapq.nlargest(MOST_LISTED, run.links.recent(), key=lambda link: (link.load, link.transfers))
    return Snapshot(
        scheme=run.scenario.scheme,
        phase=phase,
        detail=detail,
        progress=progress,
        elapsed=now,
        plan=run.plans,
        total=(max(issued - 1, 0) // once + 1) * once if run.loop else ledger.total,
        issued=issued,
        delivered=ledger.totals.delivered,
        failed=ledger.ended - ledger.totals.delivered,
        corrupt=ledger.corrupt,
        rate=run.schedule.rate_at(run_time),
        requests_per_second=overall.delivered_per_second,
        machine_bound=run.report["machine_bound"] if run.report else run.load.bound_now,
        tier_bytes=dict(zip(TIERS, ledger.totals.tier_bytes.tolist(), strict=True)),
        measured=named(ledger.totals.metrics(ledger.served.link_bytes, run.world.network, covered)),
        predicted=named(run.first_plan.predicted if run.first_plan else None),
        latency_ms=percentiles_ms(
            ledger.served.latency[max(0, ledger.issued - _LATEST_REQUESTS) : ledger.issued]
        ),
        agents=tuple(_agent_views(run)),
        events=tuple(islice(reversed(run.journal.events), 100))[::-1],
        http=run.http.view() if run.http else None,
        recent=overall,
        recent_offload=recent.offload(),
        stalled=recent.stalled,
        failures=recent.failures(),
        faults=tuple(fault.describe() for fault in faults[-MOST_LISTED:]),
        links=tuple(LinkView(each.name, each.load, each.bytes_per_second, each.transfers) for each in links),
        steerable=run.hosts.real_time and phase in ("serving", "idle"),
    )


def _where(run: RunState) -> tuple[Phase, str, float | None]:
    """The phase, the step within it, and the share of that step which is done."""
    members, core = list(run.fleet.members.values()), run.fleet.members[CORE].status
    if run.phase == "starting":
        absent = [member.name for member in members if not member.pid]
        detail = f"waiting for {', '.join(absent[:6])}{', ...' * (len(absent) > 6)}" if absent else ""
        return "starting", detail, 1 - len(absent) / len(members)
    if run.phase == "lists" and core:
        if core.step == "lists":
            return "lists", "", core.progress
        if core.step != "pushing":
            return "planning", core.step, core.progress
        filling = [m.status.progress if m.status and m.status.plan else 0 for m in members if m.name != CORE]
        return "pushing", "", sum(filling) / len(filling)
    if run.phase == "warming":
        return "warming", "", run.warmup.ended / run.warmup.total
    if run.phase == "serving":
        ledger, once = run.ledger, max(len(run.workload.requests), 1)
        passes, rest = divmod(min(ledger.ended, ledger.total - 1), once)
        steps = [f"pass {passes + 1:,}"] * (ledger.total > once)
        steps += ["planning again"] * (core is not None and core.step not in ("lists", "pushing"))
        share = rest / once if run.loop else ledger.ended / max(ledger.total, 1)
        return "serving", ", ".join(steps), share
    return run.phase, "", None


def _agent_views(run: RunState) -> Iterator[AgentView]:
    loads = run.links.highest_loads(run.link_model)
    for member, recent, capacity in zip(
        run.fleet.members.values(), run.recent.by_agent(), run.capacities, strict=True
    ):
        name, status = member.name, member.status
        absent: Health = "down" if member.desired.state in ("killed", "over") else "starting"
        view = AgentView(
            name,
            absent,
            run.injector.kinds_on(name),
            requests=member.past["requests"],
            recent=recent,
            capacity=capacity,
        )
        if status:
            cpu, memory = run.usage.of(member)
            view = msgspec.structs.replace(
                view,
                health="suspected" if name in run.suspected else "up" if status.filled else "filling",
                fill=status.fill,
                requests=view.requests + status.counters.get("requests", 0),
                bytes_per_second=run.recent.sent_per_second(name),
                link_load=loads.get(name),
                contents=status.contents,
                suspects=status.suspects[:MOST_LISTED],
                pid=member.pid if run.hosts.real_time else None,
                cpu=cpu,
                memory=memory,
            )
        yield view
