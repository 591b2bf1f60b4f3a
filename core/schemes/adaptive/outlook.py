"""What `adaptive` expects of the coming epochs, and how much room it leaves for surprises."""

from dataclasses import dataclass

from scipy.sparse import csr_array

from core.model.build import with_estimate
from core.model.estimate import LEAST_REQUESTS, Estimate
from core.model.model import Model
from core.schemes.adaptive.epochs import PAYBACK_EPOCHS, epoch_length
from core.schemes.adaptive.rehearsal import SHARES, Pool, rehearse_devices, rehearse_stations
from core.settings import PlanSettings
from protocol.messages.lists import PlannerInput

LOCAL_WORTH = 0.01
"""What a byte from a device saves over one from its base station, as a share of the backhaul's cost."""


@dataclass(frozen=True, slots=True)
class Forecast:
    model: Model
    seconds: float  # the time at the model's rates within which a move must pay back
    station_spare: float
    device_spare: float


def look_ahead(planner_input: PlannerInput, counted: Model, settings: PlanSettings) -> Forecast:
    """`counted` is the model of the raw counts."""
    learning, total = settings.learning, float(counted.rate.sum())
    epoch = epoch_length(len(planner_input.demand), learning)
    if planner_input.observation.given:
        # Given rates hold for good, so nothing can surprise, and any move pays back in the end.
        return Forecast(counted, 1e12 / (total or 1), learning.spare or 0.0, learning.spare or 0.0)
    if len(planner_input.demand) < LEAST_REQUESTS:
        spare = 0.5 if learning.spare is None else learning.spare
        return Forecast(counted, PAYBACK_EPOCHS * epoch / (total or 1), spare, spare)

    estimate, pool = Estimate.of(planner_input, epoch, PAYBACK_EPOCHS, settings.seed), Pool(counted)
    size, capacity = counted.size, counted.device_capacity
    stations = rehearse_stations(
        pool, estimate.recency, SHARES if learning.spare is None else (learning.spare,)
    )
    network = counted.network
    least = LOCAL_WORTH + learning.link_weight * min(1, network.link_cost.mean() / network.backhaul_cost)
    device_spare = learning.spare or 0.0
    if learning.spare is None and capacity.any():
        worth = least + pool.unplanned(estimate.earlier.popularity, stations.share)
        savings = csr_array(estimate.earlier.by_user(size, capacity, worth).multiply(worth))
        later = least + stations.missed[estimate.cut :]
        device_spare = rehearse_devices(estimate.recency.history, estimate.cut, savings, capacity, later)

    if learning.shrink is False:
        return Forecast(counted, PAYBACK_EPOCHS * epoch / total, stations.share, device_spare)
    preferences = estimate.current
    worth = least + pool.unplanned(preferences.popularity, stations.share)
    by_user = preferences.by_user(size, capacity, worth)
    model = with_estimate(counted, by_user, preferences.by_station(counted.association))
    seconds = PAYBACK_EPOCHS * epoch * float(preferences.popularity.sum()) / total
    return Forecast(model, seconds, stations.share, device_spare)
