"""From a scenario to its workload."""

from importlib import import_module

from launch.scenario.scenario import Scenario
from launch.workloads.workload import Workload
from protocol.progress import Progress, silent


def build_workload(scenario: Scenario, progress: Progress = silent) -> Workload:
    """Read or generate all that the scenario's `[workload]` describes. Raises `InputError`."""
    # Each kind has a module of its name. Only the one in use is loaded, since those that read load Polars.
    kind = scenario.workload.kind
    build = getattr(import_module(f"launch.workloads.{kind}"), f"{kind}_workload")
    workload: Workload = build(scenario, progress)
    progress("workload ready", 1.0)
    return workload
