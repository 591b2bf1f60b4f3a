"""What fails a run, and what is only a fault that the run goes on through."""

import asyncio
import signal

from launch.scenario.faults import Fault
from launch.testbed.faults.injector import FaultInjector, Incident
from launch.testbed.fleet import Fleet, FleetObserver
from launch.testbed.journal import Journal
from protocol.errors import InputError, RunError
from protocol.messages.control import Notice
from protocol.network.node import Node

_CRASH_SIGNALS = (signal.SIGSEGV, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL)


class FailureWatch(FleetObserver):
    """An agent's error or crash fails the run. An agent that someone else kills is a `kill` fault."""

    def __init__(self, node: Node, fleet: Fleet, injector: FaultInjector, journal: Journal) -> None:
        self.error: BaseException | None = None  # the first
        self.failed = asyncio.Event()
        self._injector, self._journal = injector, journal
        self._lost_hosts: dict[str, Incident] = {}
        fleet.subscribe(self)
        node.on(Notice, self._take_notice)

    def fail(self, error: BaseException) -> None:
        self.error = self.error or error
        self.failed.set()

    def exited(self, name: str, exit_code: int) -> None:
        crashed = exit_code >= 0 or -exit_code in _CRASH_SIGNALS
        cause = f"{name} crashed; see agents.log" if crashed else f"{name} was killed from outside"
        if crashed:
            self.fail(RunError(cause))
        self._count_as_killed(name, cause)

    def host_lost(self, name: str) -> None:
        self._lost_hosts[name] = self._count_as_killed(name, f"the host of {name} is lost")

    def host_found(self, name: str) -> None:
        self._injector.end(self._lost_hosts.pop(name))

    def _count_as_killed(self, name: str, cause: str) -> Incident:
        if self._journal.first_request is None:
            self.fail(RunError(f"{cause}, before the first request"))
        return self._injector.start(Fault(kind="kill", target=name), cause)

    def _take_notice(self, sender: str, notice: Notice) -> None:
        if notice.kind == "info" or notice.kind == "warning":
            self._journal.add(notice.kind, notice.text)
        else:
            self.fail((InputError if notice.kind == "bad input" else RunError)(notice.text))
