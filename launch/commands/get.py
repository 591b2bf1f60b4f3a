"""`edgecache get`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from launch.options import LiveFolder
from protocol.errors import InputError


def command(
    folder: LiveFolder,
    content: Annotated[str, typer.Argument(metavar="CONTENT", help="The content's id.")],
    user: Annotated[
        str | None, typer.Option(metavar="U", help="The user who asks. Default: the first user.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the content to this file; - prints it."),
    ] = None,
) -> None:
    """Make one request through a live testbed."""
    from launch.telemetry.placeholder import erase_placeholder
    from launch.telemetry.text import printable
    from launch.testbed.control.connection import connect
    from protocol.messages.control import Get, Got

    with connect(folder) as testbed:
        got = testbed.ask(Get(user, content), Got)
    erase_placeholder()
    if output == Path("-"):
        sys.stdout.buffer.write(got.data)
    elif output:
        try:
            output.write_bytes(got.data)
        except OSError as error:
            raise InputError(f"cannot write {output}: {error.strerror}") from None
    print(printable(got.summary), file=sys.stderr if output == Path("-") else sys.stdout)
