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
    typer.Option(
        metavar="NAME", help="The scheme, in place of the scenario's; or FILE.py:NAME for your own."
    ),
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
    str | None, typer.Option(metavar="ADDRESS", help="Work on this dask.distributed cluster.")
]
Plotted = Annotated[
    list[str] | None,
    typer.Option(
        "--plot", metavar="METRIC", help="A metric to draw, in place of the usual ones. Repeatable."
    ),
]
Lines = Annotated[
    str | None, typer.Option(metavar="KEY", help="The varied key that makes the lines. Default: scheme.")
]
Baseline = Annotated[
    str | None,
    typer.Option(
        metavar="SCHEME", help="The scheme that a sweep compares the others with. Default: its first."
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
        help="Where to write. Default: in DIR, or for several runs in a new folder in results/.",
    ),
]
Labelled = Annotated[
    list[str] | None,
    typer.Option(
        metavar="OLD=NEW", help="Rename a scheme, key, value, metric, run or other label. Repeatable."
    ),
]


def chosen_formats(options: Sequence[str], known: Sequence[str]) -> list[str]:
    """The values of `--format`, each once."""
    formats = list(dict.fromkeys(kind.strip().lower() for option in options for kind in option.split(",")))
    for kind in formats:
        if kind not in known:
            raise InputError(f"--format: {kind!r} is not one of {', '.join(known)}")
    return formats
