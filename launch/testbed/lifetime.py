"""A testbed's life in the launcher's process: signals, displays, and leaving nothing behind."""

import asyncio
import signal
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
import zmq

from launch.results.report import Report
from launch.scenario.scenario import Scenario
from launch.telemetry.snapshot import Subscriber
from launch.testbed.control.cluster_file import NAME
from launch.testbed.fleet import Member
from launch.testbed.hosts.dask import DaskHosts
from launch.testbed.hosts.process import AgentProcess
from launch.testbed.testbed import Testbed
from launch.workloads.workload import Workload
from protocol.errors import InputError, RunError
from protocol.names import CORE, LAUNCHER, agent_names
from protocol.network.access import Access, is_loopback
from protocol.network.node import Node

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@dataclass(frozen=True, slots=True)
class Hosting:
    """Where the agents run. By default the launcher starts them all, on loopback."""

    host: str = "127.0.0.1"
    by_hand: bool = False  # the user starts every agent but the core
    dask: DaskHosts | None = None

    def starts_here(self, name: str) -> bool:
        return self.dask is None and (name == CORE or not self.by_hand)


def run_testbed(
    scenario: Scenario,
    workload: Workload,
    folder: Path,
    hosting: Hosting,
    subscribers: Sequence[Subscriber] = (),
    keep: Callable[[Report], None] | None = None,
) -> Report:
    """Run to the end and return the report. With `keep`, call it then, and stay up until a signal."""
    handlers = {number: signal.getsignal(number) for number in _SIGNALS}
    try:
        return asyncio.run(_live(scenario, workload, folder, hosting, subscribers, keep))
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for name in (NAME, "core.state", "core.state.new"):
            (folder / name).unlink(missing_ok=True)
        with suppress(OSError):
            if not (folder / "agents.log").stat().st_size:
                (folder / "agents.log").unlink()


async def _live(
    scenario: Scenario,
    workload: Workload,
    folder: Path,
    hosting: Hosting,
    subscribers: Sequence[Subscriber],
    keep: Callable[[Report], None] | None,
) -> Report:
    stop = asyncio.Event()
    for number in _SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with ExitStack() as stack:
        node, access = _listen(hosting)
        stack.callback(node.close, linger_ms=200)
        log = stack.enter_context((folder / "agents.log").open("ab"))
        names = agent_names(scenario.network.base_stations, scenario.testbed.device_pools)
        members = [
            Member(
                name,
                AgentProcess(name, access, folder / "core.state", log) if hosting.starts_here(name) else None,
            )
            for name in names
        ]
        testbed = Testbed(scenario, workload, folder, node, access, members)
        chores = [testbed.fleet.run(), testbed.watch(subscribers)]
        if hosting.dask:
            hosting.dask.place(access, names)
            chores.append(_watch_dask(hosting.dask, testbed))
        background = asyncio.gather(*chores)
        background.add_done_callback(lambda _: testbed.fail(_error_of(background)))
        try:
            report = await _serve(testbed, stop)
            if keep and report["status"] == "done":
                keep(report)
                await stop.wait()
            if testbed.crashes:
                raise RunError(testbed.crashes[0])
            return report
        finally:
            background.cancel()
            testbed.monitor.phase = "done"
            last = testbed.monitor.snapshot()
            await testbed.fleet.stop()
            for subscriber in subscribers:
                subscriber(last)


def _listen(hosting: Hosting) -> tuple[Node, Access]:
    try:
        access = Access.new(encrypted=hosting.dask is not None or not is_loopback(hosting.host))
        node = Node(LAUNCHER, access, hosting.host)
    except (zmq.ZMQError, OSError) as error:
        raise InputError(f"cannot listen on {hosting.host}: {error.strerror}") from None
    return node, msgspec.structs.replace(access, launcher=node.endpoint.address)


def _error_of(chores: asyncio.Future[list[None]]) -> Exception:
    error = None if chores.cancelled() else chores.exception()
    return error if isinstance(error, Exception) else RunError("the launcher stopped")


async def _serve(testbed: Testbed, stop: asyncio.Event) -> Report:
    signalled = asyncio.create_task(stop.wait())
    try:
        return await testbed.serve(signalled)
    finally:
        signalled.cancel()


async def _watch_dask(dask: DaskHosts, testbed: Testbed) -> None:
    while testbed.monitor.phase == "starting":
        if trouble := dask.trouble():
            raise RunError(trouble)
        await asyncio.sleep(0.25)
