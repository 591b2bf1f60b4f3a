"""Sec. II-B: how often each user asks for each content, as the lists say it."""

from scipy.sparse import csr_array

from core.model.sparse import summed
from protocol.messages.lists import PlannerInput


def request_counts(planner_input: PlannerInput) -> csr_array:
    """[user, content]. A row divided by its sum is the preference q, and the column sums give P of (2)."""
    demand = planner_input.demand
    if planner_input.observation.given:
        demand = demand.take(demand.time < 0)  # the later rows are requests served, not rates
    shape = len(planner_input.device_capacity), len(planner_input.size)
    return summed(demand.device, demand.content, demand.weight, shape)


def observed_seconds(planner_input: PlannerInput) -> float:
    """The time that the counts cover. Requests that all came in one instant count as one second's."""
    if planner_input.observation.given:
        return 1.0
    return planner_input.observation.request_seconds + planner_input.now or 1.0
