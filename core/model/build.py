"""From the agents' lists to the model that planners work on."""

import msgspec
import numpy as np

from core.model.association import association_matrix
from core.model.demand import observed_seconds, request_counts
from core.model.model import Model
from core.model.sharing import sharing_matrix
from core.settings import PlanSettings
from protocol.lists import Survey
from protocol.plan import Network


def build_model(
    survey: Survey, network: Network, settings: PlanSettings, raw: bool, down: frozenset[int] = frozenset()
) -> Model:
    """Equations 1 to 9. `raw` takes the counts as they are. Stations in `down` get no slots or users."""
    sharing, notes = sharing_matrix(survey, settings.social)
    rate = request_counts(survey) / observed_seconds(survey)
    slots = survey.station_slots.copy()
    slots[list(down)] = 0
    association = association_matrix(survey, down)
    network = without_stations(network, down)
    return Model(survey.size, rate, sharing, association, survey.device_capacity, slots, network, notes)


def without_stations(network: Network, down: frozenset[int]) -> Network:
    capacity = network.link_capacity.copy()
    capacity[list(down), :] = capacity[:, list(down)] = 0
    np.fill_diagonal(capacity, np.inf)
    return msgspec.structs.replace(network, link_capacity=capacity)
