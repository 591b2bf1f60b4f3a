"""What `run` and `core` do around a testbed: check the input first, show the run, and sum it up."""

import socket
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from core.schemes.table import check_live
from launch.results.files import check_folder, prepare_folder
from launch.results.report import Report
from launch.results.summary import print_summary
from launch.scenario.scenario import Scenario
from launch.telemetry.dashboard import dashboard
from launch.telemetry.progress import progress_display
from launch.telemetry.snapshot import Snapshot, Subscriber
from launch.testbed.cluster_file import mark_as_running
from launch.testbed.control.connection import is_live
from launch.testbed.hosts.dask import DaskWorkers
from launch.testbed.hosts.preflight import check_fits
from launch.testbed.http.listener import listen, url_of
from launch.testbed.lifetime import Hosting, run_testbed
from launch.workloads.build import build_workload
from protocol.errors import InputError, RunError


def launch(
    scenario: Scenario,
    out: Path | None,
    force: bool,
    keep: bool,
    mqtt: str | None,
    host: str | None,
    scheduler: str | None = None,
    by_hand: bool = False,
    http: int | None = None,
) -> None:
    check_live(scenario.plan_settings())
    if scenario.testbed.clock == "virtual":
        _refuse_on_virtual_clock(
            {
                "--keep": keep,
                "--http": http is not None,
                "--scheduler": scheduler,
                "the command `core`": by_hand,
                "--host": host,
            }
        )
    if out and is_live(out):
        raise InputError(f"a testbed is live in {out}; stop it, or change --out")
    check_folder(out, force)
    with ExitStack() as stack:
        if out and scenario.testbed.clock == "real":
            stack.enter_context(mark_as_running(out))
        listener = None if http is None else stack.enter_context(listen(http))
        hosting = Hosting(_own_address(host or "127.0.0.1"), by_hand, http_listener=listener)
        if scheduler:
            dask = stack.enter_context(closing(DaskWorkers(scheduler)))
            hosting = replace(hosting, dask=dask, host=hosting.host if host else dask.launcher_host())
        if mqtt:
            from launch.telemetry.mqtt.address import parse_address

            parse_address(mqtt)
        with progress_display() as progress:
            workload = build_workload(scenario, progress)
            progress("starting the testbed", 1)
            check_fits(scenario, workload, on_this_machine=not (scheduler or by_hand))
        folder = prepare_folder(out, "run", force, inputs=scenario.input_files())
        subscribers = []
        if mqtt:
            from launch.telemetry.mqtt import mqtt_bridge

            subscribers.append(stack.enter_context(mqtt_bridge(mqtt, folder.absolute().name)))
        screen = stack.enter_context(closing(_Screen(folder, listener)))
        if by_hand:
            print(
                f"Start the others with: edgecache bs {folder} N, and edgecache devices {folder} N",
                flush=True,
            )
        report = run_testbed(
            scenario, workload, folder, hosting, [*subscribers, screen], screen.stay if keep else None
        )
        screen.sum_up(report)
    if report["status"] == "interrupted":
        raise KeyboardInterrupt
    if report["status"] == "failed":
        raise RunError(
            f"{report['requests']['corrupt']} requests got wrong bytes; see {folder / 'requests.csv'}"
        )


def _refuse_on_virtual_clock(options: dict[str, object]) -> None:
    for name, given in options.items():
        if given:
            raise InputError(
                f"{name} needs real time and real processes, and the virtual clock has neither; "
                'leave out --virtual, or set testbed.clock = "real"'
            )


def _own_address(host: str) -> str:
    try:
        address = socket.gethostbyname(host)
        socket.create_server((address, 0)).close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"--host {host} is not an IPv4 address of this machine: {error}") from None
    if address == "0.0.0.0":
        raise InputError(f"--host {host}: name the one address at which the other machines reach this one")
    return address


class _Screen:
    """The dashboard while the run lasts, and then its summary."""

    def __init__(self, folder: Path, http_listener: socket.socket | None) -> None:
        self._folder, self._http_listener = folder, http_listener
        self._stack = ExitStack()
        self._show: Subscriber | None = None
        self._over = False

    def __call__(self, snapshot: Snapshot) -> None:
        if not self._over:
            self._show = self._show or self._stack.enter_context(dashboard())
            self._show(snapshot)

    def sum_up(self, report: Report) -> None:
        if not self._over:
            self.close()
            print_summary(report, self._folder)

    def stay(self, report: Report) -> None:
        self.sum_up(report)
        if self._http_listener:
            print(f"HTTP is at {url_of(self._http_listener)}/, which lists the users and the contents.")
        print(f"The testbed stays up until Ctrl-C. Try: edgecache watch {self._folder}", flush=True)

    def close(self) -> None:
        self._over = True
        self._stack.close()
