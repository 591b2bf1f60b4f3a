"""A run as its caller sees it: checked and prepared first, then at work in a thread of its own.

In that thread the run needs no signal handler and meets no event loop of the caller's, such as Jupyter's.
On Linux its agents die with the thread, whatever ends that.
"""

import asyncio
import math
import socket
import threading
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic
from typing import Any, Self, TypeVar

from core.schemes.table import check_live, find_scheme
from launch.results.files import check_folder, prepare_folder
from launch.results.report import Report
from launch.scenario.own_scheme import as_file
from launch.scenario.scenario import Scenario
from launch.telemetry.snapshot import Subscriber
from launch.testbed.cluster_file import mark_as_running
from launch.testbed.control.connection import is_live
from launch.testbed.control.server import ControlServer
from launch.testbed.hosts.dask import DaskWorkers
from launch.testbed.hosts.preflight import check_fits
from launch.testbed.hosts.real import Hosting
from launch.testbed.http.listener import listen, url_of
from launch.testbed.run import RunHandle, run_testbed
from launch.workloads.build import checked_workload
from launch.workloads.workload import Workload
from protocol.errors import InputError, RunError
from protocol.progress import Progress, silent

_POLL_SECONDS = 0.05

Answer = TypeVar("Answer")


@dataclass(frozen=True, slots=True)
class RunOptions:
    """The options of the commands `run` and `core`, beyond the scenario."""

    force: bool = False
    keep: bool = False
    loop: bool = False
    http: int | None = None
    scheduler: str | None = None
    host: str | None = None
    by_hand: bool = False

    def check(self, scenario: Scenario) -> None:
        check_live(scenario.plan_settings())
        if self.by_hand and _evicts_by_own_code(scenario):
            raise InputError(
                "agents that are started by hand take no code from the core; install the eviction policy "
                "as a package on each machine, or use `run --scheduler`"
            )
        need_real_time = {
            "--loop": self.loop,
            "--keep": self.keep,
            "--http": self.http is not None,
            "--scheduler": self.scheduler,
            "the command `core`": self.by_hand,
            "--host": self.host,
        }
        for name, given in need_real_time.items():
            if given and scenario.testbed.clock == "virtual":
                raise InputError(
                    f"{name} needs real time and real processes, and the virtual clock has neither; "
                    'leave out --virtual, or set testbed.clock = "real"'
                    + ". There, testbed.repeat repeats the workload"
                    * (name == "--loop")
                )


class Launcher:
    """One run. Making it checks all input, `start` begins it, and leaving its `with` block ends it."""

    def __init__(
        self,
        scenario: Scenario,
        out: Path | None,
        options: RunOptions,
        progress: Progress = silent,
        workload: Workload | None = None,
    ) -> None:
        """With no `out`, the folder is a new one in `results/`. `workload` is the scenario's, if at hand."""
        options.check(scenario)
        if scenario.testbed.clock == "real":
            scenario = scenario.with_code(as_file(scenario.code))
        if out and is_live(out):
            raise InputError(f"a testbed is live in {out}; stop it, or change --out")
        check_folder(out, options.force)
        with ExitStack() as stack:
            if out and scenario.testbed.clock == "real":
                stack.enter_context(mark_as_running(out))
            listener = None if options.http is None else stack.enter_context(listen(options.http))
            hosting = Hosting(
                _own_address(options.host or "127.0.0.1"),
                options.by_hand,
                None,
                listener,
                scenario.scheme_file,
                _evicts_by_own_code(scenario),
            )
            if options.scheduler:
                dask = stack.enter_context(closing(DaskWorkers(options.scheduler)))
                host = hosting.host if options.host else dask.launcher_host()
                hosting = replace(hosting, dask=dask, host=host)
            workload = workload or checked_workload(scenario, progress)
            if options.loop and not len(workload.requests):
                raise InputError("the workload has no requests, so there is nothing to loop over")
            progress("starting the testbed", 1)
            check_fits(scenario, workload, on_this_machine=not (options.scheduler or options.by_hand))
            self.folder = prepare_folder(out, "run", options.force, inputs=scenario.input_files())
            self._resources = stack.pop_all()
        self.http_url = url_of(listener) if listener else None
        self._scenario, self.workload, self._hosting = scenario, workload, hosting
        self._handle = RunHandle(options.loop, options.keep)
        self._thread = threading.Thread(target=self._work, name="launcher", daemon=True)
        self._begun, self._ended = threading.Event(), threading.Event()
        self._error: BaseException | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with self._resources:
            self._stop_and_wait()

    def run(self, *subscribers: Subscriber) -> Report:
        """Start, and return the report when the workload has ended."""
        self.start(*subscribers)
        self.wait()
        return self.stop()

    def start(self, *subscribers: Subscriber) -> None:
        self._handle.subscribers = subscribers
        self._thread.start()

    def _work(self) -> None:
        self._begun.set()
        try:
            if not self._handle.stop.is_set():
                run_testbed(self._scenario, self.workload, self.folder, self._hosting, self._handle)
        except BaseException as error:
            self._error = error
        finally:
            self._ended.set()

    @property
    def control(self) -> ControlServer | None:
        return self._handle.control

    @property
    def report(self) -> Report | None:
        """The latest `report.json`, which is first written when the workload ends."""
        return self.control.run.report if self.control else None

    def wait(self, condition: Callable[[], object] = lambda: False, seconds: float = math.inf) -> None:
        """Until the condition holds, the time is up or the run has ended. Raise what has failed the run."""
        until = monotonic() + seconds
        while not self._ended.is_set() and not condition() and (left := until - monotonic()) > 0:
            self._ended.wait(min(left, _POLL_SECONDS))
        if self._ended.is_set() and self._error:
            raise self._error

    def call(self, action: Callable[[ControlServer], Coroutine[Any, Any, Answer]]) -> Answer:
        """Do something on the event loop of a run on the real clock, from any other thread."""
        control = self.control
        if control and not self._ended.is_set() and not control.run.ending.is_set():
            answer = asyncio.run_coroutine_threadsafe(action(control), control.event_loop)
            answered = threading.Event()
            answer.add_done_callback(lambda _: answered.set())
            while not answered.wait(_POLL_SECONDS) and not self._ended.is_set():
                pass
            if answer.done() and not answer.cancelled():
                return answer.result()
        if control:
            self.wait()
        raise RunError("the testbed is not running")

    def stop(self) -> Report:
        """End the run if it has not ended, and return its last report. Raise what has failed the run."""
        self._stop_and_wait()
        if self._error:
            raise self._error
        if self.report is None:  # it was stopped before it began
            raise KeyboardInterrupt
        return self.report

    def _stop_and_wait(self) -> None:
        """A further Ctrl-C waits for real agents to be gone, but not for a plan on the virtual clock."""
        self._handle.stop.set()
        while self._begun.is_set() and not self._ended.is_set():
            try:
                self._ended.wait(_POLL_SECONDS)
            except KeyboardInterrupt:
                if self._scenario.testbed.clock == "virtual":
                    raise


def check_bytes(report: Report, folder: Path | None) -> None:
    """Raise `RunError` if a user got wrong bytes. `folder` has the run's files, if they are kept."""
    if corrupt := report["requests"]["corrupt"]:
        where = f"; see {folder / 'requests.csv'}" if folder else ""
        raise RunError(f"{corrupt} requests got wrong bytes{where}")


def _evicts_by_own_code(scenario: Scenario) -> bool:
    return bool(scenario.code and find_scheme(scenario.plan_settings()).eviction)


def _own_address(host: str) -> str:
    try:
        address = socket.gethostbyname(host)
        socket.create_server((address, 0)).close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"--host {host} is not an IPv4 address of this machine: {error}") from None
    if address == "0.0.0.0":
        raise InputError(f"--host {host}: name the one address at which the other machines reach this one")
    return address
