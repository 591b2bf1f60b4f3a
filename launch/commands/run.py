"""`edgecache run`."""

from pathlib import Path
from typing import Annotated

import typer

from launch.options import Force, Host, Keep, Mqtt, Out, Overrides, Scheduler, Scheme


def command(
    scenario: Annotated[
        Path | None,
        typer.Argument(metavar="SCENARIO", help="A scenario file or a preset. Default: the demo."),
    ] = None,
    scheme: Scheme = None,
    out: Out = None,
    overrides: Overrides = None,
    force: Force = False,
    keep: Keep = False,
    mqtt: Mqtt = None,
    scheduler: Scheduler = None,
    host: Host = None,
) -> None:
    """Start the processes, plan, push, serve the workload and report."""
    from launch.scenario.load import load_scenario
    from launch.testbed.launching import launch

    launch(load_scenario(scenario, scheme, overrides or ()), out, force, keep, mqtt, host, scheduler)
