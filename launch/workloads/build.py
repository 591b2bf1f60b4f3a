"""From a scenario to its workload."""

import subprocess
import sys
from dataclasses import replace
from importlib import import_module
from multiprocessing.connection import Connection, Pipe

from launch.forking import polars_would_hang
from launch.scenario.scenario import Scenario
from launch.workloads.setting_warnings import setting_warnings, warn
from launch.workloads.workload import Workload
from protocol.errors import InputError, RunError
from protocol.progress import Progress, silent


def build_workload(scenario: Scenario, progress: Progress = silent) -> Workload:
    """Read or generate all that the scenario's `[workload]` describes. Raises `InputError`."""
    # Each kind has a module of its name. Only the one in use is loaded, since those that read load Polars.
    kind = scenario.workload.kind
    if kind != "synthetic" and polars_would_hang():
        workload = _build_in_a_new_process(scenario)
    else:
        workload = getattr(import_module(f"launch.workloads.{kind}"), f"{kind}_workload")(scenario, progress)
    progress("workload ready", 1.0)
    return workload


def checked_workload(scenario: Scenario, progress: Progress = silent) -> Workload:
    """As `build_workload`, for work that a user starts. It warns of unlikely settings as early as it can."""
    warn(at_once := setting_warnings(scenario, None))
    workload = build_workload(scenario, progress)
    warn(note for note in setting_warnings(scenario, workload) if note not in at_once)
    return workload


def _build_in_a_new_process(scenario: Scenario) -> Workload:
    """A pool's workers may not start a `multiprocessing.Process`, so this uses only that package's pipe.

    The pipe pickles what it carries. That brings no code in, as only our own child has its other end.
    """
    ours, theirs = Pipe()
    command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
    # In a session of its own, it does not see Ctrl-C.
    with ours, subprocess.Popen(command, pass_fds=[theirs.fileno()], start_new_session=True) as process:
        theirs.close()
        try:
            ours.send(scenario.with_code(None))
            answer: Workload | InputError = ours.recv()
        except (EOFError, OSError):
            raise RunError(f"the process that read the workload ended with status {process.wait()}") from None
        finally:
            process.kill()
    if isinstance(answer, InputError):
        raise answer
    return answer


def _build_for_the_parent(descriptor: int) -> None:
    with Connection(descriptor) as parent:
        try:
            workload = build_workload(parent.recv())
        except InputError as error:
            parent.send(error)
        else:  # a long list of ids is a column of Polars
            parent.send(replace(workload, users=list(workload.users), contents=list(workload.contents)))


if __name__ == "__main__":
    _build_for_the_parent(int(sys.argv[1]))
