"""Choosing from the past what share of each cache a plan leaves free for caching online."""

import numpy as np
from scipy.sparse import csr_array

from core import compiled_lru
from core.compiled import compiled
from core.model.history import History
from core.model.sparse import entries, ratio, row_numbers
from core.schemes.adaptive.pooled import PooledCache
from protocol.tables import BoolArray, FloatArray, IdArray, IntArray

_SHARES = (0.0, 0.04, 0.12, 0.25, 0.5, 0.75, 1.0)
_MOST_REPLAYED = 300_000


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
