"""The `edgecache` command: its table of commands, and its exit status."""

import importlib
import os
import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from launch.commands.base import add_command
from protocol.errors import InputError, RunError

COMMANDS = (
    *("run", "plan", "simulate", "sweep", "reproduce", "plot", "report", "explain"),
    *("get", "lists", "watch", "fault", "core", "bs", "devices", "init", "bench"),
)
"""Each is a module of `launch.commands` with a function, or a group, named `command`."""

_BESIDE_RUN = ("core", "bs", "devices")  # these are functions of their own name in the module `run`
_MOST_LINES, _LONGEST_LINE = 24, 1000  # of an error's message. A sweep lists 20 failed points in one


def _print_version(asked: bool) -> None:
    if asked:
        print(f"edgecache {version('edgecache')}")
        raise typer.Exit


def _root(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """A testbed for hierarchical edge caching in D2D aided mobile networks."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_root)
    for name in COMMANDS:
        module, function = ("run", name) if name in _BESIDE_RUN else (name, "command")
        command = getattr(importlib.import_module(f"launch.commands.{module}"), function)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            add_command(app, name, command)
    return app


def _fit_to_print(message: str) -> str:
    """An error may quote a user's file or exception, of any length and with a terminal's escape codes.

    What is too long loses its middle, since the end often names the place or the remedy.
    """
    from launch.telemetry.text import printable

    lines, half = message.split("\n"), _LONGEST_LINE // 2
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 2 : -1] = ["..."]
    spelled = map(printable, lines)
    return "\n".join(
        f"{line[:half]} ... {line[-half:]}" if len(line) > _LONGEST_LINE else line for line in spelled
    )


def main() -> None:
    # Before NumPy loads. Idle BLAS threads spin, and with one thread a plan equals the agents' to the bit.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        build_app()(prog_name="edgecache")
    except (InputError, RunError, OSError) as error:
        print(f"edgecache: {_fit_to_print(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        print("edgecache: out of memory; use a smaller workload, or fewer base stations", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
