"""Many LRU caches at once, in arrays that compiled code can use.

This repeats `OnlineCache` with the policy `lru`, for speed alone. A test holds the two equal.

An entry is a row of `nodes`, found by its key through a chained hash table. Row c heads the circular list
that holds cache c's entries by recency, and its WEIGHT is the room that is still free.
"""

import numpy as np

from core.compiled import compiled
from protocol.messages.lists import Holdings
from protocol.tables import IdArray, IntArray

Index = int | np.int64  # always 64 bits wide, or numba compiles a function once for each width

KEY, WEIGHT, OLDER, NEWER, CHAIN = range(5)
NOWHERE = -1
# The last row. Its CHAIN starts the list of freed rows, and its NEWER is the first row that was never used.
_FREE_LIST = -1
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def empty_caches(capacity: IntArray, admissions: int, expected: int) -> tuple[IntArray, IdArray]:
    """Nodes for this many `admissions`, and buckets for the `expected` number of entries at one time."""
    caches = len(capacity)
    nodes = np.empty((caches + admissions + 1, 5), np.int64)
    nodes[:caches, WEIGHT] = capacity
    nodes[:caches, OLDER] = nodes[:caches, NEWER] = np.arange(caches)
    nodes[_FREE_LIST, CHAIN], nodes[_FREE_LIST, NEWER] = NOWHERE, caches
    return nodes, np.full(table_length(expected), NOWHERE, np.int32)


def table_length(entries: int) -> int:
    """A power of two that leaves a hash table at most half full."""
    return 2 << entries.bit_length()


@compiled
def key_of(cache: Index, content: Index) -> int:
    return int(cache << 32 | content)


@compiled
def slot_of(key: int, length: int) -> int:
    return np.int64(np.uint64(key) * _GOLDEN >> np.uint64(32)) & (length - 1)  # type: ignore[return-value]


@compiled
def find(nodes: IntArray, buckets: IdArray, cache: Index, content: Index) -> int:
    key = key_of(cache, content)
    node = np.int64(buckets[slot_of(key, len(buckets))])
    while node != NOWHERE and nodes[node, KEY] != key:
        node = nodes[node, CHAIN]
    return int(node)


@compiled
def _unlink(nodes: IntArray, node: int) -> None:
    older, newer = nodes[node, OLDER], nodes[node, NEWER]
    nodes[older, NEWER], nodes[newer, OLDER] = newer, older


@compiled
def _link_newest(nodes: IntArray, cache: Index, node: int) -> None:
    newest = nodes[cache, OLDER]
    nodes[node, OLDER], nodes[node, NEWER] = newest, cache
    nodes[newest, NEWER] = nodes[cache, OLDER] = node


@compiled
def touch(nodes: IntArray, cache: Index, node: int) -> None:
    _unlink(nodes, node)
    _link_newest(nodes, cache, node)


@compiled
def admit(nodes: IntArray, buckets: IdArray, cache: Index, content: Index, weight: int) -> None:
    """Add a content that is not there and that fits, evicting the least recently used."""
    while nodes[cache, WEIGHT] < weight:
        oldest = nodes[cache, NEWER]
        _unlink(nodes, oldest)
        nodes[cache, WEIGHT] += nodes[oldest, WEIGHT]
        slot = slot_of(nodes[oldest, KEY], len(buckets))
        before = np.int64(buckets[slot])
        if before == oldest:
            buckets[slot] = nodes[oldest, CHAIN]
        else:
            while nodes[before, CHAIN] != oldest:
                before = nodes[before, CHAIN]
            nodes[before, CHAIN] = nodes[oldest, CHAIN]
        nodes[oldest, CHAIN], nodes[_FREE_LIST, CHAIN] = nodes[_FREE_LIST, CHAIN], oldest
    node = nodes[_FREE_LIST, CHAIN]
    if node == NOWHERE:
        node = nodes[_FREE_LIST, NEWER]
        nodes[_FREE_LIST, NEWER] += 1
    else:
        nodes[_FREE_LIST, CHAIN] = nodes[node, CHAIN]
    key = key_of(cache, content)
    slot = slot_of(key, len(buckets))
    nodes[node, KEY], nodes[node, WEIGHT], nodes[node, CHAIN] = key, weight, buckets[slot]
    buckets[slot] = node
    nodes[cache, WEIGHT] -= weight
    _link_newest(nodes, cache, node)


@compiled
def load(nodes: IntArray, buckets: IdArray, cache: IdArray, content: IdArray, weight: IntArray) -> None:
    for row in range(len(cache)):
        admit(nodes, buckets, np.int64(cache[row]), np.int64(content[row]), weight[row])


def entries_of(nodes: IntArray, caches: int) -> Holdings:
    """Every entry, cache by cache and the oldest first."""
    cache, content = np.empty((2, nodes[_FREE_LIST, NEWER] - caches), np.int32)
    count = _list_entries(nodes, caches, cache, content)
    return Holdings(cache[:count], content[:count])


@compiled
def _list_entries(nodes: IntArray, caches: int, holder: IdArray, content: IdArray) -> int:
    count = 0
    for cache in range(caches):
        node = nodes[cache, NEWER]
        while node != cache:
            holder[count], content[count] = cache, nodes[node, KEY] & 0xFFFFFFFF
            count += 1
            node = nodes[node, NEWER]
    return count
