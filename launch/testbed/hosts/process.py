"""One agent's process on this machine, for our own launcher or for one elsewhere."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import IO

import msgspec
import psutil

from launch.agent import ProcessConfig
from launch.testbed.hosts.base import ManagedProcess
from launch.testbed.hosts.preflight import raise_file_limit
from protocol.errors import RunError
from protocol.messages.control import DesiredState, ProcessReport, Text, Usage
from protocol.network.access import Access
from protocol.network.client import Client
from protocol.user_code import SchemeFile

_BEAT_SECONDS = 0.25
_TIMEOUT_SECONDS = 8.0  # of the launcher's silence, after which it counts as killed and its agent is stopped
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_ARENA_MAX": "2",
    # Contents come and go in large blocks. Keeping the freed memory spares a page fault for every 4 KiB.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
}


class AgentProcess(ManagedProcess):
    """A real process. Use it from one thread: the process dies with that thread."""

    def __init__(
        self,
        name: str,
        access: Access,
        state_file: Path,
        log: IO[str] | None,
        environment: Mapping[str, str] = os.environ,
        scheme: SchemeFile | None = None,
    ) -> None:
        super().__init__()
        self._config = ProcessConfig(name, access, os.getpid(), str(state_file.absolute()), scheme)
        self._log, self._environment = log, environment
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int:
        return self._process.pid if self._process and self._process.poll() is None else 0

    @property
    def exit_code(self) -> int | None:
        return self._process.poll() if self._process else None

    def _set_paused(self, paused: bool) -> None:
        if self._process:
            self._process.send_signal(signal.SIGSTOP if paused else signal.SIGCONT)

    def kill(self) -> None:
        process, self._process = self._process, None
        if process and process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)  # its own group, which has the core's planner too
            process.wait()

    def _start(self) -> None:
        # A session of its own keeps Ctrl-C for the launcher. -P keeps a folder named `core` in the
        # working directory from hiding ours. The run's secret must not be an argument, which all can see.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "launch.agent", self._config.name],
            stdin=subprocess.PIPE,
            stdout=self._log or subprocess.DEVNULL,
            stderr=self._log,
            env=_ENVIRONMENT | dict(self._environment),
            start_new_session=True,
        )
        assert self._process.stdin
        with suppress(BrokenPipeError), self._process.stdin as pipe:
            pipe.write(msgspec.json.encode(self._config))


def usage_of(pid: int) -> Usage | None:
    """Of a process on this machine, while it lives."""
    if not pid:
        return None
    try:
        process = psutil.Process(pid)
        return Usage(pid, sum(process.cpu_times()[:2]), process.memory_info().rss)
    except psutil.Error:
        return None


def supervise(
    access: Access, name: str, environment: Mapping[str, str] = os.environ, scheme: SchemeFile | None = None
) -> None:
    """Start, pause and kill the agent as the launcher says, until the run ends or the launcher is gone."""
    raise_file_limit()
    with tempfile.TemporaryDirectory(prefix="edgecache-") as folder, Client(access) as client:
        process = AgentProcess(name, access, Path(folder, "core.state"), None, environment, scheme)
        try:
            _follow_launcher(client, process, name, f"the launcher at {access.launcher} does not answer")
        finally:
            process.kill()


def _follow_launcher(client: Client, process: AgentProcess, name: str, trouble: str) -> None:
    heard = due = monotonic()
    while monotonic() - heard < _TIMEOUT_SECONDS:
        if monotonic() >= due:
            due = monotonic() + _BEAT_SECONDS
            state = process.generation, process.pid, process.exit_code, usage_of(process.pid)
            client.send(ProcessReport(name, socket.gethostname(), *state))
        for _, message in client.receive(due - monotonic()):
            if isinstance(message, Text):
                trouble = message.text
            elif isinstance(message, DesiredState):
                heard = monotonic()
                process.follow(message)
                if message.state == "over":
                    client.send(ProcessReport(name, "", 0, -1, None))
                    client.receive(_BEAT_SECONDS)
                    return
    raise RunError(trouble)
