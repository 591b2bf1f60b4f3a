"""The report of a run, read from its state."""

import asyncio
from collections import Counter

import msgspec

from core.units import format_size
from launch.results.cell_rates import latency_by_rate
from launch.results.notes import with_warnings
from launch.results.report import PlacementBytes, Report, notes_on_load, plan_report, served_parts
from launch.results.served import BS, ORIGIN, PEER
from launch.testbed.faults.impact import fault_parts
from launch.testbed.machine import notes_on_stops
from launch.testbed.state import RunState
from launch.workloads.passes import notes_on_passes
from protocol.notes import WarningNote

_MESSAGE_COUNTERS = ("repeated", "lost", "damaged", "refused", "dropped")
_NOT_REPEATABLE = WarningNote(
    "planner.time_budget cut a plan short, so this run depends on the machine's speed and may not repeat "
    "exactly; raise the budget."
)
_HELD_BACK = (
    "{:,} requests waited because their pool had as many under way as its memory allows, at most {}. Their "
    "latency is the machine's; lower testbed.payload_scale or testbed.rate."
)


async def report_of(run: RunState, status: str) -> Report:
    scenario, ledger, journal = run.scenario, run.ledger, run.journal
    ledger.settle()
    counters = run.after_serving or run.fleet.counters()
    serving = counters - (run.before_serving or counters)
    served, incidents = ledger.served.rows(slice(ledger.settled)), list(run.injector.incidents)
    seconds = max(0.0, journal.run_time() if run.seconds is None else run.seconds)
    lead = journal.elapsed() if journal.first_request is None else journal.first_request
    cut_off = {"transfers": serving["cut_off"], "wasted_bytes": serving["cut_off_bytes"]}
    report = plan_report("run", scenario, run.workload, run.first_plan) | {
        "status": status,
        "clock": scenario.testbed.clock,
        "coding": {"decoded_from_parity": ledger.decoded, "shared_fetches": serving["shared_fetches"]},
        "hedging": {"requests": ledger.hedged, "extra_bytes": serving["hedge_extra_bytes"]},
        "d2d_cut_off": None if run.workload.requests.contact_left is None else cut_off,
        "http": run.http.report() if run.http else None,
        "links": run.links_after_serving or run.link_report(seconds),
        "processes": run.processes(),
        "plans": run.plans,
        "fullest_cache": run.fleet.fullest,
        "malformed": counters["malformed"],
        "messages": {name: counters[name] for name in _MESSAGE_COUNTERS},
        "rate_changes": [each.model_dump() for each in run.schedule.changes if each.at <= seconds],
        "events": [msgspec.to_builtins(event) | {"time": event.time - lead} for event in journal.events],
    }
    report["notes"] += [*notes_on_load(scenario, run.workload, run.first_plan, served), *run.notes]
    report["notes"] += notes_on_passes(scenario, run.workload, ledger.settled)
    if run.stops:
        report["notes"] += notes_on_stops(run.stops, lead, served, ledger.ended_at[: ledger.settled])
    if counters["plans_cut_short"] and not run.hosts.real_time:
        report["notes"].append(_NOT_REPEATABLE)
    if serving["held_back"]:
        report["notes"].append(
            WarningNote(_HELD_BACK.format(serving["held_back"], format_size(run.world.most_under_way[1])))
        )
    placed = _placed(run, counters, serving["placed_backhaul"])

    def figures() -> Report:
        count = len(served.time)
        return {
            **served_parts(scenario, run.workload, served, placed, seconds),
            **fault_parts(incidents, served, ledger.ended_at[:count], ledger.in_closed_loop[:count]),
            "radio": list(latency_by_rate(scenario, run.passes.workload, served))
            if run.world.radio
            else None,
        }

    report = with_warnings(report) | await asyncio.to_thread(figures)
    return report | run.load.report(report["latency_ms"])


def _placed(run: RunState, counters: Counter[str], refill: int) -> PlacementBytes:
    run.warmup.settle()
    warmed = run.warmup.totals.tier_bytes.tolist()
    return PlacementBytes(
        counters["placed_backhaul"] + warmed[ORIGIN],
        counters["placed_bs"] + warmed[PEER],
        counters["placed_cellular"] + sum(warmed[BS:]),
        refill,
    )
