"""Checking, before anything starts, that a testbed will fit this machine."""

import resource
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import psutil
from numpy.typing import NDArray

from core.schemes.table import caches_anything
from core.units import format_size
from protocol.coding.catalog import MAX_CONTENT_BYTES, real_sizes
from protocol.errors import InputError
from protocol.names import pool_of
from protocol.sizes import size_class

if TYPE_CHECKING:
    from launch.scenario.scenario import Scenario
    from launch.workloads.workload import Workload

# Measured on Linux, and rounded up.
_PROCESS = 45 << 20
_PLANNER = 300 << 20
_PER_CACHED_CONTENT = 500
_PER_DEMAND_ROW = 700
_PER_STATION_AND_CONTENT = 150
_PER_REQUEST = 110
_VIRTUAL_PROCESS = 12 << 20
_FILES_PER_CONNECTION = 3


def raise_file_limit() -> int:
    """Allow as many open files as the system lets this process and its children have."""
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (10240 if hard == resource.RLIM_INFINITY else hard, hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def available_memory() -> int:
    available: int = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # a container's limit, where there is one
        available = min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return available


def memory_needs(scenario: "Scenario", workload: "Workload") -> dict[str, int]:
    """Bytes, by the advice that would lower them."""
    from launch.workloads.schedule import request_count  # a remote supervisor need not load SciPy

    planner_input, testbed, stations = (
        workload.planner_input,
        scenario.testbed,
        scenario.network.base_stations,
    )
    wanted = np.zeros(len(planner_input.size), bool)
    wanted[planner_input.demand.content] = wanted[workload.requests.content] = True
    nominal = float(planner_input.size[wanted].sum()) * caches_anything(scenario.plan_settings())
    real = nominal * testbed.payload_scale + int(wanted.sum()) * _PER_CACHED_CONTENT

    def filled(capacity: NDArray[Any]) -> int:
        return int(np.minimum(capacity / max(nominal, 1), 1).sum() * real) if nominal else 0

    pool = pool_of(np.arange(len(workload.users)), testbed.device_pools)
    pools = np.bincount(pool, planner_input.device_capacity)
    scale = "" if workload.library else "testbed.payload_scale or "
    return {
        f"lower {scale}network.bs_cache": filled(
            planner_input.station_slots * float(scenario.network.packet_size)
        ),
        f"lower {scale}network.device_cache or testbed.device_pools": filled(pools.astype(float)),
        "lower network.base_stations or testbed.device_pools": (stations + testbed.device_pools + 1)
        * (_PROCESS if testbed.clock == "real" else _VIRTUAL_PROCESS)
        + stations * len(planner_input.size) * _PER_STATION_AND_CONTENT,
        "use a smaller workload" + " or lower testbed.repeat" * (testbed.repeat > 1): _PLANNER
        + len(planner_input.demand) * _PER_DEMAND_ROW
        + request_count(scenario, workload) * _PER_REQUEST,
    }


def check_fits(scenario: "Scenario", workload: "Workload", on_this_machine: bool) -> None:
    """Raise `InputError` with the setting to change."""
    real = real_sizes(workload.planner_input.size, scenario.testbed.payload_scale)
    if real.max(initial=0) > MAX_CONTENT_BYTES:
        raise InputError(
            f"content {workload.contents[int(real.argmax())]!r} has {format_size(real.max())}, and "
            f"the limit is {format_size(MAX_CONTENT_BYTES)}; lower testbed.payload_scale, or leave it out"
        )
    peers = scenario.network.base_stations + scenario.testbed.device_pools + 1
    connections = peers * (1 + size_class(int(real.max(initial=0))))  # one for each class of size
    files = _FILES_PER_CONNECTION * connections + peers + 48
    if scenario.testbed.clock == "real" and files > (allowed := raise_file_limit()):
        raise InputError(
            f"each process may need {files} file descriptors, and {allowed} are allowed; "
            "raise ulimit -n, or lower network.base_stations or testbed.device_pools"
        )
    needs = memory_needs(scenario, workload)
    total = sum(needs.values())
    if on_this_machine and total > (available := available_memory()):
        raise InputError(
            f"this testbed needs about {format_size(total)} of memory, and {format_size(available)} is free; "
            f"{max(needs, key=lambda advice: needs[advice])}"
        )
