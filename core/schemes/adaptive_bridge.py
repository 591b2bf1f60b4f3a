"""`adaptive` in the form that the table calls."""

from core.model.model import Model
from core.schemes.adaptive import epochs, scheme
from core.schemes.common.policy import SchemeJob
from core.settings import PlanSettings
from protocol.messages.lists import PlannerInput
from protocol.messages.plan import Plan


def plan_adaptive(model: Model, job: SchemeJob) -> Plan:
    assert job.planner_input is not None
    keep_devices = job.fixed_devices is not None
    return scheme.plan_adaptive(job.planner_input, model, job.settings, job.previous, keep_devices)


def epoch_starts(planner_input: PlannerInput, settings: PlanSettings, requests: int) -> list[int]:
    if planner_input.observation.given:
        return []
    return epochs.starts(len(planner_input.demand), requests, settings.learning)
