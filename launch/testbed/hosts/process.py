"""One agent's process on this machine."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO

import msgspec

from launch.agent import Ticket
from protocol.messages.control import Wanted
from protocol.network.access import Access

_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_ARENA_MAX": "2",
    # Contents come and go in large blocks. Keeping the freed memory spares a page fault for every 4 KiB.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
}


class AgentProcess:
    """Keeps a process as it is `Wanted`. Use it from one thread: the process dies with that thread."""

    def __init__(self, name: str, access: Access, state_file: Path, log: IO[bytes] | None) -> None:
        self.generation = 0
        self._ticket = Ticket(name, access, os.getpid(), str(state_file.absolute()))
        self._log = log
        self._process: subprocess.Popen[bytes] | None = None
        self._paused = False

    @property
    def pid(self) -> int:
        """0 when no process runs."""
        return self._process.pid if self._process and self._process.poll() is None else 0

    @property
    def exit_code(self) -> int | None:
        """Set only when the process ended without being told to."""
        return self._process.poll() if self._process else None

    def follow(self, wanted: Wanted) -> None:
        if wanted.state in ("killed", "over"):
            self.kill()
            return
        if wanted.generation > self.generation:
            self.kill()
            self._start()
            self.generation = wanted.generation
        paused = wanted.state == "paused"
        if self._process and paused != self._paused:
            self._process.send_signal(signal.SIGSTOP if paused else signal.SIGCONT)
            self._paused = paused

    def kill(self) -> None:
        process, self._process = self._process, None
        if process and process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)  # its own group, which has the core's planner too
            process.wait()

    def _start(self) -> None:
        # A session of its own keeps Ctrl-C for the launcher. -P keeps a folder named `core` in the
        # working directory from hiding ours. The ticket has the run's secret, so it is not an argument.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "launch.agent", self._ticket.name],
            stdin=subprocess.PIPE,
            stdout=self._log or subprocess.DEVNULL,
            stderr=self._log,
            env=_ENVIRONMENT | dict(os.environ),
            start_new_session=True,
        )
        self._paused = False
        assert self._process.stdin
        with suppress(BrokenPipeError), self._process.stdin as ticket:
            ticket.write(msgspec.json.encode(self._ticket))
