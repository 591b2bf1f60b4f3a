"""`edgecache reproduce`."""

from enum import StrEnum
from typing import Annotated

import typer

from launch.commands.sweep import Jobs, Schemes
from launch.options import MAX_SEEDS, Force, Out, Overrides, Scheduler


class Popularity(StrEnum):
    wide = "wide"
    stated = "stated"


class Load(StrEnum):
    calibrated = "calibrated"
    month = "month"


_PRESETS = {Popularity.wide: "paper-wide", Popularity.stated: "paper"}


def command(
    full: Annotated[bool, typer.Option("--full", help="Use the paper's size, not a fiftieth of it.")] = False,
    popularity: Annotated[
        Popularity,
        typer.Option(help="wide: β = 0.8, which fits the paper's counts. stated: its own β = 2.28."),
    ] = Popularity.wide,
    load: Annotated[
        Load,
        typer.Option(
            help="calibrated: so fast that the paper's scheme about fills the BS-BS links at its peak. "
            "month: the requests are spread over a month, and the links are nearly idle."
        ),
    ] = Load.calibrated,
    scheme: Schemes = None,
    seeds: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=MAX_SEEDS, help="How many seeds. Default: 3, or 1 with --full."),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
    out: Out = None,
    force: Force = False,
) -> None:
    """Redraw the paper's Figures 5 to 10, with the optimized scheme added. The same --out resumes."""
    from launch.results.summary import files_line, print_parts
    from launch.results.sweep_summary import summary_parts
    from launch.sweep.grid import split_values
    from launch.sweep.reproduction import FILES, SCHEMES, paper_scenario, reproduce
    from launch.sweep.sweep import raise_failures, runner

    scenario = paper_scenario(_PRESETS[popularity], full, overrides or (), load == Load.calibrated)
    schemes = split_values(",".join(scheme or SCHEMES))
    with runner(scheduler, jobs) as run:
        folder, tables = reproduce(scenario, schemes, seeds or (1 if full else 3), run, out, force)
    print_parts([*(part for rows in tables for part in summary_parts(rows)), files_line(folder, FILES)])
    raise_failures([row for rows in tables for row in rows])
