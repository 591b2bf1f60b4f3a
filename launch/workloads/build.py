"""From a scenario to its workload."""

from launch.scenario.scenario import Scenario
from launch.workloads.synthetic import synthetic_workload
from launch.workloads.tables import tables_workload
from launch.workloads.trace import trace_workload
from launch.workloads.workload import Workload
from protocol.progress import Progress, silent

_KINDS = {"synthetic": synthetic_workload, "tables": tables_workload, "trace": trace_workload}


def build_workload(scenario: Scenario, progress: Progress = silent) -> Workload:
    """Read or generate all that the scenario's `[workload]` describes. Raises `InputError`."""
    workload = _KINDS[scenario.workload.kind](scenario, progress)
    progress("workload ready", 1.0)
    return workload
