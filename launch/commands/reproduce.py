"""`edgecache reproduce`."""

from enum import StrEnum
from typing import Annotated

import typer

from launch.commands.sweep import Jobs, Schemes
from launch.options import MAX_SEEDS, Force, Out, Overrides, Scheduler, Verbose


class Popularity(StrEnum):
    wide = "wide"
    stated = "stated"


class Load(StrEnum):
    calibrated = "calibrated"
    month = "month"


_PRESETS = {Popularity.wide: "paper-wide", Popularity.stated: "paper"}


def command(
    full: Annotated[
        bool, typer.Option("--full", help="Use the paper's full population, not a fiftieth of it.")
    ] = False,
    popularity: Annotated[
        Popularity,
        typer.Option(
            help="The Zipf exponent. wide is 0.8, which fits the paper's number of contents; "
            "stated is the paper's 2.28."
        ),
    ] = Popularity.wide,
    load: Annotated[
        Load,
        typer.Option(
            help="The request rate. calibrated makes the paper's scheme about fill the BS-BS links; "
            "month spreads the requests over a month, which leaves the links nearly idle."
        ),
    ] = Load.calibrated,
    scheme: Schemes = None,
    seeds: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=MAX_SEEDS, help="The number of seeds. Default: 3, or 1 with --full."
        ),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
    out: Out = None,
    force: Force = False,
    verbose: Verbose = False,
) -> None:
    """Redraw the paper's Figures 5 to 10, with the optimized scheme added. The same --out resumes."""
    from launch.results.notes import merged_notes
    from launch.results.summary import files_line, note_lines, print_parts, shown_notes, table_part
    from launch.results.sweep_summary import SweepTables
    from launch.sweep.grid import split_values
    from launch.sweep.reproduction import FILES, SCHEMES, paper_scenario, reproduce
    from launch.sweep.sweep import raise_failures, runner

    scenario = paper_scenario(_PRESETS[popularity], full, overrides or (), load == Load.calibrated)
    schemes = split_values(",".join(scheme or SCHEMES))
    with runner(scheduler, jobs) as run:
        folder, sweeps = reproduce(scenario, schemes, seeds or (1 if full else 3), run, out, force)
    tables = [table for rows in sweeps for table in SweepTables(rows).means()]
    points = [row for rows in sweeps for row in rows]
    notes = shown_notes(merged_notes([row.notes for row in points]), verbose)
    print_parts([*map(table_part, tables), *note_lines(notes), files_line(folder, FILES)])
    raise_failures(points)
