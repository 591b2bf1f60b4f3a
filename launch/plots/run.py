"""The pictures of one run or simulation, or of several side by side."""

from collections.abc import Sequence
from pathlib import Path

from launch.plots.graph import plot_graph
from launch.plots.latency import plot_latency_by_tier, plot_latency_of_runs
from launch.plots.parts import plot_parts
from launch.plots.stored_run import StoredRun, read_run
from launch.plots.style import Drawn, both_formats
from launch.plots.timeline import plot_timeline
from launch.scenario.earlier_versions import notes_on_comparing
from protocol.errors import InputError

MAX_RUNS = 16


def read_runs(folders: Sequence[Path]) -> list[StoredRun]:
    """Each run, named by as much of the end of its path as tells it from the others."""
    if len(folders) > MAX_RUNS:
        raise InputError(f"at most {MAX_RUNS} runs fit side by side; to compare more, use sweep")
    paths = [folder.resolve().parts for folder in folders]
    for number, folder in enumerate(folders):
        if paths[number] in paths[:number]:
            raise InputError(f"{folder} is given twice")
    depth = 1
    while len({path[-depth:] for path in paths}) < len(paths):
        depth += 1
    return [read_run(folder, str(Path(*path[-depth:]))) for folder, path in zip(folders, paths, strict=True)]


def plot_runs(out: Path, runs: Sequence[StoredRun]) -> Drawn:
    plot_timeline(out, runs)
    notes = []
    for run in runs:
        if run.report.command == "simulate":
            notes.append(f"{run.name} is a simulation, which measures no latency.")
            continue
        notes += notes_on_comparing(run.name, run.report.versions.get("edgecache", ""))
        if not run.rows.delivered.any():
            notes.append(f"All {len(run.rows.time):,} requests of {run.name} failed, so it has no latency.")
    pictures = ["timeline"]
    if len(runs) == 1 and runs[0].rows.parts_ms is not None:
        plot_parts(out, runs[0])
        pictures.append("parts")
    if len(runs) == 1 and runs[0].report.topology:
        plot_graph(out, runs[0])
        pictures.append("graph")
    if not any(run.rows.timed.any() for run in runs):
        return Drawn(list(both_formats(pictures)), notes)
    if len(runs) == 1:
        plot_latency_by_tier(out, runs[0].rows)
    else:
        plot_latency_of_runs(out, [run for run in runs if run.report.command != "simulate"])
    return Drawn(list(both_formats([*pictures, "latency"])), notes)
