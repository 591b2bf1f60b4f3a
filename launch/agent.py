"""The life of an agent: it greets the launcher, gets its setup, and runs. `main` does so in a process."""

import asyncio
import os
import secrets
import selectors
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

import msgspec

from core.planner import Planner
from core.worker import PlannerProcess
from launch.garbage_collection import collect_rarely
from protocol.agent import Agent
from protocol.errors import InputError, RunError
from protocol.messages.control import CoreSetup, Directory, Hello, Notice, Setup, StationSetup
from protocol.names import LAUNCHER, role
from protocol.network.access import Access, host_of, own_host
from protocol.network.node import Node
from protocol.network.zeromq import ZeroMQTransport
from protocol.orphan import die_with_parent
from protocol.user_code import SchemeFile, allow

_SECONDS_AFTER_A_FAILURE = 5.0


class ProcessConfig(msgspec.Struct, frozen=True):
    """What an agent's process reads from its standard input. All else comes from the launcher."""

    name: str
    access: Access
    parent: int
    state_file: str
    scheme_file: SchemeFile | None = None


async def join_testbed(node: Node, launcher: str, pid: int, state_file: Path, planner: Planner) -> Agent:
    """Build the agent that the launcher at this address asks for. Only the core uses the last two."""

    def locate(sender: str, directory: Directory) -> None:
        for name, address in directory.addresses.items():
            node.locate(name, address)

    node.on(Directory, locate)
    node.transport.locate(LAUNCHER, launcher)
    setup = await node.ask(LAUNCHER, Hello(node.transport.address, pid, node.incarnation))
    assert isinstance(setup, Setup)
    agent = _build(node, setup, state_file, planner)
    agent.apply_conditions(LAUNCHER, setup.conditions)
    node.responder.ready = True
    return agent


def _build(node: Node, setup: Setup, state_file: Path, planner: Planner) -> Agent:
    """Each process loads the code of its own role only."""
    if isinstance(setup.own, CoreSetup):
        from core.agent import CoreAgent

        return CoreAgent(node, setup.world, setup.own, state_file, planner)
    if isinstance(setup.own, StationSetup):
        from bs_agent.agent import StationAgent

        return StationAgent(node, setup.world, setup.own)
    from device_agent.agent import PoolAgent

    return PoolAgent(node, setup.world, setup.own)


def report_failure(node: Node, error: BaseException, log: TextIO) -> None:
    """Have the launcher fail the run, since no figure can be trusted after an error in an agent."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, InputError | RunError):
        notice = Notice("bad input" if isinstance(error, InputError) else "failure", str(error))
    else:
        traceback.print_exception(error, file=log)
        log.flush()
        notice = Notice(
            "failure", f"{node.name} crashed with {type(error).__name__}: {error}; see agents.log"
        )
    node.send(LAUNCHER, notice)


def on_unhandled_error(handle: Callable[[BaseException], object]) -> None:
    """Pass on what the running event loop would only log: an error in a callback or in a task."""

    def handler(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if "exception" in context:
            handle(context["exception"])
        else:
            loop.default_exception_handler(context)

    asyncio.get_running_loop().set_exception_handler(handler)


def real_node(name: str, access: Access, host: str) -> Node:
    return Node(ZeroMQTransport(name, access, host), secrets.randbits(62) + 1)


async def _run(config: ProcessConfig) -> None:
    node = real_node(config.name, config.access, own_host(host_of(config.access.launcher)))
    failed = asyncio.Event()

    def fail(error: BaseException) -> None:
        if not failed.is_set():
            failed.set()
            report_failure(node, error, sys.stderr)

    async def work() -> None:
        state_file = Path(config.state_file)
        agent = await join_testbed(node, config.access.launcher, os.getpid(), state_file, PlannerProcess())
        collect_rarely()
        await agent.run()

    on_unhandled_error(fail)
    node.spawn(work())
    await failed.wait()
    await asyncio.sleep(_SECONDS_AFTER_A_FAILURE)  # the launcher normally ends the process before that


class _EventLoop(asyncio.SelectorEventLoop):
    time = staticmethod(time.monotonic)  # the same clock, without a Python call around it


def main() -> None:
    config = msgspec.json.decode(sys.stdin.buffer.read(), type=ProcessConfig)
    die_with_parent(config.parent)
    if config.scheme_file:
        allow(code := config.scheme_file.code())
        if role(config.name) != "core":  # there, the planner's process runs it
            with suppress(InputError, RunError):  # its first use fails again, and tells the launcher
                code.load("")  # now, since its imports would hold up the heartbeats later
    # select() keeps time to the microsecond, where epoll rounds each link delay up to a millisecond.
    # It takes only low descriptors, which the pipes to the core's planner may not be.
    selector = selectors.PollSelector if role(config.name) == "core" else selectors.SelectSelector
    try:
        _EventLoop(selector()).run_until_complete(_run(config))
    except Exception:
        traceback.print_exc()
    os._exit(1)  # ZeroMQ's threads would hold up an ordinary exit


if __name__ == "__main__":
    main()
