"""`edgecache bench`."""

import typer

from launch.bench import codec, planner, simulate, testbed
from launch.commands.base import add_command

command = typer.Typer(help="Run a benchmark.", no_args_is_help=True)
for _name, _module in (("codec", codec), ("planner", planner), ("simulate", simulate), ("testbed", testbed)):
    add_command(command, _name, _module.command)
