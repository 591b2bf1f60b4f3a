"""From the agents' lists to the model that planners work on."""

import dataclasses
from collections.abc import Callable

import msgspec
import numpy as np
from scipy.sparse import csr_array, vstack

from core.model.demand import association_matrix, observed_seconds, request_counts
from core.model.estimate import LEAST_REQUESTS, Estimate
from core.model.model import Model
from core.model.sharing import sharing_matrix
from core.settings import PlanSettings
from protocol.messages.lists import PlannerInput
from protocol.messages.plan import Network
from protocol.notes import WarningNote
from protocol.tables import FloatArray

_ROUNDING = 1e-12
_NOTED_NOVELTY = 0.05  # with fewer requests for new contents, the prediction is near enough without a note


def build_model(
    planner_input: PlannerInput,
    network: Network,
    settings: PlanSettings,
    raw: bool,
    down: frozenset[int] = frozenset(),
    expired: Callable[[], bool] = lambda: False,
) -> Model:
    """Equations 1 to 9. `raw` takes the counts as they are. Stations in `down` get no slots or users.

    The counts are also taken as they are if the time for an estimate has `expired`.
    """
    sharing, notes = sharing_matrix(planner_input, settings.social)
    rate = request_counts(planner_input) / observed_seconds(planner_input)
    slots = planner_input.station_slots.copy()
    slots[list(down)] = 0
    association = association_matrix(planner_input, down)
    network = without_stations(network, down)
    model = Model(
        planner_input.size, rate, sharing, association, planner_input.device_capacity, slots, network, notes
    )
    if raw or not _can_estimate(planner_input, settings):
        return model
    if not expired():
        # A fixed plan must serve for long, so forecast as far as the past can test: half of its length.
        estimate = Estimate.of(planner_input, len(planner_input.demand) // 4, 2, settings.seed, expired)
        if not expired():
            by_user = estimate.current.by_user(model.size, model.device_capacity)
            return with_estimate(model, by_user, estimate.current.by_station(association))
    note = WarningNote(
        "There was no time to estimate the demand, so the plan is for the request counts as they are."
    )
    return dataclasses.replace(model, notes=(*notes, note))


def _can_estimate(planner_input: PlannerInput, settings: PlanSettings) -> bool:
    wanted = settings.learning.shrink is not False and not planner_input.observation.given
    return wanted and len(planner_input.demand) >= LEAST_REQUESTS


def with_estimate(model: Model, by_user: csr_array, by_station: FloatArray) -> Model:
    """The model with estimated shares of its requests in place of the counts.

    Listing every user's small chance for every content would be dense. So what `by_user` leaves out
    goes to one more user for each cell, who has no cache and meets nobody.
    """
    users, stations = model.association.shape
    unlisted = by_station - (csr_array(model.association.T) @ by_user).toarray()
    unlisted[unlisted <= _ROUNDING * by_station] = 0
    known = float(by_station.sum())
    rate = vstack([by_user, csr_array(unlisted)], format="csr") * (model.rate.sum() / known)
    rate.sort_indices()
    sharing = model.sharing.copy()
    sharing.resize((users + stations,) * 2)
    return dataclasses.replace(
        model,
        rate=rate,
        sharing=sharing,
        association=np.vstack([model.association, np.eye(stations)]),
        device_capacity=np.append(model.device_capacity, np.zeros(stations, np.int64)),
        notes=(*model.notes, *_novelty_note(1 - known)),
        unseen=max(0.0, 1 - known),
        stand_ins=stations,
    )


def _novelty_note(share: float) -> tuple[str, ...]:
    if share < _NOTED_NOVELTY:
        return ()
    return (
        f"Going by the learning part, about {share:.0%} of coming requests are for contents not yet seen. "
        "The predicted metrics cover the others only.",
    )


def without_stations(network: Network, down: frozenset[int]) -> Network:
    capacity = network.link_capacity.copy()
    capacity[list(down), :] = capacity[:, list(down)] = 0
    np.fill_diagonal(capacity, np.inf)
    return msgspec.structs.replace(network, link_capacity=capacity)
