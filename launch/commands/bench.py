"""`edgecache bench`."""

import typer

from launch.bench import planner, simulate, testbed

command = typer.Typer(help="Run a benchmark.", no_args_is_help=True)
for _name, _module in (("planner", planner), ("simulate", simulate), ("testbed", testbed)):
    command.command(_name)(_module.command)
