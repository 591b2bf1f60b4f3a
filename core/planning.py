"""The one way from the agents' lists to a plan, for `plan`, `simulate` and the live core alike."""

import numpy as np
from msgspec.structs import replace

from core.model.build import build_model
from core.schemes.adaptive import epochs
from core.schemes.adaptive.scheme import plan_adaptive
from core.schemes.table import check_settings, solve, uses_raw_counts
from core.settings import PlanSettings
from protocol.messages.lists import PlannerInput
from protocol.messages.plan import Network, Placement, Plan
from protocol.progress import Progress, silent
from protocol.tables import FloatArray, IntArray


def make_plan(
    planner_input: PlannerInput,
    network: Network,
    settings: PlanSettings,
    previous: Placement | None = None,
    down: frozenset[int] = frozenset(),
    progress: Progress = silent,
) -> Plan:
    """Plan for what the lists say.

    `previous` is the placement in force when planning again: in a new epoch, or because the stations
    in `down` stay away. An outage leaves the devices' caches as they are.
    """
    progress("building the model", 0)
    if settings.scheme == "adaptive":
        check_settings(settings, network)
        return plan_adaptive(
            planner_input,
            build_model(planner_input, network, settings, True, down),
            settings,
            previous,
            bool(down),
        )
    model = build_model(planner_input, network, settings, uses_raw_counts(settings), down)
    plan = solve(model, settings, progress, previous.devices if previous and down else None)
    return replace(plan, stats=replace(plan.stats, notes=(*model.notes, *plan.stats.notes)))


def epoch_starts(planner_input: PlannerInput, settings: PlanSettings, times: FloatArray) -> IntArray:
    """The indices of the requests before which the scheme plans again. Given rates never change."""
    if settings.scheme != "adaptive" or planner_input.observation.given:
        return np.zeros(0, np.int64)
    return np.array(epochs.starts(len(planner_input.demand), len(times), settings.learning), np.int64)
