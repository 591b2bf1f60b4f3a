"""`edgecache run`."""

from pathlib import Path
from typing import Annotated

import typer

from launch.options import VIRTUAL_CLOCK, Force, Host, Keep, Mqtt, Out, Overrides, Scheduler, Scheme


def command(
    scenario: Annotated[
        Path | None,
        typer.Argument(metavar="SCENARIO", help="A scenario file or a preset. Default: the demo."),
    ] = None,
    scheme: Scheme = None,
    out: Out = None,
    overrides: Overrides = None,
    force: Force = False,
    virtual: Annotated[
        bool, typer.Option("--virtual", help="Run the agents in one process, on a simulated clock.")
    ] = False,
    keep: Keep = False,
    http: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", min=0, max=65535, help="Let HTTP clients be users; 0 picks a free port."
        ),
    ] = None,
    mqtt: Mqtt = None,
    scheduler: Scheduler = None,
    host: Host = None,
) -> None:
    """Start the processes, plan, push, serve the workload and report."""
    from launch.scenario.load import load_scenario
    from launch.testbed.launching import launch

    overrides = [*(overrides or ()), *[VIRTUAL_CLOCK] * virtual]
    launch(load_scenario(scenario, scheme, overrides), out, force, keep, mqtt, host, scheduler, http=http)
