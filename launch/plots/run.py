"""The pictures of one run or simulation, or of several side by side."""

from collections.abc import Sequence

from launch.plots.graph import plot_graph
from launch.plots.latency import plot_latency_by_tier, plot_latency_of_runs
from launch.plots.parts import plot_parts
from launch.plots.stored_run import StoredRun
from launch.plots.style import Gallery
from launch.plots.timeline import plot_timeline
from launch.scenario.earlier_versions import notes_on_comparing
from protocol.notes import WarningNote


def plot_runs(gallery: Gallery, runs: Sequence[StoredRun]) -> list[str]:
    """Draw what the runs have measured. Returns what the user should know about the pictures."""
    plot_timeline(gallery, runs)
    notes: list[str] = []
    for run in runs:
        name = gallery.labels(run.name)
        if run.report.command == "simulate":
            notes.append(f"{name} is a simulation, which measures no latency.")
            continue
        notes += map(WarningNote, notes_on_comparing(name, run.report.versions.get("edgecache", "")))
        if not run.rows.delivered.any():
            notes.append(f"All {len(run.rows.time):,} requests of {name} failed, so it has no latency.")
    timed = any(run.rows.timed.any() for run in runs)
    if len(runs) > 1:
        if timed:
            plot_latency_of_runs(gallery, [run for run in runs if run.report.command != "simulate"])
        return notes
    [run] = runs
    if timed:
        plot_latency_by_tier(gallery, run.rows)
    if run.rows.parts_ms is not None:
        plot_parts(gallery, run)
    if run.report.topology:
        plot_graph(gallery, run)
    return notes
