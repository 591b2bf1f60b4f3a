"""`edgecache sweep`."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from launch.options import (
    MAX_JOBS,
    MAX_SEEDS,
    Baseline,
    Force,
    Lines,
    Out,
    Overrides,
    Plotted,
    ScenarioFile,
    Scheduler,
    Verbose,
)
from protocol.errors import InputError

MoreScenarios = Annotated[
    list[Path] | None,
    typer.Argument(metavar="MORE", help="Further scenarios, to compare with the first."),
]
Schemes = Annotated[
    list[str] | None,
    typer.Option(
        "--scheme",
        "--schemes",
        metavar="A,B",
        help="The schemes to compare; FILE.py:NAME is your own. Repeatable.",
    ),
]
Varied = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=A,B",
        help="Try each of these values of a scenario key. Repeatable; the first key is the x axis.",
    ),
]
Seeds = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=1,
        max=MAX_SEEDS,
        help="The number of seeds, counting up from the scenario's. Default: 3.",
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=1,
        max=MAX_JOBS,
        help="How many points run at once. Default: one for each CPU, or one for four CPUs with --by run.",
    ),
]


class By(StrEnum):
    simulate = "simulate"
    virtual = "virtual"
    run = "run"


_BY = (
    "Simulate each point, or run its agents on the virtual clock or as real processes. "
    "Default: simulate, or virtual if that is the scenario's clock."
)


def command(
    source: ScenarioFile,
    scheme: Schemes = None,
    vary: Varied = None,
    seeds: Seeds = None,
    by: Annotated[By | None, typer.Option(help=_BY)] = None,
    plot: Plotted = None,
    lines: Lines = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
    out: Out = None,
    force: Force = False,
    baseline: Baseline = None,
    verbose: Verbose = False,
    more: MoreScenarios = None,
) -> None:
    """Compare schemes, values or scenarios over several seeds. The same --out resumes a sweep."""
    from launch.plots.style import Gallery
    from launch.plots.sweep import plot_sweep
    from launch.results.summary import files_line, note_lines, print_parts, shown_notes, table_part
    from launch.results.sweep_summary import SweepTables
    from launch.scenario.load import load_scenario
    from launch.sweep.grid import parse_axes
    from launch.sweep.store import SWEEP_FILES
    from launch.sweep.sweep import prepare_sweep, raise_failures, resumable, runner, work_through
    from launch.telemetry.progress import progress_display

    sources = [source, *(more or ())]
    names = [each.stem for each in sources] if more else [""]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two scenarios would have the name {twice[0]!r} in the tables; rename one file")
    loads = {
        name: partial(load_scenario, each, overrides=overrides or ())
        for name, each in zip(names, sources, strict=True)
    }
    store = prepare_sweep(loads, scheme or (), parse_axes(vary or ()), seeds, by, plot or (), lines, baseline)
    with runner(scheduler, jobs) as run, store.opened(out, "sweep", force), resumable(store.folder, store):
        rows = work_through(store, run)
        with progress_display() as progress:
            progress("drawing", 1)
            missing = plot_sweep(gallery := Gallery(store.folder), rows, store.choice)
    files = files_line(store.folder, (name for name in SWEEP_FILES if name not in gallery.files))
    print_parts(
        [
            *map(table_part, SweepTables(rows, store.choice.metrics).all(store.baseline)),
            *note_lines(shown_notes([*store.notes(), *missing], verbose)),
            files.append(", and plots" if gallery.files else ""),
        ]
    )
    raise_failures(rows)
