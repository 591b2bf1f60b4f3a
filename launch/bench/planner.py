"""`edgecache bench planner`: every scheme's cost, gap, time and peak memory, at several sizes."""

import multiprocessing
import resource
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from launch.options import Overrides
from protocol.errors import InputError, RunError

if TYPE_CHECKING:
    from core.model.model import Model
    from core.settings import PlanSettings
    from launch.scenario.scenario import Scenario

Result = TypeVar("Result")

Size = StrEnum("Size", ("tiny", "small", "tenth", "paper"))
_KEYS = ("workload.users", "workload.contents", "workload.requests", "network.base_stations")
_SIZES = {
    "tiny": (10, 30, 500, 3),
    "small": (100, 2000, 22_000, 5),
    "tenth": (951, 18_845, 210_710, 10),
    "paper": (9514, 188_447, 2_107_100, 10),
}
_TINY_CACHES = ("network.device_cache=8%", "network.bs_cache=15%")
_COLUMNS = ("scheme", "cost share", "offload", "device gap", "BS gap", "CPU s", "× Alg. 2", "peak MB")


@dataclass(frozen=True, slots=True)
class Measurement:
    """What one scheme achieved on one instance, and what it took."""

    cost: float  # (23a), as a share of that without caches
    offload: float
    device_traffic: float
    device_bound: float | None
    station_gap: float  # against the bound for what this scheme's devices leave over
    seconds: float
    algorithm2_seconds: float
    peak_bytes: int
    cut_short: bool  # by the time budget


def command(
    sizes: Annotated[
        list[Size] | None, typer.Option("--size", help="Repeatable. Default: tiny, small and tenth.")
    ] = None,
    schemes: Annotated[
        list[str] | None, typer.Option("--scheme", metavar="NAME", help="Repeatable. Default: all that plan.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Measure each scheme's cost, gap, planning time and memory at several sizes."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from core.config import nearest
    from core.schemes import table as scheme_table
    from launch.telemetry.progress import progress_display

    planning = [name for name, row in scheme_table.schemes().items() if not (row.eviction or row.epochs)]
    for scheme in schemes or ():
        if scheme not in planning:
            raise InputError(f"--scheme: {scheme!r} is not one that plans ahead; {nearest(scheme, planning)}")
    for size in sizes or list(Size)[:-1]:
        scenario = _scenario(size, overrides or [])
        able = [
            name for name in planning if scenario.deployment() or not scheme_table.schemes()[name].needs_links
        ]
        with progress_display() as progress:
            results = _measure_all(scenario, schemes or able, progress)
        workload, columns = scenario.workload, (Column(name, justify="right") for name in _COLUMNS[1:])
        title = f"{size}: {workload.users:,} users, {workload.contents:,} contents"
        table = Table(_COLUMNS[0], *columns, title=title, box=box.SIMPLE_HEAD, collapse_padding=True)
        bounds = [result.device_bound for result in results.values() if isinstance(result, Measurement)]
        bound = min((value for value in bounds if value is not None), default=None)
        for scheme, result in results.items():
            table.add_row(scheme, *([result] if isinstance(result, str) else _cells(result, bound)))
        Console().print(table)


def _scenario(size: str, overrides: list[str]) -> "Scenario":
    from launch.presets import presets
    from launch.scenario.load import load_scenario

    scaled = [f"{key}={value}" for key, value in zip(_KEYS, _SIZES[size], strict=True)]
    changes = [*scaled, *(_TINY_CACHES if size == "tiny" else ()), *overrides]
    return load_scenario(presets()["paper-wide"], None, changes)


def _measure_all(
    scenario: "Scenario", schemes: list[str], progress: Callable[[str, float], None]
) -> dict[str, Measurement | str]:
    progress("making the instance", 0)
    model = _in_new_process(_model, scenario)
    results: dict[str, Measurement | str] = {}
    for done, scheme in enumerate(schemes):
        progress(f"planning with {scheme}", done / len(schemes))
        settings = scenario.plan_settings().model_copy(update={"scheme": scheme})
        try:
            results[scheme] = _in_new_process(measure, model, settings)
        except InputError:
            results[scheme] = "refused"
    return results


def _cells(result: Measurement, device_bound: float | None) -> list[str]:
    return [
        f"{result.cost:.4f}",
        f"{result.offload:.4f}",
        f"{max(0, 1 - result.device_traffic / device_bound):.2%}" if device_bound else "-",
        f"{result.station_gap:.2%}",
        f"{result.seconds:.2f}" + " (cut short)" * result.cut_short,
        f"{result.seconds / result.algorithm2_seconds:,.1f}",
        f"{result.peak_bytes / 1e6:,.0f}",
    ]


def _in_new_process(function: Callable[..., Result], *arguments: Any) -> Result:
    """Peak memory is a figure of a whole process. Ctrl-C ends that one without a word."""
    context, quiet = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_DFL)
    with ProcessPoolExecutor(1, context, signal.signal, quiet) as executor:
        try:
            return executor.submit(function, *arguments).result()
        except BrokenExecutor:
            raise RunError("the planning process was killed, perhaps for lack of memory") from None


def _model(scenario: "Scenario") -> "Model":
    from core.model.build import build_model
    from launch.workloads.build import build_workload

    return build_model(
        build_workload(scenario).planner_input, scenario.network.build(), scenario.plan_settings(), True
    )


def measure(model: "Model", settings: "PlanSettings") -> Measurement:
    from core.schemes.common.metrics import station_problem
    from core.schemes.common.policy import SchemeJob
    from core.schemes.paper.algorithm2 import place_unlimited
    from core.schemes.solve import solve
    from core.schemes.table import find_scheme

    # Imports and compilation happen once, so they are kept out of the time.
    if not find_scheme(settings).size_check:
        solve(_model(_scenario("tiny", [])), SchemeJob.start(settings))
    started = time.process_time()
    plan = solve(model, SchemeJob.start(settings))
    seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

    stats, devices = plan.stats, plan.placement.devices
    if plan.predicted is None or stats.station_cost is None or stats.device_traffic is None:
        raise InputError("a cache that fills online has no cost to measure")
    bound = stats.station_bound
    if bound is None:
        bound = solve(model, SchemeJob(fixed_devices=devices)).stats.station_bound or 0.0
    problem = station_problem(model, devices.take(slice(0)))
    started = time.process_time()
    place_unlimited(problem)
    return Measurement(
        cost=1 - plan.predicted.cost_reduction,
        offload=plan.predicted.traffic_offload,
        device_traffic=stats.device_traffic,
        device_bound=stats.device_bound,
        station_gap=max(0, 1 - bound / stats.station_cost) if stats.station_cost else 0.0,
        seconds=seconds,
        algorithm2_seconds=max(time.process_time() - started, 1e-6),
        peak_bytes=peak,
        cut_short=stats.cut_short,
    )
