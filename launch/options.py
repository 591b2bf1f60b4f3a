"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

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
