"""What `adaptive` expects of the coming epochs, and how much of each cache it leaves for caching online."""

from dataclasses import dataclass

from scipy.sparse import csr_array

from core.model.build import with_estimate
from core.model.estimate import LEAST_REQUESTS, Estimate
from core.model.history import History
from core.model.model import Model
from core.model.recency import Recency
from core.schemes.adaptive.epochs import PAYBACK_EPOCHS, epoch_length
from core.schemes.adaptive.pooled import PooledCache
from core.schemes.adaptive.spare_share import device_share, station_misses, station_share
from core.schemes.common.policy import SchemeJob
from protocol.messages.lists import PlannerInput

LOCAL_WORTH = 0.01  # what a byte from a device saves over one from its station, as a share of the backhaul
_UNKNOWN_SHARE = 0.5  # the spare share while there are too few requests to choose it from


@dataclass(frozen=True, slots=True)
class Forecast:
    """The coming demand, and the share of each cache that the plan is to leave free."""

    model: Model
    payback_seconds: float  # at the model's rates, the time within which a move must pay
    station_spare: float
    device_spare: float
    history: History | None = None  # None if the rates are given, or the requests are too few
    recency: Recency | None = None  # None too if `model` did not need it


def make_forecast(planner_input: PlannerInput, counted: Model, striped: bool, job: SchemeJob) -> Forecast:
    """`counted` is the model of the raw counts, and `striped` says how the base stations will cache."""
    learning, total = job.settings.learning, float(counted.rate.sum()) or 1.0
    epoch = epoch_length(len(planner_input.demand), learning)
    seconds = PAYBACK_EPOCHS * epoch / total
    if planner_input.observation.given:
        # Given rates hold for good, so nothing unforeseen can come, and any move pays in the end.
        return Forecast(counted, 1e12 / total, learning.spare or 0.0, learning.spare or 0.0)
    if len(planner_input.demand) < LEAST_REQUESTS:
        spare = _UNKNOWN_SHARE if learning.spare is None else learning.spare
        return Forecast(counted, seconds, spare, spare)

    pooled, size, capacity = PooledCache(counted), counted.size, counted.device_capacity
    if striped and job.previous and not capacity.any():
        # Nothing is planned any more, so no estimate is needed of who will ask.
        return Forecast(counted, seconds, 1.0, 1.0, History.of(planner_input))
    estimate = Estimate.of(planner_input, epoch, PAYBACK_EPOCHS, job.seed, lambda: job.expired)
    recency, least = estimate.recency, LOCAL_WORTH + link_price(counted, job)
    station_spare = learning.spare or 0.0
    if learning.spare is None and not (striped and job.previous):
        station_spare = station_share(pooled, recency.history, estimate.cut, estimate.earlier.popularity)
    device_spare = learning.spare or 0.0
    if learning.spare is None and capacity.any() and not job.expired:
        lacking = pooled.lacking(estimate.earlier.popularity, station_spare)
        savings = estimate.earlier.by_user(size, capacity, least + lacking).multiply(least + lacking)
        worth = least + station_misses(pooled, recency.history, lacking, station_spare)[estimate.cut :]
        device_spare = device_share(recency.history, estimate.cut, csr_array(savings), capacity, worth)

    if learning.shrink is False:
        return Forecast(counted, seconds, station_spare, device_spare, recency.history, recency)
    preferences = estimate.current
    by_user = preferences.by_user(
        size, capacity, least + pooled.lacking(preferences.popularity, station_spare)
    )
    model = with_estimate(counted, by_user, preferences.by_station(counted.association))
    return Forecast(
        model,
        seconds * float(preferences.popularity.sum()),
        station_spare,
        device_spare,
        recency.history,
        recency,
    )


def fit_recency(history: History, job: SchemeJob) -> Recency:
    return Recency.fit(history, epoch_length(len(history), job.settings.learning), PAYBACK_EPOCHS)


def link_price(model: Model, job: SchemeJob) -> float:
    """What `adaptive` counts for a byte that a station takes from the edge, as a share of the backhaul."""
    network = model.network
    return job.settings.learning.link_weight * min(
        1.0, float(network.link_cost.mean()) / network.backhaul_cost
    )
