"""The snapshot and the report of a run, both read from its state."""

import asyncio
from collections import Counter
from itertools import islice

import msgspec
import numpy as np

from core.units import format_size
from launch.results.cell_rates import latency_by_rate
from launch.results.report import PlacementBytes, Report, named, notes_on_load, plan_report, served_parts
from launch.results.served import BS, ORIGIN, PEER, percentiles_ms
from launch.telemetry.snapshot import TIERS, AgentView, Health, Phase, Snapshot
from launch.testbed.faults.impact import fault_parts
from launch.testbed.fleet import Member
from launch.testbed.state import RunState
from protocol.names import CORE

_RECENT_REQUESTS = 20_000
_MESSAGE_COUNTERS = ("repeated", "lost", "damaged", "refused", "dropped")
_NOT_REPEATABLE = (
    "planner.time_budget cut a plan short, so this run depends on the machine's speed and may not repeat "
    "exactly; raise the budget."
)
_HELD_BACK = (
    "{:,} requests waited because their pool had as many under way as its memory allows, at most {}. Their "
    "latency is the machine's; lower testbed.payload_scale or testbed.rate."
)


def sample_of(run: RunState) -> tuple[float, int, dict[str, int]]:
    """An entry for `run.samples`: the time, the requests delivered, and the bytes that each agent sent."""
    run.ledger.settle()
    members = run.fleet.members.values()
    sent = {each.name: each.status.counters.get("sent_bytes", 0) if each.status else 0 for each in members}
    return run.journal.elapsed(), run.ledger.totals.delivered, sent


def snapshot_of(run: RunState) -> Snapshot:
    ledger, sample = run.ledger, sample_of(run)
    (now, delivered, sent), (then, delivered_then, sent_then) = sample, next(iter(run.samples), sample)
    seconds, run_time = max(now - then, 1e-3), run.journal.run_time()
    covered = ledger.requests.seconds * max(ledger.ended, 1) / max(len(ledger.requests), 1)
    not_yet_due = int(np.count_nonzero(ledger.served.time[ledger.settled : ledger.issued] > run_time))
    phase, detail, progress = _where(run)
    return Snapshot(
        scheme=run.scenario.scheme,
        phase=phase,
        detail=detail,
        progress=progress,
        elapsed=now,
        plan=run.plans,
        total=_passes_begun(run) * len(ledger.requests) if run.loop else ledger.total,
        issued=max(ledger.ended, ledger.issued - not_yet_due),
        delivered=delivered,
        failed=ledger.ended - delivered,
        corrupt=ledger.corrupt,
        rate=run.schedule.rate_at(run_time),
        requests_per_second=(delivered - delivered_then) / seconds,
        machine_bound=run.load.bound_now if phase == "serving" else run.load.bound_overall,
        tier_bytes=dict(zip(TIERS, ledger.totals.tier_bytes.tolist(), strict=True)),
        measured=named(ledger.totals.metrics(ledger.served.link_bytes, run.world.network, covered)),
        predicted=named(run.first_plan.predicted if run.first_plan else None),
        latency_ms=percentiles_ms(
            ledger.served.latency[max(0, ledger.issued - _RECENT_REQUESTS) : ledger.issued]
        ),
        agents=tuple(
            _agent_view(run, member, max(0, sent[name] - sent_then[name]) / seconds)
            for name, member in run.fleet.members.items()
        ),
        events=tuple(islice(reversed(run.journal.events), 100))[::-1],
        http=run.http.view() if run.http else None,
    )


def _passes_begun(run: RunState) -> int:
    return max(run.ledger.issued - 1, 0) // max(len(run.ledger.requests), 1) + 1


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
        ledger, once = run.ledger, max(len(run.ledger.requests), 1)
        steps = [f"pass {_passes_begun(run):,}"] * (ledger.total > once)
        steps += ["planning again"] * (core is not None and core.step not in ("lists", "pushing"))
        share = ledger.ended % once / once if run.loop else ledger.ended / max(ledger.total, 1)
        return "serving", ", ".join(steps), share
    return run.phase, "", None


def _agent_view(run: RunState, member: Member, bytes_per_second: float) -> AgentView:
    status, faults = member.status, run.injector.kinds_on(member.name)
    if status is None:
        absent: Health = "down" if member.desired.state == "killed" else "starting"
        return AgentView(member.name, absent, faults, requests=member.past["requests"])
    health: Health = "suspected" if member.name in run.suspected else "up" if status.filled else "filling"
    requests = status.counters.get("requests", 0) + member.past["requests"]
    return AgentView(member.name, health, faults, status.fill, requests, bytes_per_second)


async def report_of(run: RunState, status: str) -> Report:
    scenario, ledger, journal = run.scenario, run.ledger, run.journal
    ledger.settle()
    counters = run.after_serving or run.fleet.counters()
    serving = counters - (run.before_serving or counters)
    served, incidents = ledger.served.rows(slice(ledger.settled)), list(run.injector.incidents)
    seconds = max(0.0, journal.run_time() if run.seconds is None else run.seconds)
    lead = journal.elapsed() if journal.first_request is None else journal.first_request
    report = plan_report("run", scenario, run.workload, run.first_plan) | {
        "status": status,
        "clock": scenario.testbed.clock,
        "coding": {"decoded_from_parity": ledger.decoded, "shared_fetches": counters["shared_fetches"]},
        "hedging": {"requests": ledger.hedged, "extra_bytes": serving["hedge_extra_bytes"]},
        "http": run.http.report() if run.http else None,
        "links": run.links_after_serving or run.link_report(seconds),
        "processes": run.processes(),
        "plans": run.plans,
        "machine_bound": run.load.bound_overall,
        "fullest_cache": run.fleet.fullest,
        "malformed": counters["malformed"],
        "messages": {name: counters[name] for name in _MESSAGE_COUNTERS},
        "rate_changes": [each.model_dump() for each in run.schedule.changes if each.at <= seconds],
        "events": [msgspec.to_builtins(event) | {"time": event.time - lead} for event in journal.events],
    }
    report["notes"] += [*notes_on_load(scenario, run.workload, run.first_plan, served), *run.notes]
    if counters["plans_cut_short"] and not run.hosts.real_time:
        report["notes"].append(_NOT_REPEATABLE)
    if serving["held_back"]:
        report["notes"].append(
            _HELD_BACK.format(serving["held_back"], format_size(run.world.most_under_way[1]))
        )
    placed = _placed(run, counters, serving["placed_backhaul"])

    def figures() -> Report:
        return {
            **served_parts(scenario, run.workload, served, placed, seconds),
            **fault_parts(incidents, served, ledger.ended_at[: len(served.time)]),
            "radio": list(latency_by_rate(scenario, run.workload, served)) if run.world.radio else None,
        }

    return report | await asyncio.to_thread(figures)


def _placed(run: RunState, counters: Counter[str], refill: int) -> PlacementBytes:
    run.warmup.settle()
    warmed = run.warmup.totals.tier_bytes.tolist()
    return PlacementBytes(
        counters["placed_backhaul"] + warmed[ORIGIN],
        counters["placed_bs"] + warmed[PEER],
        counters["placed_cellular"] + sum(warmed[BS:]),
        refill,
    )
