"""Sec. II-B: how often each user asks for each content, as the lists say it."""

from scipy.sparse import csr_array

from core.model.sparse import summed
from protocol.lists import Survey


def request_counts(survey: Survey) -> csr_array:
    """[user, content]. A row divided by its sum is the preference q, and the column sums give P of (2)."""
    demand = survey.demand
    if survey.observation.given:
        demand = demand.take(demand.time < 0)  # the later rows are requests served, not rates
    shape = len(survey.device_capacity), len(survey.size)
    return summed(demand.device, demand.content, demand.weight, shape)


def observed_seconds(survey: Survey) -> float:
    """The time that the counts cover. Requests that all came in one instant count as one second's."""
    if survey.observation.given:
        return 1.0
    return survey.observation.request_seconds + survey.now or 1.0
