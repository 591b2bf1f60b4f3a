"""Working through the points of a sweep, and writing its tables."""

import shlex
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from launch.results.sweep_tables import Row, summarize, varied_keys, write_points, write_summary
from launch.sweep.cluster import cluster_results
from launch.sweep.grid import describe
from launch.sweep.pool import PointTask, Results, local_results
from launch.sweep.store import Store
from launch.telemetry.progress import progress_display
from launch.telemetry.terminal import announce
from launch.telemetry.text import clock, printable
from launch.testbed.hosts.dask_client import connect
from protocol.errors import RunError

Runner = Callable[[Mapping[str, PointTask]], Results]

_MOST_FAILURES = 20


@contextmanager
def runner(scheduler: str | None, width: int | None) -> Iterator[Runner]:
    """Where points are worked out: on this machine, or on a Dask cluster."""
    if scheduler is None:
        yield partial(local_results, width=width)
    else:
        with connect(scheduler) as client:
            yield partial(cluster_results, client, width=width)


def work_through(store: Store, run: Runner, name: str = "") -> list[Row]:
    """Work out the points that are not yet in the store. The tables are written however this ends."""
    tasks = {
        key: PointTask(store.by, point.scenario.model_dump(mode="json"))
        for key, point in store.waiting().items()
    }
    total = len(set(store.keys))
    resumed, done, failed = total - len(tasks), 0, 0
    if resumed:
        announce(f"{store.folder}: resuming, with {resumed:,} of {total:,} points done")
    store.write_index()
    started = time.monotonic()
    try:
        with progress_display() as progress, closing(run(tasks)) as results:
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
    return rows


@contextmanager
def resumable(folder: Path) -> Iterator[None]:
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
