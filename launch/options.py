"""The options that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from protocol.errors import InputError

MAX_SEEDS = 1000
MAX_JOBS = 256

ScenarioFile = Annotated[
    Path, typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of a preset.")
]
Scheme = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Use this scheme instead of the scenario's. FILE.py:NAME is your own."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The output folder. Default: a new one in results/.")
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key. Repeatable.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier results in the output folder.")]
LiveFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a live testbed.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster that has this scheduler.")
]
Plotted = Annotated[
    list[str] | None,
    typer.Option(
        "--plot", metavar="METRIC", help="A metric to draw, in place of the usual ones. Repeatable."
    ),
]
Lines = Annotated[
    str | None,
    typer.Option(metavar="KEY", help="Draw a line for each value of this varied key. Default: scheme."),
]
Baseline = Annotated[
    str | None,
    typer.Option(
        metavar="SCHEME", help="The scheme with which a sweep compares the others. Default: the first."
    ),
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Also show the planner's details and every note.")]
ResultFolders = Annotated[
    list[Path],
    typer.Argument(
        metavar="DIR",
        help="The output folder of run, simulate, sweep or reproduce; or those of several runs, to compare.",
    ),
]
Destination = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Where to write. Default: beside the results, or for several runs a new folder in results/.",
    ),
]
Labelled = Annotated[
    list[str] | None,
    typer.Option(metavar="OLD=NEW", help="Rename a label, such as a scheme, key or metric. Repeatable."),
]


def chosen_formats(options: Sequence[str], known: Sequence[str]) -> list[str]:
    """The values of `--format`, each once."""
    formats = list(dict.fromkeys(kind.strip().lower() for option in options for kind in option.split(",")))
    for kind in formats:
        if kind not in known:
            raise InputError(f"--format: {kind!r} is not one of {', '.join(known)}")
    return formats
