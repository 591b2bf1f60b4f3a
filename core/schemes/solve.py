"""Running a scheme on a model. Every plan is checked and measured here, whichever scheme made it."""

import copy
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from core.model.model import Model
from core.schemes.common import metrics
from core.schemes.common.feasibility import InfeasibleError, checked_devices, checked_stations
from core.schemes.common.policy import (
    DEVICE_SHARE,
    DevicePlan,
    ForecastPlan,
    SchemeJob,
    SchemePlan,
    StationPlan,
    StationProblem,
)
from core.schemes.common.routing import cover_idle_pairs, route
from core.schemes.common.survival import survival_notes
from core.schemes.requested import among_requested
from core.schemes.table import Level, PlacementPolicy, check_settings, find_policies, load
from protocol.errors import RunError
from protocol.messages.lists import Holdings
from protocol.messages.online import OnlinePolicy, Striping
from protocol.messages.plan import Placement, Plan, PlannerStats
from protocol.notes import WarningNote, warnings_among
from protocol.user_code import blaming

_CUT_SHORT = (
    "The time budget ended the planning early, so the plan may be worse and may differ from run to run. "
    "Raise planner.time_budget."
)


def solve(model: Model, job: SchemeJob) -> Plan:
    """Plan with the job's scheme: both levels, or only the base stations if the devices are fixed."""
    check_settings(job.settings, model.network)
    from_log = job.planner_input is not None and job.planner_input.observation.from_log
    # A user's own policy, and a scheme that plans again from the lists, go by the whole catalog's numbers.
    plain = all(
        isinstance(each.function, str) and not each.scheme.epochs for each in find_policies(job.settings)
    )
    return among_requested(_solve, model, job) if from_log and plain else _solve(model, job)


def _solve(model: Model, job: SchemeJob) -> Plan:
    policies = find_policies(job.settings)
    model, survival_note = _prepared(model)
    for policy in policies:
        if policy.scheme.size_check and not (policy.level == "devices" and job.fixed_devices is not None):
            load(policy.scheme.size_check)(model, policy.level)
    devices, stations = policies[0], policies[-1]
    if devices is stations:
        plan, problem = _plan_both(devices, model, job)
    else:
        plan, problem = _plan_each_level(devices, stations, model, job)
    model, stored = plan.model, plan.stations.stored
    routes = route(problem, stored) if plan.stations.routes is None else plan.stations.routes
    placement = Placement(
        plan.devices.cached, stored.astype(np.int32), cover_idle_pairs(problem, stored, routes), plan.online
    )

    # The model cannot tell what a level without a plan will hold, nor what it leaves to the next.
    figures: dict[str, Any] = {}
    predicted, scale = None, metrics.requested_traffic(model)
    if not devices.scheme.eviction:
        traffic = metrics.device_traffic(model, problem)
        figures |= {"device_traffic": traffic} | _gap(devices, "devices", traffic, plan.devices.bound, scale)
        if not stations.scheme.eviction:
            cost, scale = metrics.station_cost(problem, stored, routes), scale * model.network.backhaul_cost
            figures |= {"station_cost": cost} | _gap(stations, "stations", cost, plan.stations.bound, scale)
            predicted = metrics.metrics(model, problem, placement)
    if latency := plan.stations.latency:
        figures |= {"latency_ms": 1000 * latency[0], "latency_bound_ms": 1000 * latency[1]}
    notes = (
        *model.notes,
        *dict.fromkeys(note for policy in policies for note in policy.scheme.notes),
        *plan.devices.notes,
        *plan.stations.notes,
        *(survival_notes(problem, stored) if problem.network.survive else survival_note),
        *((WarningNote(_CUT_SHORT),) if job.cut_short else ()),
    )
    job.progress("plan ready", 1.0)
    figures |= {"notes": tuple(map(str, notes)), "warnings": warnings_among(notes)}
    stats = PlannerStats(time.monotonic() - job.started, **figures, cut_short=job.cut_short)
    return Plan(placement, predicted, stats)


def _prepared(model: Model) -> tuple[Model, tuple[str, ...]]:
    """The model as policies may count on it, and a note if that gives up `survive`.

    Its rows are sorted, without repeats or zeros. It asks for survival only if two stations are in service.
    """
    matrices = {}
    for name in ("rate", "sharing"):
        matrix = getattr(model, name)
        if not (matrix.has_canonical_format and matrix.data.all() and matrix.dtype == float):
            matrices[name] = matrix = matrix.astype(float, copy=True)
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
    model = replace(model, **matrices)
    if model.network.survive:
        has_demand = model.association[np.diff(model.rate.indptr) > 0].any(axis=0)
        if np.count_nonzero((model.station_slots > 0) | has_demand) < 2:
            note = WarningNote("only one base station is in service, so the plan cannot survive its loss")
            return replace(model, network=msgspec.structs.replace(model.network, survive=0)), (note,)
    return model, ()


def _plan_each_level(
    devices: PlacementPolicy, stations: PlacementPolicy, model: Model, job: SchemeJob
) -> tuple[ForecastPlan, StationProblem]:
    """The decomposition of Sec. III-A: plan the devices, then the base stations for what is left."""
    if job.fixed_devices is None:
        with _checking(devices):
            lower = checked_devices(model, _call(devices, model, job.part(DEVICE_SHARE)))
    else:
        lower = DevicePlan(job.fixed_devices)
    problem = metrics.station_problem(model, lower.cached)
    with _checking(stations):
        upper = checked_stations(problem, _call(stations, problem, replace(job, fixed_devices=lower.cached)))
    online = _online_policy(devices.scheme.eviction, stations.scheme.eviction, model, job)
    return ForecastPlan(lower, upper, model, online), problem


def _online_policy(devices: str | None, stations: str | None, model: Model, job: SchemeJob) -> OnlinePolicy:
    """What agents are told, given each level's eviction policy, or None for a level that is planned."""
    striped = stations is not None and job.settings.online.copies == "one"
    hashes = job.planner_input.observation.content_hash if job.planner_input else None
    return OnlinePolicy(
        devices is not None,
        "never" if stations is None else "striped" if striped else "always",
        devices or "lru",
        stations or "lru",
        Striping(tuple(model.station_slots.tolist()), hashes) if striped else None,
        seed=job.seed,
        parameters=job.settings.parameters,
    )


def _plan_both(policy: PlacementPolicy, model: Model, job: SchemeJob) -> tuple[ForecastPlan, StationProblem]:
    """Run a scheme that plans both levels in one function."""
    result, online = _call(policy, model, job), OnlinePolicy()
    if isinstance(result, ForecastPlan) and isinstance(policy.function, str):
        model, online = result.model, result.online
    with _checking(policy):
        if not isinstance(result, SchemePlan):
            raise InfeasibleError(f"it is a {type(result).__name__}, not a SchemePlan")
        lower, upper = checked_devices(model, result.devices), result.stations
        if job.fixed_devices is not None:
            if not _same(lower.cached, job.fixed_devices) and isinstance(upper, StationPlan):
                upper = replace(upper, routes=None, bound=None)  # they are for other devices
            lower = DevicePlan(job.fixed_devices)
        problem = metrics.station_problem(model, lower.cached)
        return ForecastPlan(lower, checked_stations(problem, upper), model, online), problem


def _same(one: Holdings, other: Holdings) -> bool:
    return all(map(np.array_equal, one.columns(), other.columns()))


def _call(policy: PlacementPolicy, problem: Model | StationProblem, job: SchemeJob) -> object:
    if isinstance(policy.function, str):
        return load(policy.function)(problem, job)
    given = copy.deepcopy(problem), job.public()  # a copy, as its result is checked against the original
    with blaming(f"{policy.title} failed"):
        result = policy.function.bound(policy.title, job.settings.parameters, *given)()
    if job.expired:  # it may have given `seconds_left` to a solver, and never have looked again
        job.mark_cut_short()
    return result


@contextmanager
def _checking(policy: PlacementPolicy) -> Iterator[None]:
    """Turn a broken constraint into an error that names the policy."""
    try:
        yield
    except InfeasibleError as error:
        raise RunError(f"{policy.title} gave a plan that cannot be used: {error}") from None


def _gap(
    policy: PlacementPolicy, level: Level, value: float, bound: float | None, scale: float
) -> dict[str, float]:
    """The bound, and how far the value is from it as a share of the larger of the two.

    Both come from differences of sums as large as `scale`, so their last digits mean nothing.
    """
    if bound is None:
        return {}
    if abs(value - bound) <= 1e-10 * scale:
        bound = value
    if bound < value if level == "devices" else bound > value:
        raise RunError(f"{policy.title} gave a bound of {bound:g}, on the wrong side of its own {value:g}")
    prefix = level.removesuffix("s")
    return {f"{prefix}_bound": bound, f"{prefix}_gap": abs(value - bound) / (max(value, bound) or 1)}
