"""Worker processes on this machine. A point that kills its worker fails alone."""

import json
import os
import selectors
import signal
import subprocess
import sys
import tempfile
from collections.abc import Generator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec

from launch.results.report import Report
from launch.scenario.scenario import Scenario
from protocol.progress import COMPILING, tell_compiling
from protocol.user_code import SchemeFile

_STOP_SECONDS = 15.0  # longer than a worker gives its own testbed to stop
_POLL_SECONDS = 0.25
_LOG_BYTES = 2000  # only the last line of a worker's log is used


@lru_cache(maxsize=64)
def _as_json(file: SchemeFile | None) -> str:
    return msgspec.json.encode(file).decode()


class PointTask(NamedTuple):
    """What a worker needs to work out one point."""

    by: str  # "simulate" or "run"
    scenario: dict[str, Any]
    scheme_file: str = "null"  # a `SchemeFile`, as JSON

    @classmethod
    def of(cls, by: str, scenario: Scenario) -> "PointTask":
        keys = scenario.model_dump(mode="json") | {"links": scenario.links.as_written()}
        return cls(by, keys, _as_json(scenario.scheme_file))

    def load(self) -> Scenario:
        file: SchemeFile | None = msgspec.json.decode(self.scheme_file, type=SchemeFile | None)
        return Scenario.model_validate(self.scenario).with_code(file.code() if file else None)

    @property
    def on_real_processes(self) -> bool:
        return self.by == "run" and self.scenario["testbed"]["clock"] == "real"


class PointResult(NamedTuple):
    """A worker's answer. A run that failed may have both a report and an error."""

    report: Report | None
    error: str = ""


PointResults = Generator[tuple[str, PointResult], None, None]
"""Each task's key and result, as they come. Closing it stops the work."""


class Worker:
    """Our end of one `launch.sweep.worker`."""

    def __init__(self, environment: Mapping[str, str] = os.environ) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._task: PointTask | None = None
        # In a session of its own, it does not see Ctrl-C, and is stopped in good order instead.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "launch.sweep.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={"OPENBLAS_NUM_THREADS": "1", **environment},
            start_new_session=True,
        )
        assert self._process.stdin and self._process.stdout
        self._tasks, self._answers = self._process.stdin, self._process.stdout

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def fileno(self) -> int:
        return self._answers.fileno()

    def send(self, task: PointTask) -> None:
        self._task = task
        with suppress(BrokenPipeError):  # `receive` will say why
            self._tasks.write(json.dumps(task).encode() + b"\n")
            self._tasks.flush()

    def receive(self) -> PointResult:
        line = self._answers.readline()
        if line.endswith(b"\n"):
            return PointResult(*json.loads(line))
        status = self._process.wait()
        if status == -signal.SIGKILL:
            return PointResult(None, "its process was killed, perhaps for want of memory; try fewer --jobs")
        return PointResult(None, f"its process ended with status {status}: {self._last_words()}")

    @property
    def compiling(self) -> bool:
        return self._log_end().endswith(f"{COMPILING}\n")

    def _last_words(self) -> str:
        return self._log_end().replace(COMPILING, "").strip().rpartition("\n")[2]

    def _log_end(self) -> str:
        log = self._log.fileno()
        return os.pread(log, _LOG_BYTES, max(os.fstat(log).st_size - _LOG_BYTES, 0)).decode(errors="replace")

    def begin_stopping(self) -> None:
        """A worker that runs a testbed is given time to stop it and remove its files. Others are killed."""
        with suppress(BrokenPipeError):
            self._tasks.close()
        if self._task is None or self._task.by != "run":
            self._process.kill()

    def close(self) -> None:
        self.begin_stopping()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_SECONDS)
        self._process.kill()
        self._process.wait()
        self._answers.close()
        self._log.close()


def _default_width(testbeds: bool) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # A real testbed is many processes, and testbeds that share cores measure one another.
    return max(cores // 4, 1) if testbeds else cores


def local_results(tasks: Mapping[str, PointTask], width: int | None) -> PointResults:
    waiting = list(tasks.items())[::-1]
    width = width or _default_width(any(task.on_real_processes for task in tasks.values()))
    workers: list[Worker] = []
    idle: list[Worker] = []
    try:
        with selectors.DefaultSelector() as busy:
            while waiting or busy.get_map():
                while waiting and len(busy.get_map()) < width:
                    if not idle:
                        workers.append(Worker())
                    worker = idle.pop() if idle else workers[-1]
                    key, task = waiting.pop()
                    worker.send(task)
                    busy.register(worker, selectors.EVENT_READ, (key, worker))
                tell_compiling(any(worker.compiling for worker in workers))
                for ready, _ in busy.select(_POLL_SECONDS):
                    key, worker = ready.data
                    busy.unregister(worker)
                    yield key, worker.receive()
                    if worker.alive:
                        idle.append(worker)
                    else:
                        workers.remove(worker)
                        worker.close()
    finally:
        for worker in workers:
            worker.begin_stopping()
        for worker in workers:
            worker.close()
