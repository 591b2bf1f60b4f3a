"""`edgecache explain`."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from protocol.errors import InputError


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run with --trace.")],
    request: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            help="Explain this row of requests.csv, counting from 0. Default: the slowest delivered request.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the explanation as JSON.")] = False,
) -> None:
    """Show where the time went in a traced run, for one request and overall."""
    from launch.api_result import load_result
    from launch.results.explanation import Explanation
    from launch.results.files import PART_COLUMNS
    from launch.results.summary import print_parts
    from launch.telemetry.placeholder import erase_placeholder

    result = load_result(folder)
    if PART_COLUMNS[0] not in result.requests.columns:
        virtual = ["--virtual"] * (result.report.get("command") == "simulate")
        again = ["edgecache", "run", str(folder / "report.json"), *virtual, "--trace"]
        out = ["--out", f"{folder.resolve()}-traced" if folder.name in ("", "..") else f"{folder}-traced"]
        raise InputError(f"{folder} has no trace; make one with: {shlex.join([*again, *out])}")
    explanation = Explanation.of(folder, result.report, result.requests, request)
    erase_placeholder()
    if as_json:
        print(json.dumps(explanation.as_json()))
    else:
        print_parts(explanation.page())
