"""The `exact` scheme: problems (12) and (23) as integer programs in HiGHS, within the time budget."""

from dataclasses import replace

import numpy as np
from scipy.sparse import vstack

from core.model.model import Model
from core.schemes.common.metrics import device_traffic, station_cost, station_problem, uncached_cost
from core.schemes.common.policy import DevicePlan, Job, StationPlan, StationProblem
from core.schemes.common.survival import MOST_ROOM, least_parity
from core.schemes.optimized import devices, stations
from core.schemes.paper.algorithm3 import limit_links
from core.schemes.programs.devices import (
    DeviceGains,
    device_terms,
    group_choices,
    hold_chosen,
    linear_program,
)
from core.schemes.programs.highs import Program, solve_integer, sparse_rows
from core.schemes.programs.stations import station_program
from protocol.errors import InputError
from protocol.messages.plan import Routes
from protocol.notes import WarningNote
from protocol.tables import IntArray

MOST_VARIABLES = 100_000
"""On a larger level HiGHS would use up the time budget, and hardly improve on `optimized`."""

_PRECISE = {"mip_rel_gap": 1e-6, "mip_feasibility_tolerance": 1e-8}


def check_size(model: Model, level: str) -> None:
    """Refuse a level that is too large. This comes before any planning, so that a refusal is quick."""
    if level == "devices":
        name, variables = "(12)", int(device_terms(model) @ (model.device_capacity > 0))
    else:
        name, variables = (
            "(23)",
            int(np.count_nonzero(model.rate.sum(axis=0)) * len(model.station_slots) ** 2),
        )
    if variables > MOST_VARIABLES:
        raise InputError(
            f"the model is too large for exact: problem {name} has about {variables:,} variables, and the "
            f"limit is {MOST_VARIABLES:,}; use --scheme optimized, which reports its distance from the "
            f"optimum, or --set planner.{level}=optimized"
        )


def place_devices(model: Model, job: Job) -> DevicePlan:
    """HiGHS starts from the `optimized` plan, so that even a short run ends on a good one."""
    start = devices.place_devices(model, job)
    if job.expired:
        return replace(start, notes=_notes("devices", job))
    job.progress("solving (12) with HiGHS", 0)
    caches, everyone = DeviceGains(model), np.arange(len(model.device_capacity))
    choices, width = group_choices(caches, everyone), len(model.size)
    x = np.isin(
        choices.device * width + choices.content, start.cached.holder * np.int64(width) + start.cached.content
    )
    first = np.append(x, x[choices.provider] & ~x[choices.requester]).astype(float)
    program = linear_program(choices, model.size, model.device_capacity)
    values, least = solve_integer(program, np.arange(len(first)) < len(x), job, _PRECISE, first)
    options = [start.cached]
    if values is not None:
        chosen = values[: len(x)] > 0.5
        hold_chosen(caches, everyone, choices.device[chosen], choices.content[chosen])
        options.append(caches.holdings())
    traffic = [device_traffic(model, station_problem(model, cached)) for cached in options]
    assert start.bound is not None
    bound = max(*traffic, min(start.bound, -least))
    return DevicePlan(options[int(np.argmax(traffic))], bound, _notes("devices", job))


def place_stations(problem: StationProblem, job: Job) -> StationPlan:
    start = stations.place_stations(problem, job)
    assert start.bound is not None
    if job.expired:
        return replace(start, notes=_notes("base stations", job))
    job.progress("solving (23) with HiGHS", 0)
    whole = station_program(problem, np.flatnonzero(problem.arrivals.any(axis=0)))
    stored, routes = start.stored, start.routes or Routes.of()
    program, first = whole.program, whole.values(stored, routes)
    if problem.network.survive:
        program = _with_survival(problem, program, whole.contents)
        first = np.append(first, stored[:, whole.contents].any(axis=0))
    values, least = solve_integer(program, np.ones(len(first), bool), job, _PRECISE, first)
    cost = station_cost(problem, stored, routes)
    if values is not None:
        found = np.zeros_like(stored)
        found[:, whole.contents], ways = whole.read(problem, values)
        ways = limit_links(problem, ways)  # HiGHS may pass a limit by its tolerance
        if (lower := station_cost(problem, found, ways)) < cost:
            stored, routes, cost = found, ways, lower
    # HiGHS's bound does not hold for plans that survive in more room than `_with_survival` allows.
    bound = start.bound if problem.network.survive else max(start.bound, uncached_cost(problem) + least)
    return StationPlan(stored, routes, min(cost, bound), _notes("base stations", job))


def _with_survival(problem: StationProblem, program: Program, contents: IntArray) -> Program:
    """Add a 0 or 1 for each content: if 0 it has no packets, and if 1 any station can go."""
    count, packets, width = len(problem.slots), problem.packets[contents], len(program.cost)
    y, cached = np.arange(count * len(contents)).reshape(count, -1), width + np.arange(len(contents))
    lost, other = np.nonzero(~np.eye(count, dtype=bool))
    room = np.maximum(MOST_ROOM * packets, packets + least_parity(problem)[contents])
    blocks = (
        (y, y, 1),  # y ≤ K·cached
        (y, cached, -packets),
        (y.size + y, cached, packets),  # K·cached ≤ what the others hold
        (y.size + y[lost], y[other], -1),
        (2 * y.size, y, 1),  # all packets ≤ the room allowed
        (2 * y.size, cached, -room),
    )
    added = sparse_rows(blocks, 2 * y.size + 1, width + len(contents))
    rows = program.rows.copy()
    rows.resize(rows.shape[0], added.shape[1])
    return Program(
        np.append(program.cost, 0 * cached),
        vstack([rows, added], format="csr"),
        np.append(program.limits, np.zeros(added.shape[0])),
        np.append(program.upper, np.ones(len(cached))),
    )


def _notes(level: str, job: Job) -> tuple[str, ...]:
    late = WarningNote(
        f"HiGHS ran out of time for the {level}; raise planner.time_budget to prove the plan optimal"
    )
    return (late,) * job.expired
