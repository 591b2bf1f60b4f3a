"""`edgecache run`, and `core`, `bs` and `devices`, which start the same run's agents by hand."""

import signal
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from launch.options import Force, Out, Overrides, ScenarioFile, Scheduler, Scheme, Verbose
from protocol.names import pool_name, station_name

if TYPE_CHECKING:
    from launch.scenario.scenario import Scenario
    from launch.testbed.launcher import RunOptions

Keep = Annotated[
    bool, typer.Option("--keep", help="Keep the testbed up after the workload, until q or Ctrl-C.")
]
Loop = Annotated[bool, typer.Option("--loop", help="Repeat the workload until q or Ctrl-C.")]
Mqtt = Annotated[
    str | None,
    typer.Option(
        metavar="URL", help="Publish live figures to this MQTT broker; the word embedded starts one."
    ),
]
Host = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="The address at which other machines reach this one.")
]
ClusterFolder = Annotated[
    Path, typer.Argument(metavar="DIR", help="The core's output folder, or a copy of its cluster.json.")
]
AgentNumber = Annotated[int, typer.Argument(metavar="N", min=0, help="Which one, counting from 0.")]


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
    loop: Loop = False,
    http: Annotated[
        int | None,
        typer.Option(
            metavar="PORT",
            min=0,
            max=65535,
            help="Serve HTTP clients as users on this port; 0 picks a free one.",
        ),
    ] = None,
    mqtt: Mqtt = None,
    scheduler: Scheduler = None,
    host: Host = None,
    trace: Annotated[
        bool, typer.Option("--trace", help="Record where each request's time goes, for explain and Perfetto.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Start the agents, fill the caches, serve the workload and report."""
    from launch.results.files import check_not_a_result
    from launch.scenario.load import load_scenario
    from launch.testbed.launcher import RunOptions

    flags = ["testbed.clock=virtual"] * virtual + ["testbed.trace=true"] * trace
    loaded = load_scenario(scenario, scheme, [*(overrides or ()), *flags])
    check_not_a_result(scenario, out)
    options = RunOptions(force, keep, loop, http, scheduler, host)
    _run_and_show(loaded, out, options, mqtt, verbose, invite=scenario in (None, Path("demo")))


def core(
    scenario: ScenarioFile,
    scheme: Scheme = None,
    out: Out = None,
    overrides: Overrides = None,
    force: Force = False,
    keep: Keep = False,
    loop: Loop = False,
    mqtt: Mqtt = None,
    host: Host = None,
    verbose: Verbose = False,
) -> None:
    """Like `run`, but start only the core, and wait for `bs` and `devices`."""
    from launch.scenario.load import load_scenario
    from launch.testbed.launcher import RunOptions

    options = RunOptions(force, keep, loop, host=host, by_hand=True)
    _run_and_show(load_scenario(scenario, scheme, overrides or ()), out, options, mqtt, verbose)


def bs(folder: ClusterFolder, number: AgentNumber) -> None:
    """Start base station N for a waiting `edgecache core`."""
    _supervise(folder, station_name(number))


def devices(folder: ClusterFolder, number: AgentNumber) -> None:
    """Start device pool N for a waiting `edgecache core`."""
    _supervise(folder, pool_name(number))


def _supervise(folder: Path, agent: str) -> None:
    from launch.testbed.cluster_file import read_access
    from launch.testbed.hosts.process import supervise

    supervise(read_access(folder), agent)


def _run_and_show(
    scenario: "Scenario",
    out: Path | None,
    options: "RunOptions",
    mqtt: str | None,
    verbose: bool,
    invite: bool = False,
) -> None:
    """The console while the run lasts, and then its summary."""
    from launch.results.summary import print_summary
    from launch.telemetry.dashboard import dashboard
    from launch.telemetry.keys import Quit
    from launch.telemetry.progress import progress_display
    from launch.telemetry.terminal import announce
    from launch.testbed.launcher import Launcher, check_bytes

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts without it
    if mqtt:
        from launch.telemetry.mqtt import mqtt_bridge, parse_address

        parse_address(mqtt)  # a bad one is refused before earlier results are replaced
    with ExitStack() as stack:
        with progress_display() as progress:
            launcher = stack.enter_context(Launcher(scenario, out, options, progress))
        folder = launcher.folder
        bridges = [stack.enter_context(mqtt_bridge(mqtt, folder.absolute().name))] if mqtt else []
        if options.by_hand:
            others = f"edgecache bs {folder} N, and edgecache devices {folder} N"
            print(f"Start the others with: {others}", flush=True)
        with dashboard(keys=True, invite=invite) as console:
            kept, quit_a_loop = None, False

            def after_keys(condition: object) -> object:
                console.handle_keys(lambda message: launcher.call(lambda control: control.steer(message)))
                return condition

            try:
                launcher.start(*bridges, console.show)
                launcher.wait(lambda: after_keys(launcher.report))
                if options.keep and launcher.report and launcher.report["status"] == "done":
                    if console.takes_keys:
                        announce(f"The workload is over. The testbed stays up until q, in {folder}")
                        launcher.wait(lambda: after_keys(False))
                    else:
                        kept = launcher.report
            except KeyboardInterrupt as interrupt:
                quit_a_loop = options.loop and isinstance(interrupt, Quit)
            report = kept or launcher.stop()
        print_summary(report, folder, verbose)
        if kept:
            with suppress(KeyboardInterrupt):
                if launcher.http_url:
                    print(f"HTTP is at {launcher.http_url}/, which lists the users and the contents.")
                print(f"The testbed stays up until Ctrl-C. Try: edgecache watch {folder}", flush=True)
                launcher.wait()
            report = launcher.stop()
    if report["status"] == "interrupted" and not quit_a_loop:
        raise KeyboardInterrupt
    check_bytes(report, folder)
