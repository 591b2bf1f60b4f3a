"""The process that works out points: one JSON line in for each, and one out.

It ends when its input closes, so it cannot outlive the sweep, however that ends.
"""

import json
import os
import queue
import signal
import sys
import threading
import time
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from core.worker import take_pipes
from launch.scenario.scenario import Scenario
from launch.sweep.pool import PointResult, PointTask
from launch.workloads.build import build_workload
from launch.workloads.workload import Workload
from protocol.errors import InputError, RunError
from protocol.progress import showing_compilation

_STOP_SECONDS = 10.0  # for a testbed to stop its agents and remove its files


@lru_cache(maxsize=1)
def _built_workload(scenario_json: str) -> Workload:
    return build_workload(Scenario.model_validate(json.loads(scenario_json)))


def _workload(keys: dict[str, Any]) -> Workload:
    """Points that follow one another and differ only in their scheme or its parameters share it."""
    return _built_workload(json.dumps(keys | {"scheme": "none", "parameters": {}}))


def _simulate(task: PointTask) -> PointResult:
    from launch.simulator.simulate import simulate

    return PointResult(simulate(task.load(), _workload(task.scenario)).report)


def _run(task: PointTask) -> PointResult:
    from launch.testbed.launcher import Launcher, RunOptions, check_bytes

    scenario, workload = task.load(), _workload(task.scenario)
    with (
        TemporaryDirectory(prefix="edgecache-point-") as folder,
        Launcher(scenario, Path(folder), RunOptions(), workload=workload) as launcher,
    ):
        try:
            report = launcher.run()
            check_bytes(report, None)
        except (InputError, RunError) as error:
            return PointResult(launcher.report, str(error))
    return PointResult(report)


def _work(task: PointTask) -> PointResult:
    try:
        return _simulate(task) if task.by == "simulate" else _run(task)
    except (InputError, RunError, OSError) as error:
        return PointResult(None, str(error))
    except Exception as error:
        return PointResult(None, f"{type(error).__name__}: {error}")


def main() -> None:
    lines, answers = take_pipes()
    tasks: queue.Queue[PointTask] = queue.Queue()

    def listen() -> None:
        """At the end, a run gets a moment to stop its agents and remove its files."""
        by = "simulate"
        try:
            for line in lines:
                tasks.put(task := PointTask(*json.loads(line)))
                by = task.by
            if by == "run":
                os.kill(os.getpid(), signal.SIGINT)
                time.sleep(_STOP_SECONDS)
        finally:
            os._exit(0)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Thread(target=listen, daemon=True).start()
        with showing_compilation(lambda step, _: print(step, file=sys.stderr)):  # the sweep reads this log
            while True:
                answers.write(json.dumps(_work(tasks.get())).encode() + b"\n")
                answers.flush()
    except KeyboardInterrupt:
        os._exit(0)


if __name__ == "__main__":
    main()
