"""The process that works out points: one JSON line in for each, and one out.

It ends when its input closes, so it cannot outlive the sweep, however that ends.
"""

import json
import os
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from launch.results.report import FORMAT
from launch.scenario.scenario import Scenario
from launch.sweep.pool import PointTask, Result, last_line
from protocol.errors import InputError, RunError

if TYPE_CHECKING:
    from launch.workloads.workload import Workload

_STOP_SECONDS = 10.0


@lru_cache(maxsize=1)
def _built_workload(scenario_json: str) -> "Workload":
    from launch.workloads.build import build_workload

    return build_workload(Scenario.model_validate(json.loads(scenario_json)))


def _workload(keys: dict[str, Any]) -> "Workload":
    """Points that follow one another and differ only in their scheme share it."""
    return _built_workload(json.dumps(keys | {"scheme": "none"}))


def _simulate(keys: dict[str, Any]) -> Result:
    from launch.simulator.simulate import simulate

    return Result(simulate(Scenario.model_validate(keys), _workload(keys)).report)


def _run_on_virtual_clock(keys: dict[str, Any], folder: Path) -> Result:
    from launch.testbed.hosts.preflight import check_fits
    from launch.testbed.lifetime import Hosting, run_testbed

    scenario, workload = Scenario.model_validate(keys), _workload(keys)
    check_fits(scenario, workload, on_this_machine=True)
    report = run_testbed(scenario, workload, folder, Hosting())
    if corrupt := report["requests"]["corrupt"]:
        return Result(report, f"{corrupt} requests got wrong bytes")
    return Result(report, "" if report["status"] == "done" else f"the run ended as {report['status']}")


class _PointRunner:
    """Works out one point at a time, and knows what to clean up if it has to exit meanwhile."""

    def __init__(self) -> None:
        self._starting = threading.Lock()
        self._folder: Path | None = None
        self._launcher: subprocess.Popen[bytes] | None = None

    def work(self, task: PointTask) -> Result:
        try:
            if task.by == "simulate":
                return _simulate(task.scenario)
            run = self._run_on_processes if task.on_real_processes else _run_on_virtual_clock
            with self._scratch_folder() as folder:
                return run(task.scenario, folder)
        except (InputError, RunError, OSError) as error:
            return Result(None, str(error))
        except Exception as error:
            return Result(None, f"{type(error).__name__}: {error}")

    @contextmanager
    def _scratch_folder(self) -> Iterator[Path]:
        with self._starting:
            self._folder = Path(tempfile.mkdtemp(prefix="edgecache-point-"))
        try:
            yield self._folder
        finally:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _run_on_processes(self, keys: dict[str, Any], folder: Path) -> Result:
        source, nothing = folder / "scenario.json", subprocess.DEVNULL
        source.write_text(json.dumps({"format": FORMAT, "scenario": keys}))
        command = [sys.executable, "-P", "-m", "launch", "run", str(source), "--out", str(folder)]
        with tempfile.TemporaryFile() as errors:
            with self._starting:
                self._launcher = subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=errors)
            status, report = self._launcher.wait(), None
            with suppress(OSError, ValueError):
                report = json.loads((folder / "report.json").read_bytes())
            if status == 0 and report:
                return Result(report)
            cause = last_line(errors).removeprefix("edgecache: ")
            return Result(report, cause or f"run exited with {status}")

    def exit(self) -> None:
        self._starting.acquire()
        if self._launcher:
            self._launcher.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._launcher.wait(_STOP_SECONDS)
            self._launcher.kill()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
        os._exit(0)


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a solver or a user's policy prints must not mix with the answers
    runner = _PointRunner()
    tasks: queue.Queue[PointTask] = queue.Queue()

    def listen() -> None:
        try:
            for line in sys.stdin:
                tasks.put(PointTask(*json.loads(line)))
        finally:
            runner.exit()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        print(json.dumps(runner.work(tasks.get())), file=answers, flush=True)


if __name__ == "__main__":
    main()
