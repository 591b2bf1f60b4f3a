"""What `adaptive` expects of the coming epochs, and how much of each cache it leaves for caching online."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from core import compiled_lru
from core.compiled import compiled
from core.model.build import with_estimate
from core.model.estimate import LEAST_REQUESTS, Estimate
from core.model.history import History
from core.model.model import Model
from core.model.recency import Recency
from core.model.sparse import entries, ratio, row_numbers
from core.schemes.common.packing import take_best
from core.schemes.common.policy import SchemeJob
from core.schemes.epochs import epoch_length
from protocol.messages.lists import PlannerInput
from protocol.tables import BoolArray, FloatArray, IdArray, IntArray

PAYBACK_EPOCHS = 4  # a move must save more than its own bytes within this many epochs
LOCAL_WORTH = 0.01  # what a byte from a device saves over one from its station, as a share of the backhaul
_UNKNOWN_SHARE = 0.5  # the spare share while there are too few requests to choose it from
_SHARES = (0.0, 0.04, 0.12, 0.25, 0.5, 0.75, 1.0)  # closer near 0, where a little more room matters most
_MOST_REPLAYED = 300_000  # requests, for each of the shares; bounds the time of a plan


class PooledCache:
    """One cache with all the slots that a typical request can reach."""

    def __init__(self, model: Model) -> None:
        slots, network = model.station_slots, model.network
        reach = [
            float(slots[station]) + slots[network.neighbors(station)].sum(dtype=float)
            for station in range(len(slots))
        ]
        cells = model.association.sum(axis=0)
        self.size, self.packets, self.density = model.size, model.packets, slot_density(model)
        self.slots = int((reach * cells).sum() / cells.sum())

    def best(self, chance: FloatArray, spare: float = 0.0) -> IntArray:
        """The packets of each content that save the most, in all but the `spare` share of the slots."""
        return take_best(chance * self.density, self.packets, int((1 - spare) * self.slots))

    def lacking(self, chance: FloatArray, spare: float = 0.0) -> FloatArray:
        """The share of each content that is not among the `best` packets."""
        return 1 - self.best(chance, spare) / self.packets


def slot_density(model: Model) -> FloatArray:
    """The share of its slots that the bytes of each content take up."""
    return model.size / (model.packets * model.network.packet_size)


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


def planned_part(capacity: IntArray, spare: float) -> IntArray:
    return np.asarray(np.maximum(capacity - np.rint(capacity * spare).astype(np.int64), 0))


def station_share(pooled: PooledCache, history: History, cut: int, popularity: FloatArray) -> float:
    """Replay the requests after `cut` once for each share, under a plan for the `popularity` known then."""
    size = history.size[history.content[cut:]]
    missed = (station_misses(pooled, history, pooled.lacking(popularity, share), share) for share in _SHARES)
    lost = [np.bincount(history.content[cut:], part[cut:] * size).astype(float) for part in missed]
    return _weighted_share(lost)


def station_misses(pooled: PooledCache, history: History, lacking: FloatArray, spare: float) -> FloatArray:
    """The share of each request that needs the origin, if the plan is `lacking` so much of each content."""
    missed = lacking[history.content]
    unplanned = np.flatnonzero(missed)[-_MOST_REPLAYED:]
    room = np.array([int(spare * pooled.slots)])
    hits = _lru_hits(np.zeros(len(unplanned), np.int32), history.content[unplanned], pooled.packets, room)
    missed[unplanned[hits]] = 0
    return missed


def device_share(
    history: History, cut: int, savings: csr_array, capacity: IntArray, worth: FloatArray
) -> float:
    """Replay the requests after `cut` once for each share, and choose by the bytes that devices miss.

    In the replay, devices plan by the `savings` known at `cut` and serve only their own users. `worth` is
    what a byte of each later request saves.
    """
    every = len(history) // _MOST_REPLAYED + 1  # a sample of the devices tells as much, sooner
    sampled = history.user % every == 0
    size, user, content = history.size, history.user[sampled] // every, history.content[sampled]
    savings, capacity = savings[::every], capacity[::every]
    cut, worth = int(sampled[:cut].sum()), worth[sampled[cut:]]
    owner = row_numbers(savings)
    weight = size[savings.indices] * (size[savings.indices] <= capacity[owner])
    order = np.lexsort((-savings.data, owner))
    total = np.cumsum(weight[order])
    depth = savings.copy()  # the bytes that a device must plan before it has this content
    depth.data[order] = np.where(weight[order], total - np.append(0, total)[savings.indptr[owner]], 0)
    needs = entries(depth, user, content)
    lost = []
    for share in _SHARES:
        quota = (1 - share) * capacity
        used = np.bincount(
            owner, size[savings.indices] * ((depth.data > 0) & (depth.data <= quota[owner])), len(quota)
        )
        online = np.flatnonzero((needs == 0) | (needs > quota[user]))
        found = _lru_hits(
            user[online], content[online], size, np.maximum(capacity - used.astype(np.int64), 0)
        )
        missed = online[~found & (online >= cut)]
        lost.append(np.zeros(len(worth)))
        lost[-1][missed - cut] = worth[missed - cut] * size[content[missed]]
    return _weighted_share(lost)


def _weighted_share(losses: list[FloatArray]) -> float:
    """A weighted mean of the shares, given the bytes that each lost, in independent parts.

    A few large contents can decide a replay by luck, so the winner alone is a noisy choice. Each share's lag
    behind the winner is divided by the standard error of that lag. Its weight is the normal density there.
    """
    lag = np.array(losses) - min(losses, key=np.sum)
    weight = np.exp(-0.5 * ratio(lag.sum(axis=1) ** 2, (lag**2).sum(axis=1)))
    # The shares lie about evenly by their square roots.
    return round(float(np.average(np.sqrt(_SHARES), weights=weight)) ** 2, 2)


def _lru_hits(cache: IdArray, content: IdArray, weight: IntArray, room: IntArray) -> BoolArray:
    """Which of these requests hit, each in its own LRU cache."""
    nodes, buckets = compiled_lru.empty_caches(room, len(content), len(content) // 4)
    found = np.zeros(len(content), bool)
    _ask(nodes, buckets, cache, content, weight, room, found)
    return found


@compiled
def _ask(
    nodes: IntArray,
    buckets: IdArray,
    caches: IdArray,
    contents: IdArray,
    weight: IntArray,
    room: IntArray,
    found: BoolArray,
) -> None:
    for request in range(len(contents)):
        cache, content = np.int64(caches[request]), np.int64(contents[request])
        node = compiled_lru.find(nodes, buckets, cache, content)
        if node != compiled_lru.NOWHERE:
            found[request] = True
            compiled_lru.touch(nodes, cache, node)
        elif weight[content] <= room[cache]:
            compiled_lru.admit(nodes, buckets, cache, content, weight[content])
