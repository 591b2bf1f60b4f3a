"""A sweep, from its axes to its tables."""

import shlex
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path

from core.schemes.table import check_live
from launch.plots.sweep import plot_choice
from launch.results.sweep_differences import write_differences
from launch.results.sweep_tables import SCENARIO, Row, summarize, varied_keys, write_points, write_summary
from launch.scenario.own_scheme import SchemeChoice, choose
from launch.scenario.scenario import Scenario
from launch.sweep.cluster import cluster_results
from launch.sweep.grid import Axes, build_points, check_simulated, check_size, describe, split_values
from launch.sweep.pool import PointResults, PointTask, local_results
from launch.sweep.store import Store
from launch.telemetry.progress import progress_display
from launch.telemetry.terminal import announce
from launch.telemetry.text import clock, printable
from launch.testbed.hosts.dask import connect
from launch.workloads.build import build_workload
from launch.workloads.setting_warnings import setting_warnings, warn
from protocol.errors import InputError, RunError
from protocol.progress import Progress

Runner = Callable[[Mapping[str, PointTask]], PointResults]

_SEEDS = 3
_MOST_FAILURES = 20
_MOST_WARNINGS = 10


def prepare_sweep(
    loads: Mapping[str, Callable[[str | None], Scenario]],
    schemes: Sequence[SchemeChoice],
    axes: Axes,
    seeds: int | None,
    by: str | None,
    plot: Sequence[str],
    lines: str | None,
    baseline: SchemeChoice | None = None,
) -> Store:
    """The checked points. Each of `loads` gives a scenario, with a scheme in place of its own.

    They go by the scenarios' names, and a sweep's only scenario has the name "". All get the seeds of the
    first, so that their points can be paired.
    """
    virtual = by == "virtual"
    for key, option, given in (
        ("scheme", "--scheme", schemes),
        ("seed", "--seeds", seeds),
        ("testbed.clock", "--by virtual", virtual),
    ):
        if given and key in axes:
            raise InputError(f"give {option} or --vary {key}=..., not both")
    listed = [split_values(each) if isinstance(each, str) else [each] for each in schemes]
    axes = axes | ({"scheme": [scheme for each in listed for scheme in each]} if schemes else {})
    first = choose(axes["scheme"][0]) if "scheme" in axes else None
    # The caller's own scheme is checked at each point, as it may need a parameter that only an axis gives.
    bases = {
        name: load(first and ("none" if first.code else str(first.name))) for name, load in loads.items()
    }
    seed = next(iter(bases.values())).seed
    axes.setdefault("seed", list(range(seed, seed + (seeds or _SEEDS))))
    check_size(len(bases), axes)
    keys = [SCENARIO] * any(bases) + [key for key in axes if key not in ("scheme", "seed")]
    choice = plot_choice(plot, lines or "scheme", keys)
    notes = [*dict.fromkeys(note for base in bases.values() for note in base.notes)]
    points = [point for name, base in bases.items() for point in build_points(base, axes, virtual, name)]
    simulated = by == "simulate" if by else not any(point.virtual for point in points)
    if simulated:
        notes += check_simulated(axes, choice.metrics, points)
    else:
        for point in points:
            check_live(point.scenario.plan_settings())
    return Store(
        points, "simulate" if simulated else "run", choice, baseline and str(choose(baseline).name), notes
    )


@contextmanager
def runner(scheduler: str | None, width: int | None) -> Iterator[Runner]:
    """Where points are worked out: on this machine, or on a Dask cluster."""
    if scheduler is None:
        yield partial(local_results, width=width)
    else:
        with connect(scheduler) as client:
            yield partial(cluster_results, client, width=width)


def work_through(store: Store, run: Runner, name: str = "", shown: bool = True) -> list[Row]:
    """Work out the points that are not yet in the store. The tables are written however this ends."""
    tasks = {key: PointTask.of(store.by, point.scenario) for key, point in store.waiting().items()}
    total = len(set(store.keys))
    resumed, done, failed = total - len(tasks), 0, 0
    store.write_index()
    started = time.monotonic()
    try:
        with progress_display(shown) as progress, closing(run(tasks)) as results:
            _warn_of_settings([point.scenario for point in store.waiting().values()], progress)
            progress(f"{name}{resumed:,} of {total:,} points", resumed / total)
            for key, result in results:
                done, failed = done + 1, failed + bool(store.add(key, result))
                failures = f", {failed:,} failed" if failed else ""
                left = (time.monotonic() - started) / done * (len(tasks) - done)
                step = f"{name}{resumed + done:,} of {total:,} points{failures}, about {clock(left)} left"
                progress(step, (resumed + done) / total)
    finally:
        rows = store.rows()
        store.write_index()
        write_points(store.folder / "points.csv", rows)
        write_summary(store.folder / "summary.csv", varied_keys(rows), summarize(rows))
        write_differences(store.folder, rows, store.baseline)
    return rows


def _warn_of_settings(scenarios: Sequence[Scenario], progress: Progress) -> None:
    """Only the first workload is built for this. What needs the sizes of another is in its point's report."""
    notes: dict[str, None] = {}
    with suppress(InputError, OSError):  # its points will fail, and say why
        workload = build_workload(scenarios[0], progress) if scenarios else None
        for each in scenarios:
            if each.seed == scenarios[0].seed:
                known = workload if each.workload == scenarios[0].workload else None
                notes |= dict.fromkeys(setting_warnings(each, known))
    warn(islice(notes, _MOST_WARNINGS))


@contextmanager
def resumable(folder: Path, *stores: Store) -> Iterator[None]:
    """Tell a command's user of the points that were done before, and how to go on after a stop."""
    for store in stores:
        total = len(set(store.keys))
        if resumed := total - len(store.waiting()):
            announce(f"{store.folder}: resuming, with {resumed:,} of {total:,} points done")
    try:
        yield
    except (KeyboardInterrupt, RunError):
        announce(
            f"Stopped. To resume, give the same command with --out {shlex.quote(str(folder))} and no --force."
        )
        raise


def raise_failures(rows: Sequence[Row]) -> None:
    failed = [row for row in rows if row.status == "failed"]
    if failed:
        lines = [printable(f"  {describe(row.labels)}: {row.error}") for row in failed[:_MOST_FAILURES]]
        if len(failed) > _MOST_FAILURES:
            lines.append("  The rest are in points.csv.")
        raise RunError("\n".join([f"{len(failed):,} of {len(rows):,} points failed:", *lines]))
