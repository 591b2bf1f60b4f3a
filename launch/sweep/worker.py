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
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from launch.results.report import FORMAT, Report
from launch.scenario.scenario import Scenario
from launch.sweep.pool import PointTask, Result, last_line
from protocol.errors import InputError, RunError

if TYPE_CHECKING:
    from launch.workloads.workload import Workload

_STOP_SECONDS = 10.0


@lru_cache(maxsize=1)
def _workload(scenario_json: str) -> "Workload":
    from launch.workloads.build import build_workload

    return build_workload(Scenario.model_validate(json.loads(scenario_json)))


def _simulate(keys: dict[str, Any]) -> Report:
    from launch.simulator.simulate import simulate

    workload = _workload(json.dumps(keys | {"scheme": "none"}))
    return simulate(Scenario.model_validate(keys), workload).report


class _Worker:
    def __init__(self) -> None:
        self._starting = threading.Lock()
        self._run: tuple[subprocess.Popen[bytes], str] | None = None

    def work(self, task: PointTask) -> Result:
        try:
            return self._testbed(task.scenario) if task.by == "run" else Result(_simulate(task.scenario))
        except (InputError, RunError, OSError) as error:
            return Result(None, str(error))
        except Exception as error:
            return Result(None, f"{type(error).__name__}: {error}")

    def _testbed(self, keys: dict[str, Any]) -> Result:
        with tempfile.TemporaryFile() as errors:
            with self._starting:
                folder = tempfile.mkdtemp(prefix="edgecache-point-")
                Path(folder, "scenario.json").write_text(json.dumps({"format": FORMAT, "scenario": keys}))
                command = [sys.executable, "-P", "-m", "launch", "run", f"{folder}/scenario.json"]
                nothing = subprocess.DEVNULL
                run = subprocess.Popen(
                    [*command, "--out", folder], stdin=nothing, stdout=nothing, stderr=errors
                )
                self._run = run, folder
            status, report = run.wait(), None
            with suppress(OSError, ValueError):
                report = json.loads(Path(folder, "report.json").read_bytes())
            shutil.rmtree(folder, ignore_errors=True)
            if status == 0 and report:
                return Result(report)
            return Result(
                report, last_line(errors).removeprefix("edgecache: ") or f"run exited with {status}"
            )

    def leave(self) -> None:
        self._starting.acquire()
        if self._run:
            run, folder = self._run
            run.terminate()
            with suppress(subprocess.TimeoutExpired):
                run.wait(_STOP_SECONDS)
            run.kill()
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a solver or a user's policy prints must not mix with the answers
    worker = _Worker()
    tasks: queue.Queue[PointTask] = queue.Queue()

    def listen() -> None:
        try:
            for line in sys.stdin:
                tasks.put(PointTask(*json.loads(line)))
        finally:
            worker.leave()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        print(json.dumps(worker.work(tasks.get())), file=answers, flush=True)


if __name__ == "__main__":
    main()
