"""`edgecache sweep`."""

from enum import StrEnum
from typing import Annotated

import typer

from launch.options import VIRTUAL_CLOCK, Force, Lines, Out, Overrides, Plotted, ScenarioFile, Scheduler
from protocol.errors import InputError

MAX_SEEDS = 1000

Schemes = Annotated[
    list[str] | None,
    typer.Option("--scheme", "--schemes", metavar="A,B", help="The schemes to compare. Repeatable."),
]
Varied = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=A,B", help="A scenario key and its values. Repeatable; the first is the x axis."
    ),
]
Seeds = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, max=MAX_SEEDS, help="How many seeds, from the scenario's on. Default: 3."
    ),
]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", min=1, max=256, help="Points at once. Default: by the cores.")
]


class By(StrEnum):
    simulate = "simulate"
    virtual = "virtual"
    run = "run"


_BY = (
    "Simulate each point, or run its agents on the virtual clock or as real processes. "
    "Default: simulate, unless the scenario names the virtual clock."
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
) -> None:
    """Compare schemes × values × seeds, in tables and plots. The same --out resumes a sweep."""
    from core.schemes.table import check_live
    from launch.plots.sweep import plot_choice, plot_sweep
    from launch.results.summary import files_line, note_lines, print_parts
    from launch.results.sweep_summary import summary_parts
    from launch.scenario.load import load_scenario
    from launch.sweep.grid import build_points, check_simulated, parse_axes, split_values
    from launch.sweep.store import SWEEP_FILES, Store
    from launch.sweep.sweep import raise_failures, resumable, runner, work_through
    from launch.telemetry.progress import progress_display

    axes = parse_axes(vary or ())
    virtual = by == By.virtual
    for key, option, given in (
        ("scheme", "--scheme", scheme),
        ("seed", "--seeds", seeds),
        ("testbed.clock", "--by virtual", virtual),
    ):
        if given and key in axes:
            raise InputError(f"give {option} or --vary {key}=..., not both")
    overrides = [*(overrides or ()), *[VIRTUAL_CLOCK] * virtual]
    if scheme:
        axes["scheme"] = [*split_values(",".join(scheme))]
    base = load_scenario(source, str(axes["scheme"][0]) if "scheme" in axes else None, overrides)
    axes.setdefault("seed", list(range(base.seed, base.seed + (seeds or 3))))
    choice = plot_choice(
        plot or (), lines or "scheme", [key for key in axes if key not in ("scheme", "seed")]
    )
    points, notes = build_points(base, axes), list(base.notes)
    simulated = by == By.simulate if by else not any(point.virtual for point in points)
    if simulated:
        notes += check_simulated(axes, choice.metrics)
    else:
        for point in points:
            check_live(point.scenario.plan_settings())
    store = Store(points, "simulate" if simulated else "run", choice)
    with runner(scheduler, jobs) as run, store.opened(out, "sweep", force), resumable(store.folder):
        rows = work_through(store, run)
        with progress_display() as progress:
            progress("drawing", 1)
            notes += plot_sweep(store.folder, rows, choice).notes
    print_parts(
        [*summary_parts(rows, choice.metrics), *note_lines(notes), files_line(store.folder, SWEEP_FILES)]
    )
    raise_failures(rows)
