"""`edgecache bench`."""

import typer

from launch.bench import codec, latency, log, planner, rivals, simulate, testbed, virtual
from launch.commands.base import add_command

command = typer.Typer(help="Run a benchmark.", no_args_is_help=True)
for _module in (codec, latency, log, planner, rivals, simulate, testbed, virtual):
    add_command(command, _module.__name__.rpartition(".")[2], _module.command)
