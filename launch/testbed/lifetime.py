"""A testbed's life in the launcher's process: signals, displays, and leaving nothing behind."""

import asyncio
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import TextIO

import msgspec

from launch.agent import on_unhandled_error
from launch.results.report import Report
from launch.scenario.scenario import Scenario
from launch.telemetry.snapshot import Snapshot, Subscriber
from launch.testbed import cluster_file
from launch.testbed.hosts.base import Hosts
from launch.testbed.hosts.real import Hosting, RealHosts
from launch.testbed.hosts.virtual import VirtualHosts
from launch.testbed.testbed import Testbed
from launch.workloads.workload import Workload
from protocol.waiting import first_of

__all__ = ["STATE_FILE", "Hosting", "run_on", "run_testbed", "working_files"]

STATE_FILE = "core.state"
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_PROGRESS_SECONDS = 0.25


def run_testbed(
    scenario: Scenario,
    workload: Workload,
    folder: Path,
    hosting: Hosting,
    subscribers: Sequence[Subscriber] = (),
    keep: Callable[[Report], None] | None = None,
) -> Report:
    """Run to the end and return the report. With `keep`, call it then, and stay up until a signal."""
    with working_files(folder) as log:
        hosts: Hosts
        if scenario.testbed.clock == "virtual":
            planning = _PlanningDisplay(subscribers)
            subscribers = [*subscribers, planning.remember]
            hosts = VirtualHosts(
                scenario.seed, scenario.testbed.planning_time, folder / STATE_FILE, log, planning.show
            )
        else:
            hosts = RealHosts(hosting, folder, folder / STATE_FILE, log)
        return run_on(hosts, scenario, workload, folder, subscribers, keep)


@contextmanager
def working_files(folder: Path) -> Iterator[TextIO]:
    """Open the agents' log. Afterwards remove it if it is empty, and the files that only a live run needs."""
    log = folder / "agents.log"
    try:
        with log.open("a", encoding="utf-8", errors="backslashreplace") as file:
            yield file
    finally:
        for name in (cluster_file.NAME, STATE_FILE, f"{STATE_FILE}.new"):
            (folder / name).unlink(missing_ok=True)
        with suppress(OSError):
            if not log.stat().st_size:
                log.unlink()


def run_on(
    hosts: Hosts,
    scenario: Scenario,
    workload: Workload,
    folder: Path,
    subscribers: Sequence[Subscriber] = (),
    keep: Callable[[Report], None] | None = None,
) -> Report:
    """As `run_testbed`, on any hosts."""
    handlers = {number: signal.getsignal(number) for number in _own_signals()}
    try:
        return hosts.run(_live(hosts, scenario, workload, folder, subscribers, keep))
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _own_signals() -> list[signal.Signals]:
    """Those that stop the run. Under nohup SIGHUP is ignored, and only the main thread gets any."""
    if threading.current_thread() is not threading.main_thread():
        return []
    return [each for each in _SIGNALS if each != signal.SIGHUP or signal.getsignal(each) != signal.SIG_IGN]


async def _live(
    hosts: Hosts,
    scenario: Scenario,
    workload: Workload,
    folder: Path,
    subscribers: Sequence[Subscriber],
    keep: Callable[[Report], None] | None,
) -> Report:
    stop = asyncio.Event()
    for number in _own_signals():
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    node = hosts.open_node()
    try:
        testbed = Testbed(scenario, workload, folder, hosts, node)
        on_unhandled_error(testbed.failures.fail)
        chores = [testbed.fleet.run(), testbed.watch(subscribers), testbed.serve_http(), hosts.supervise()]
        background = list(map(node.spawn, chores))
        try:
            report = await testbed.serve(stop)
            if keep and report["status"] == "done":
                keep(report)
                await first_of(stop.wait(), testbed.failures.failed.wait())
                report = await testbed.write_report("done")
            if testbed.failures.error:
                raise testbed.failures.error
            return report
        finally:
            for task in background:
                task.cancel()
            testbed.monitor.phase = "done"
            last = testbed.monitor.snapshot()
            await testbed.fleet.stop()
            for subscriber in subscribers:
                subscriber(last)
    finally:
        node.close(linger_ms=200)


class _PlanningDisplay:
    """Shows a plan's progress on the virtual clock, where the testbed stands still during a plan."""

    def __init__(self, subscribers: Sequence[Subscriber]) -> None:
        self._subscribers = subscribers
        self._latest: Snapshot | None = None
        self._due = 0.0

    def remember(self, snapshot: Snapshot) -> None:
        self._latest = snapshot

    def show(self, step: str, share: float) -> None:
        if self._latest and self._latest.phase != "serving" and monotonic() >= self._due:
            self._due = monotonic() + _PROGRESS_SECONDS
            for subscriber in self._subscribers:
                subscriber(
                    msgspec.structs.replace(self._latest, phase="planning", detail=step, progress=share)
                )
