"""`edgecache init`: write a commented scenario."""

import os
import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from launch.options import Overrides
from protocol.errors import InputError

_DEFAULT_NAME = "scenario.toml"


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")] = Path(_DEFAULT_NAME),
    logs: Annotated[
        list[Path] | None,
        typer.Option(
            "--from", metavar="LOG", help="Replay this log: a file, a folder or a quoted pattern. Repeatable."
        ),
    ] = None,
    overrides: Overrides = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented scenario to start from. With --from, also show how the log is read."""
    from launch.scenario.descriptions import with_descriptions

    if os.path.isdir(file):  # noqa: PTH112
        file /= _DEFAULT_NAME
    if logs and os.path.lexists(file) and file.suffix.lower() != ".toml":  # the shell expanded a pattern
        raise InputError(f"{file} is no scenario, and stays as it is; put a pattern for --from in quotes")
    if os.path.lexists(file) and not force:
        raise InputError(f"{file} exists; add --force to replace it, or name another file")
    if logs:
        from launch.commands.init_from_log import scenario_for_log

        text = scenario_for_log(logs, overrides or (), file.parent)
    elif overrides:
        raise InputError("--set is for --from; edit the scenario once it is written")
    else:
        text = files("launch.scenario").joinpath("template.toml").read_text(encoding="utf-8")
    try:
        if not file.parent.exists():
            file.parent.mkdir(parents=True)
        with file.open("w" if force else "x", encoding="utf-8") as out:
            out.write(with_descriptions(text))
    except UnicodeError:
        file.unlink()
        raise InputError("a scenario cannot hold a path that is not UTF-8; rename the log") from None
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    typer.echo(
        f"Wrote {file}. Run it with: edgecache {'simulate' if logs else 'run'} {shlex.quote(str(file))}"
    )
