"""`edgecache bench simulate`: the simulator beside a plain Python loop over one LRU."""

import time
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from launch.options import Overrides

if TYPE_CHECKING:
    from launch.scenario.scenario import Scenario
    from launch.workloads.workload import Workload
    from protocol.messages.plan import Placement

_WORKLOAD = ("workload.users=1000", "workload.contents=20000", "workload.requests=2000000")
_SCHEMES = {
    "simulator, fixed plan": "optimized",
    "simulator, lru hierarchy": "lru",
    "simulator, s3fifo hierarchy": "s3fifo",
}


def command(
    source: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="Default: 2 million synthetic requests.")
    ] = None,
    overrides: Overrides = None,
    repeats: Annotated[int, typer.Option(min=1, max=100, help="The best of this many timings counts.")] = 5,
) -> None:
    """Measure the simulator's speed, against a plain LRU cache in Python."""
    from rich.console import Console
    from rich.table import Table

    from core.planning import make_plan
    from launch.scenario.load import change_scenario, load_scenario, parse_override
    from launch.scenario.scenario import Scenario
    from launch.telemetry.progress import progress_display
    from launch.workloads.build import build_workload

    if source is None:
        scenario = change_scenario(Scenario(), dict(map(parse_override, (*_WORKLOAD, *(overrides or ())))))
    else:
        scenario = load_scenario(source, None, overrides or ())
    with progress_display() as progress:
        workload = build_workload(scenario, progress)
        jobs = {"Python loop, one LRU": _plain_job(scenario, workload)}
        for name, scheme in _SCHEMES.items():
            settings = change_scenario(scenario, {"scheme": scheme}).plan_settings()
            plan = make_plan(workload.planner_input, scenario.network.build(), settings, progress=progress)
            jobs[name] = partial(_simulate, scenario, workload, plan.placement)
        rounds = []
        for repeat in range(repeats + 1):
            progress("timing", repeat / (repeats + 1))
            rounds.append([_cpu_seconds(job) for job in jobs.values()])

    best = [min(seconds) for seconds in zip(*rounds[1:], strict=True)]  # the first round compiles
    table = Table("", "requests/s", "ratio", title=f"{len(workload.requests):,} requests, CPU time")
    for name, seconds in zip(jobs, best, strict=True):
        table.add_row(name, f"{len(workload.requests) / seconds:,.0f}", f"{best[0] / seconds:.2f}")
    Console().print(table)


def _cpu_seconds(job: Callable[[], object]) -> float:
    started = time.process_time()
    job()
    return max(time.process_time() - started, 1e-9)


def _plain_job(scenario: "Scenario", workload: "Workload") -> Callable[[], object]:
    """The loop gets ready-made Python lists, and one cache as large as a base station's."""
    contents, planner_input = workload.requests.content, workload.planner_input
    capacity = int(planner_input.station_slots.max()) * scenario.network.packet_size
    return partial(plain_lru, contents.tolist(), planner_input.size[contents].tolist(), capacity)


def plain_lru(contents: list[int], sizes: list[int], capacity: int) -> int:
    """The number of hits."""
    cache: OrderedDict[int, int] = OrderedDict()
    hits = used = 0
    for content, size in zip(contents, sizes, strict=True):
        if content in cache:
            cache.move_to_end(content)
            hits += 1
        elif size <= capacity:
            cache[content] = size
            used += size
            while used > capacity:
                used -= cache.popitem(last=False)[1]
    return hits


def _simulate(scenario: "Scenario", workload: "Workload", placement: "Placement") -> None:
    """Install the plan and find every request's bytes by tier."""
    import numpy as np

    from launch.simulator.caches import Caches

    network, requests = scenario.network.build(), workload.requests
    caches = Caches(workload.planner_input, network, scenario.testbed.device_pools)
    caches.install(placement, refill=False)
    tier_bytes, link_bytes = np.zeros((len(requests), 5), np.int64), np.zeros_like(network.link_cost)
    for rows in caches.batches(0, len(requests)):
        caches.serve(requests, rows, tier_bytes[rows], link_bytes)
