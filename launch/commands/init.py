"""`edgecache init`: write a commented scenario."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from protocol.errors import InputError

_DEFAULT_NAME = "scenario.toml"


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")] = Path(_DEFAULT_NAME),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented scenario that runs as it is."""
    template = files("launch.scenario").joinpath("template.toml").read_bytes()
    try:
        if file.is_dir():
            file /= _DEFAULT_NAME
        if not file.parent.exists():
            file.parent.mkdir(parents=True)
        with file.open("wb" if force else "xb") as out:
            out.write(template)
    except FileExistsError:
        raise InputError(f"{file} exists; add --force to replace it, or name another file") from None
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    typer.echo(f"Wrote {file}. Run it with: edgecache run {shlex.quote(str(file))}")
