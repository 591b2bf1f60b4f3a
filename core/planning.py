"""The one way from the agents' lists to a plan, for `plan`, `simulate` and the live core alike."""

from typing import Literal, cast

import numpy as np
from msgspec.structs import replace

from core.deployment import Deployment
from core.model.build import build_model
from core.model.model import Model
from core.schemes.common.metrics import station_problem
from core.schemes.common.policy import Memory, SchemeJob
from core.schemes.latency.estimate import Estimator
from core.schemes.latency.traffic import ExpectedTraffic
from core.schemes.solve import solve
from core.schemes.table import caches_anything, find_policies, find_scheme, load, uses_raw_counts
from core.settings import PlanSettings
from protocol.messages.lists import Demand, Encounters, PlannerInput
from protocol.messages.plan import Network, Placement, Plan
from protocol.progress import Progress, silent
from protocol.tables import IntArray

ESTIMATE_SHARE = 0.5
"""The most of the time budget that estimating the demand may take, so that time is left to plan."""


def make_plan(
    planner_input: PlannerInput,
    network: Network,
    settings: PlanSettings,
    previous: Placement | None = None,
    down: frozenset[int] = frozenset(),
    progress: Progress = silent,
    memory: Memory | None = None,
    estimating: Literal["latency", "loads", None] = "latency",
) -> Plan:
    """Plan for what the lists say.

    `previous` is the placement in force when planning again: in a new epoch, or because the stations
    in `down` stay away. An outage leaves the devices' caches as they are. Give all plans of a run one
    `memory`. A first plan also gets an estimate: of its latency, or only of its links' loads, or none.
    """
    fixed_devices = previous.devices if previous and down else None
    job = SchemeJob.start(settings, progress, fixed_devices, previous, planner_input, memory)
    if previous and (again := find_scheme(settings).again):
        return cast(Plan, load(again)(network, down, job))
    model = model_for(job, planner_input, network, down)
    plan = solve(model, job)
    return estimated(plan, model, job, estimating == "latency") if estimating and previous is None else plan


def estimated(plan: Plan, model: Model, job: SchemeJob, timed: bool = True) -> Plan:
    """The plan with its estimate, if there are links, a rate and some demand, and no cache fills online."""
    settings, placement = job.settings, plan.placement
    if settings.deployment is None or placement.online.active or not model.rate.sum():
        return plan
    if job.planner_input and uses_raw_counts(settings) and caches_anything(settings):
        # A plan that was made for the raw counts would look too good on those same counts.
        model = build_model(job.planner_input, model.network, settings, raw=False)
    deployment, devices = Deployment.decoded(settings.deployment), placement.devices
    expected = ExpectedTraffic(model, devices, station_problem(model, devices), deployment)
    traffic = expected.under(placement.stored, placement.routes)
    estimate = Estimator(deployment, model.network).estimate(traffic, settings, by_plan=True, timed=timed)
    return replace(plan, estimate=estimate)


def model_for(
    job: SchemeJob, planner_input: PlannerInput, network: Network, down: frozenset[int] = frozenset()
) -> Model:
    """The model that the job's scheme plans on. Building it counts against the time budget."""
    job.progress("building the model", 0)
    part, raw = job.part(ESTIMATE_SHARE), uses_raw_counts(job.settings)
    lists = _needed_lists(planner_input, job.settings)
    return build_model(lists, network, job.settings, raw, down, lambda: part.expired)


def _needed_lists(lists: PlannerInput, settings: PlanSettings) -> PlannerInput:
    """Without the rows that cannot affect the plan or its notes, as millions take seconds to sum up."""
    if not lists.device_capacity.any() and not lists.observation.given:
        lists = replace(lists, encounters=Encounters.of())
    if not len(lists.encounters) and all(policy.scheme.eviction for policy in find_policies(settings)):
        lists = replace(lists, demand=Demand.of())
    return lists


def epoch_starts(planner_input: PlannerInput, settings: PlanSettings, requests: int) -> IntArray:
    """The indices of the requests before which the scheme plans again."""
    epochs = find_scheme(settings).epochs
    return np.array(load(epochs)(planner_input, settings, requests) if epochs else [], np.int64)
