"""The public Python API: experiments, the planner, and what policies are written with.

`import edgecache` gives the same names. Those in `__all__` are public.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal, get_args

from core.model.build import build_model
from core.model.model import Model
from core.planning import make_plan
from core.schemes.common import metrics
from core.schemes.common.feasibility import InfeasibleError, checked_devices, checked_stations
from core.schemes.common.metrics import station_problem
from core.schemes.common.policy import DevicePlan, Job, SchemePlan, StationPlan, StationProblem
from core.schemes.placement_agent import PlacementAgent
from core.schemes.table import uses_raw_counts
from launch.api_result import Folder, Result, load_result, output_folder, read_result
from launch.environment import PlacementEnv
from launch.forking import check_polars, data_frame
from launch.options import MAX_JOBS, MAX_SEEDS
from launch.overlapping import ONE_BLAS_THREAD
from launch.results.report import Report
from launch.scenario.load import ScenarioSource, as_scenario, change_scenario, load_scenario
from launch.scenario.own_scheme import SchemeChoice, choose
from launch.scenario.scenario import Scenario
from launch.simulator import simulate as simulator
from launch.telemetry.progress import progress_display
from launch.telemetry.snapshot import Snapshot
from launch.testbed.launcher import Launcher, RunOptions, check_bytes
from launch.testbed.live import Testbed
from launch.workloads.build import build_workload, checked_workload
from protocol.caching.eviction.base import EvictionPolicy, RequestAwarePolicy
from protocol.errors import InputError, RunError
from protocol.messages.lists import Holdings
from protocol.messages.plan import Metrics, Placement, Plan, Routes

if TYPE_CHECKING:
    from polars import DataFrame

__all__ = [
    "DevicePlan",
    "EvictionPolicy",
    "Holdings",
    "InputError",
    "Job",
    "Metrics",
    "Model",
    "Placement",
    "PlacementAgent",
    "PlacementEnv",
    "Plan",
    "RequestAwarePolicy",
    "Result",
    "Routes",
    "RunError",
    "Scenario",
    "SchemePlan",
    "Snapshot",
    "StationPlan",
    "StationProblem",
    "Testbed",
    "change_scenario",
    "differences",
    "evaluate",
    "load_result",
    "load_scenario",
    "plan",
    "run",
    "simulate",
    "station_problem",
    "sweep",
]

By = Literal["run", "virtual", "simulate"]


def run(
    scenario: ScenarioSource,
    by: By | None = None,
    out: Folder | None = None,
    *,
    force: bool = False,
    scheduler: str | None = None,
    host: str | None = None,
    progress: bool = False,
) -> Result:
    """What `edgecache run` does, on the scenario's clock; or `by` the virtual clock, or a simulation.

    The files are kept only in `out`. `progress` shows a bar, and the others are the command's options.
    """
    _check_by(by)
    scenario = as_scenario(scenario)
    if by == "virtual":
        scenario = change_scenario(scenario, {"testbed.clock": "virtual"}).with_notes(scenario.notes)
    if by == "simulate" and (scheduler or host):
        raise InputError("a simulation has no agents, so it takes no scheduler and no host")
    # With one thread, as in the command, sums are made in one order and a plan is the same to the bit.
    with output_folder(out) as folder, progress_display(progress) as show, ONE_BLAS_THREAD:
        if by == "simulate":
            simulator.simulate_to_folder(scenario, folder, force, show)
        else:
            options = RunOptions(force, scheduler=scheduler, host=host)
            with Launcher(scenario, folder, options, show) as launcher:
                report = launcher.run(lambda snapshot: show(*snapshot.step()))
            check_bytes(report, None if out is None else folder)
        return read_result(folder, kept=out is not None)


def sweep(
    scenario: ScenarioSource | Mapping[str, ScenarioSource],
    schemes: Sequence[SchemeChoice] | None = None,
    vary: Mapping[str, Iterable[object]] | None = None,
    seeds: int | None = None,
    by: By | None = None,
    out: Folder | None = None,
    *,
    plot: Sequence[str] = (),
    lines: str | None = None,
    baseline: SchemeChoice | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = False,
) -> "DataFrame":
    """What `edgecache sweep` does, with its options and defaults. Return `points.csv`.

    Several scenarios are given by their names, as in `{"ring": "ring.toml", "tree": tree}`. The files are
    kept only in `out`, and the same `out` resumes. A point that fails raises `RunError`, once the others are
    done.
    """
    from launch.plots.style import Gallery
    from launch.plots.sweep import plot_sweep
    from launch.results.sweep_tables import points_frame, varied_keys
    from launch.sweep.grid import axes_of
    from launch.sweep.sweep import prepare_sweep, raise_failures, runner, work_through

    _check_by(by)
    for name, count, most in (("seeds", seeds, MAX_SEEDS), ("jobs", jobs, MAX_JOBS)):
        if count is not None and not (isinstance(count, Integral) and 1 <= count <= most):
            raise InputError(f"{name}: {count!r:.80} is not a count from 1 to {most:,}")

    if not isinstance(scenario, Mapping):
        scenario = {"": scenario}
    elif not scenario or not all(isinstance(name, str) and name for name in scenario):
        raise InputError('scenario: give each scenario a name, as in {"ring": "ring.toml", "tree": tree}')
    loads = {name: partial(as_scenario, source) for name, source in scenario.items()}
    store = prepare_sweep(
        loads, _listed(schemes), axes_of(vary or {}), seeds, by, _listed(plot), lines, baseline
    )
    for note in store.warnings:
        warnings.warn(note, stacklevel=2)
    with output_folder(out) as folder, runner(scheduler, jobs) as work, store.opened(folder, "sweep", force):
        rows = work_through(store, work, shown=progress)
        if out is not None:
            plot_sweep(Gallery(folder), rows, store.choice)
        raise_failures(rows)
        return data_frame(partial(points_frame, keys=varied_keys(rows)), folder / "points.csv")


def differences(points: "DataFrame", baseline: Any = None, key: str = "scheme") -> "DataFrame":
    """`differences.csv` for the `points` of a sweep: each scheme less the baseline, paired by seed.

    With "scenario" or a varied key as `key`, each of its values is compared with the value `baseline`.
    """
    from launch.results.sweep_differences import differences_frame
    from launch.sweep.grid import label_of

    check_polars("differences")
    if key == "scheme" and baseline is not None:
        baseline = choose(baseline).name
    with output_folder(None) as folder:
        return differences_frame(folder, points, None if baseline is None else label_of(baseline), key)


def _check_by(by: object) -> None:
    if by is not None and by not in get_args(By):
        raise InputError(f"by: {by!r:.80} is not one of {', '.join(get_args(By))}")


def _listed(given: Sequence[Any] | None) -> list[Any]:
    return [given] if isinstance(given, str) or callable(given) else list(given or ())


def plan(scenario: ScenarioSource) -> Plan:
    """What `edgecache plan` finds: the placement, its predicted metrics and the planner's figures."""
    scenario = as_scenario(scenario)
    return make_plan(
        checked_workload(scenario).planner_input, scenario.network.build(), scenario.plan_settings()
    )


def evaluate(scenario: ScenarioSource, placement: Placement) -> Metrics:
    """The metrics that the scenario's model predicts for any placement that meets its constraints."""
    if placement.online.active:
        raise InputError("the model cannot predict caches that fill online; use simulate")
    scenario = scenario if isinstance(scenario, Scenario) else as_scenario(scenario)
    settings = scenario.plan_settings()
    planner_input = build_workload(scenario).planner_input
    model = build_model(planner_input, scenario.network.build(), settings, uses_raw_counts(settings))
    try:
        problem = station_problem(model, checked_devices(model, DevicePlan(placement.devices)).cached)
        checked_stations(problem, StationPlan(placement.stored, placement.routes))
    except InfeasibleError as error:
        raise InputError(f"the placement does not fit the scenario: {error}") from None
    return metrics.metrics(model, problem, placement)


def simulate(scenario: ScenarioSource) -> Report:
    """The report of `edgecache simulate`, whose `measured` part is from the scenario's requests."""
    scenario = as_scenario(scenario)
    return simulator.simulate(scenario, checked_workload(scenario)).report
