"""Working through the points of a sweep, and writing its tables."""

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from rich.console import RenderableType

from launch.results.summary import plain, table
from launch.results.sweep_tables import Row, SeedMean, summarize, varied_keys, write_points, write_summary
from launch.sweep.cluster import cluster_results
from launch.sweep.grid import describe
from launch.sweep.pool import PointTask, Results, local_results
from launch.sweep.store import Store
from launch.telemetry.progress import progress_display
from launch.telemetry.terminal import announce
from launch.telemetry.text import printable
from launch.testbed.hosts.dask_client import connect
from protocol.errors import RunError

Runner = Callable[[Mapping[str, PointTask]], Results]

_SHOWN = {
    "traffic_offload": "offload %",
    "net_offload": "net %",
    "supported_requests": "supported %",
    "cost_reduction": "cost cut %",
}
_MOST_ROWS = 60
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
    done, failed = total - len(tasks), 0
    if done:
        announce(f"{store.folder}: resuming, with {done:,} of {total:,} points done")
    store.write_index()
    try:
        with progress_display() as progress, closing(run(tasks)) as results:
            progress(f"{name}{done:,} of {total:,} points", done / total)
            for key, result in results:
                store.add(key, result)
                done, failed = done + 1, failed + bool(result.error)
                failures = f", {failed:,} failed" if failed else ""
                progress(f"{name}{done:,} of {total:,} points{failures}", done / total)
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


def _percent(value: SeedMean | None) -> str:
    if value is None:
        return "–"
    return f"{value.mean * 100:.1f}" + ("" if value.margin is None else f" ±{value.margin * 100:.1f}")


def summary_parts(rows: Sequence[Row]) -> list[RenderableType]:
    summary = summarize(rows)
    keys = [key.rpartition(".")[2] for key in varied_keys(rows)]
    groups = list(summary.values())
    refills = any(group.get("net_offload") != group.get("traffic_offload") for group in groups)
    shown = {name: title for name, title in _SHOWN.items() if refills or name != "net_offload"}
    lines = [[*labels, *(_percent(group.get(name)) for name in shown)] for labels, group in summary.items()]
    seeds = len({row.labels["seed"] for row in rows})
    note = (
        f"Means of {seeds} seeds, ± Student-t 95% intervals." if seeds > 1 else "One seed, so no intervals."
    )
    if len(lines) > _MOST_ROWS:
        note += f" {len(lines) - _MOST_ROWS:,} more rows are in summary.csv."
    return [table(["scheme", *keys, *shown.values()], lines[:_MOST_ROWS], 1 + len(keys)), plain(note, "dim")]


def raise_failures(rows: Sequence[Row]) -> None:
    failed = [row for row in rows if row.status == "failed"]
    if failed:
        lines = [printable(f"  {describe(row.labels)}: {row.error}") for row in failed[:_MOST_FAILURES]]
        if len(failed) > _MOST_FAILURES:
            lines.append("  The rest are in points.csv.")
        raise RunError("\n".join([f"{len(failed):,} of {len(rows):,} points failed:", *lines]))
