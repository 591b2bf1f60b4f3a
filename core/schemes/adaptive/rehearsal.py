"""How much room to leave spare: replay the latest epochs in small, once for each share."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from core import compiled_lru
from core.compiled import compiled
from core.model.history import History
from core.model.model import Model
from core.model.recency import Recency
from core.model.sparse import entries, ratio, row_numbers
from core.schemes.adaptive.epochs import PAYBACK_EPOCHS
from protocol.tables import BoolArray, FloatArray, IdArray, IntArray

SHARES = (0.0, 0.04, 0.12, 0.25, 0.5, 0.75, 1.0)
_MOST_REPLAYED = 300_000


@dataclass(frozen=True, slots=True)
class Backtest:
    share: float
    loss: FloatArray  # backhaul bytes for misses and moves, for each epoch and content
    missed: BoolArray  # [request of the history]; False before the replay starts


class Pool:
    """All the room that a typical station can reach. Only its spare part is split among stations."""

    def __init__(self, model: Model) -> None:
        slots, network = model.station_slots, model.network
        reach = [
            float(slots[station]) + slots[network.neighbors(station)].sum(dtype=float)
            for station in range(len(slots))
        ]
        cells = model.association.sum(axis=0)
        self.size, self.packets = model.size, model.packets
        self.fill = self.size / (self.packets * network.packet_size)
        self.slots = int((reach * cells).sum() / cells.sum())
        self.stations = max(1, round(self.slots / max(int(slots.max()), 1)))

    def plan(self, gain: FloatArray, contents: IntArray, share: float) -> tuple[IntArray, FloatArray]:
        """The best of `contents` that fill the planned part, and the share of each that fits."""
        order = contents[np.argsort(-gain * self.fill[contents], kind="stable")]
        packets = self.packets[order]
        fits = np.minimum(((1 - share) * self.slots - np.cumsum(packets)) / packets + 1, 1)
        return order[fits > 0], fits[fits > 0]

    def unplanned(self, chance: FloatArray, share: float) -> FloatArray:
        """The share of each content that a plan made from nothing would leave out."""
        contents = np.flatnonzero(chance)
        planned, fits = self.plan(chance[contents], contents, share)
        left = np.ones(len(chance))
        left[planned] = 1 - fits
        return left


def rehearse_stations(pool: Pool, recency: Recency, shares: tuple[float, ...]) -> Backtest:
    cuts = recency.cuts
    hits = [chance * PAYBACK_EPOCHS * (cuts[1] - cuts[0]) for chance in recency.forecasts()]
    warm = _by_last_use(recency.history.content[: cuts[0]])
    tried = [_replay_stations(pool, recency.history, cuts, hits, warm, share) for share in shares]
    share = _plausible_share(shares, [rehearsal.loss for rehearsal in tried])
    return replace(min(tried, key=lambda rehearsal: abs(rehearsal.share - share)), share=share)


def _by_last_use(content: IdArray) -> IdArray:
    """The requests that decide what an LRU holds after them all."""
    last = np.full(content.max() + 1, -1)
    np.maximum.at(last, content, np.arange(len(content)))
    return content.take(np.sort(last[last >= 0]))


def _replay_stations(
    pool: Pool, history: History, cuts: list[int], hits: list[FloatArray], warm: IdArray, share: float
) -> Backtest:
    size, packets = pool.size, pool.packets
    missed, backhaul = np.zeros(len(history), bool), np.zeros((len(cuts) - 1, len(size)))
    stored, spare = np.zeros(len(size)), np.zeros(0, np.int32)
    for fold, (start, stop) in enumerate(pairwise(cuts)):
        held = stored.copy() if fold else np.ones(len(size))
        held[spare] = 1
        contents = np.flatnonzero(hits[fold] > 1 - held)
        planned, fits = pool.plan(hits[fold][contents] - (1 - held[contents]), contents, share)
        backhaul[fold, planned] += np.maximum(fits - held[planned], 0)
        whole, stored = np.flatnonzero(stored == 1), np.zeros(len(size))
        stored[planned] = fits
        room = max(0, pool.slots - int((fits * packets[planned]).sum()))
        spare = np.concatenate([whole, spare]) if fold else warm
        spare, asked = spare[stored[spare] == 0], history.content[start:stop]
        online = stored[asked] < 1
        sequence = np.concatenate([spare, asked[online]]).astype(np.int32)
        each = np.full(pool.stations, room // pool.stations)
        found, spare = _lru(sequence % pool.stations, sequence, packets, each)
        lacking = 1 - stored[asked]
        lacking[online] *= ~found[len(found) - online.sum() :]
        missed[start:stop] = lacking > 0
        np.add.at(backhaul[fold], asked, lacking)
    return Backtest(share, (backhaul * size).ravel(), missed)


def rehearse_devices(
    history: History, cut: int, savings: csr_array, capacity: IntArray, worth: FloatArray
) -> float:
    """The best share for devices that plan by the `savings` known at `cut`, and serve only their own users.

    `worth` is what serving each later request saves.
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
    for share in SHARES:
        quota = (1 - share) * capacity
        used = np.bincount(
            owner, size[savings.indices] * ((depth.data > 0) & (depth.data <= quota[owner])), len(quota)
        )
        online = np.flatnonzero((needs == 0) | (needs > quota[user]))
        found, _ = _lru(user[online], content[online], size, np.maximum(capacity - used.astype(np.int64), 0))
        missed = online[~found & (online >= cut)]
        lost.append(np.zeros(len(worth)))
        lost[-1][missed - cut] = worth[missed - cut] * size[content[missed]]
    return _plausible_share(SHARES, lost)


def _plausible_share(shares: tuple[float, ...], losses: list[FloatArray]) -> float:
    """The mean of the shares, each weighted by how plausibly it is the best.

    A few large contents can decide a replay by luck. So a share's lag behind the winner is measured
    against the standard error of that lag, taking the parts of a loss as independent.
    """
    lag = np.array(losses) - min(losses, key=np.sum)
    weight = np.exp(-0.5 * ratio(lag.sum(axis=1) ** 2, (lag**2).sum(axis=1)))
    # The shares lie about evenly by their square roots.
    return round(float(np.average(np.sqrt(shares), weights=weight)) ** 2, 2)


def _lru(cache: IdArray, content: IdArray, weight: IntArray, room: IntArray) -> tuple[BoolArray, IdArray]:
    """Which of these requests hit, and what the caches hold after them."""
    nodes, buckets = compiled_lru.empty_caches(room, len(content), len(content) // 4)
    found = np.zeros(len(content), bool)
    _ask(nodes, buckets, cache, content, weight, room, found)
    return found, compiled_lru.entries_of(nodes, len(room)).content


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
