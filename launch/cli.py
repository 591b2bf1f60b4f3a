"""The `edgecache` command: its table of commands, and its exit status."""

import importlib
import signal
import sys

import typer

from protocol.errors import InputError, RunError

COMMANDS = (
    *("run", "plan", "simulate", "sweep", "reproduce", "plot"),
    *("get", "lists", "watch", "fault", "core", "bs", "devices", "init", "bench"),
)
"""Each is a module of `launch.commands` with a function, or a group, named `command`."""


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(help="A testbed for hierarchical edge caching in D2D aided mobile networks.")(lambda: None)
    for name in COMMANDS:
        try:
            command = importlib.import_module(f"launch.commands.{name}").command
        except Exception:
            if name in sys.argv:
                raise
            continue
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        build_app()(prog_name="edgecache")
    except (InputError, RunError, OSError) as error:
        print(f"edgecache: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
