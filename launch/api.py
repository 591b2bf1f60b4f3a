"""The public Python API: load a scenario, plan and evaluate, and what policies are written with."""

from core.model.build import build_model
from core.model.model import Model
from core.planning import make_plan
from core.schemes.common import metrics
from core.schemes.common.feasibility import InfeasibleError, checked_devices, checked_stations
from core.schemes.common.metrics import station_problem
from core.schemes.common.policy import DevicePlan, Job, SchemePlan, StationPlan, StationProblem
from core.schemes.table import check_settings, uses_raw_counts
from launch.results.report import Report
from launch.scenario.load import change_scenario, load_scenario
from launch.scenario.scenario import Scenario
from launch.simulator import simulate as simulator
from launch.workloads.build import build_workload
from protocol.caching.eviction.base import EvictionPolicy
from protocol.errors import InputError, RunError
from protocol.messages.lists import Holdings
from protocol.messages.plan import Metrics, Placement, Plan, Routes

__all__ = [
    "DevicePlan",
    "EvictionPolicy",
    "Holdings",
    "InputError",
    "Job",
    "Metrics",
    "Model",
    "Placement",
    "Plan",
    "Routes",
    "RunError",
    "Scenario",
    "SchemePlan",
    "StationPlan",
    "StationProblem",
    "change_scenario",
    "evaluate",
    "load_scenario",
    "plan",
    "simulate",
    "station_problem",
]


def plan(scenario: Scenario) -> Plan:
    """What `edgecache plan` finds: the placement, its predicted metrics and the planner's figures."""
    settings, network = scenario.plan_settings(), scenario.network.build()
    check_settings(settings, network)
    return make_plan(build_workload(scenario).planner_input, network, settings)


def evaluate(scenario: Scenario, placement: Placement) -> Metrics:
    """The metrics that the scenario's model predicts for any placement that meets its constraints."""
    if placement.online.active:
        raise InputError("the model cannot predict caches that fill online; use simulate")
    settings = scenario.plan_settings()
    planner_input = build_workload(scenario).planner_input
    model = build_model(planner_input, scenario.network.build(), settings, uses_raw_counts(settings))
    try:
        problem = station_problem(model, checked_devices(model, DevicePlan(placement.devices)).cached)
        checked_stations(problem, StationPlan(placement.stored, placement.routes))
    except InfeasibleError as error:
        raise InputError(f"the placement does not fit the scenario: {error}") from None
    return metrics.metrics(model, problem, placement)


def simulate(scenario: Scenario) -> Report:
    """The report of `edgecache simulate`, whose `measured` part is from the scenario's requests."""
    check_settings(scenario.plan_settings(), scenario.network.build())
    return simulator.simulate(scenario, build_workload(scenario)).report
