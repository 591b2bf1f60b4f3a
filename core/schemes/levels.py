"""The decomposition of Sec. III-A: plan the devices, then the base stations for what is left."""

import copy
import time
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from core.model.model import Model
from core.schemes import metrics
from core.schemes.feasibility import InfeasibleError, checked_devices, checked_stations
from core.schemes.policy import DevicePlan, Job, StationPlan, StationProblem
from core.schemes.routing import cover_idle_pairs, route
from core.schemes.survival import survival_notes
from core.schemes.table import Policy
from core.settings import PlanSettings
from protocol.errors import InputError, RunError
from protocol.messages.lists import Holdings
from protocol.messages.online import OnlinePolicy
from protocol.messages.plan import Placement, Plan, PlannerStats
from protocol.progress import Progress

DEVICE_SHARE = 0.75
"""The most of the time budget that the devices may take."""


def plan_levels(
    model: Model,
    devices: Policy,
    stations: Policy,
    settings: PlanSettings,
    progress: Progress,
    fixed: Holdings | None,
) -> Plan:
    started = time.monotonic()
    job = Job(settings.seed, started + settings.planner.time_budget, progress)
    model = _tidy(model)
    if "exact" in (devices.name, stations.name):
        from core.schemes import exact

        if devices.name == "exact" and fixed is None:
            exact.check_devices(model)
        if stations.name == "exact":
            exact.check_stations(model)
    lower = _plan_devices(devices, model, job.part(DEVICE_SHARE)) if fixed is None else DevicePlan(fixed)
    problem = metrics.station_problem(model, lower.cached)
    upper = _plan_stations(stations, problem, job)
    routes = route(problem, upper.stored) if upper.routes is None else upper.routes
    placement = Placement(
        lower.cached,
        upper.stored.astype(np.int32),
        cover_idle_pairs(problem, upper.stored, routes),
        OnlinePolicy(devices.online, "always" if stations.online else "never"),
    )
    figures: dict[str, Any] = {}
    scale = metrics.requested_traffic(model)
    if not devices.online:
        traffic = metrics.device_traffic(model, problem)
        figures |= {"device_traffic": traffic} | _gap(devices, traffic, lower.bound, scale)
    predicted = None
    if not placement.online.active:
        cost = metrics.station_cost(problem, upper.stored, routes)
        figures |= {"station_cost": cost} | _gap(
            stations, cost, upper.bound, scale * model.network.backhaul_cost
        )
        predicted = metrics.metrics(model, problem, placement)
    progress("plan ready", 1.0)
    stats = PlannerStats(time.monotonic() - started, **figures, notes=(*lower.notes, *upper.notes))
    return Plan(placement, predicted, stats)


def _tidy(model: Model) -> Model:
    """Policies may count on sorted rows without repeats or zeros."""
    matrices = {}
    for name in ("rate", "sharing"):
        matrix = getattr(model, name)
        if not (matrix.has_canonical_format and matrix.data.all() and matrix.dtype == float):
            matrices[name] = matrix = matrix.astype(float, copy=True)
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
    return replace(model, **matrices)


def _plan_devices(policy: Policy, model: Model, job: Job) -> DevicePlan:
    try:
        return checked_devices(model, _call(policy, model, job))
    except InfeasibleError as error:
        raise RunError(f"{_title(policy)} gave a plan that cannot be used: {error}") from None


def _plan_stations(policy: Policy, problem: StationProblem, job: Job) -> StationPlan:
    notes: tuple[str, ...] = ()
    in_service = (problem.slots > 0) | problem.arrivals.any(axis=1)
    if problem.network.survive and in_service.sum() < 2:
        problem = replace(problem, network=msgspec.structs.replace(problem.network, survive=0))
        notes = ("only one base station is in service, so the plan cannot survive its loss",)
    try:
        plan = checked_stations(problem, _call(policy, problem, job))
    except InfeasibleError as error:
        raise RunError(f"{_title(policy)} gave a plan that cannot be used: {error}") from None
    if problem.network.survive:
        notes = survival_notes(problem, plan.stored)
    return replace(plan, notes=(*plan.notes, *notes))


def _call(policy: Policy, problem: Model | StationProblem, job: Job) -> object:
    if policy.built_in:
        return policy.entry.load()(problem, job)
    try:
        # It gets a copy, as its result is checked against the original.
        return policy.entry.load()(copy.deepcopy(problem), job)
    except (InputError, RunError):
        raise
    except (Exception, SystemExit) as error:
        raise RunError(f"{_title(policy)} failed: {type(error).__name__}: {error}") from error


def _title(policy: Policy) -> str:
    return f"the {policy.level.removesuffix('s')} policy {policy.name!r} ({policy.entry.value})"


def _gap(policy: Policy, value: float, bound: float | None, scale: float) -> dict[str, float]:
    """The bound, and how far the value is from it as a share of the larger of the two.

    Both come from differences of sums as large as `scale`, so their last digits mean nothing.
    """
    if bound is None:
        return {}
    if abs(value - bound) <= 1e-10 * scale:
        bound = value
    if bound < value if policy.level == "devices" else bound > value:
        raise RunError(f"{_title(policy)} gave a bound of {bound:g}, on the wrong side of its own {value:g}")
    level = policy.level.removesuffix("s")
    return {f"{level}_bound": bound, f"{level}_gap": abs(value - bound) / (max(value, bound) or 1)}
