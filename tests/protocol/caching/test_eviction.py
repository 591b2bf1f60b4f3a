from functools import cache
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from protocol.caching.eviction import table
from protocol.caching.eviction.belady import Belady
from protocol.caching.online_cache import OnlineCache
from protocol.errors import InputError
from protocol.messages.online import OnlinePolicy

# The hits of libcachesim 0.3.5, at its defaults, on `trace()` with caches of 300 and 1,500.
LIBCACHESIM = {
    "lru": ("LRU", [1537, 3240]),
    "fifo": ("FIFO", [1413, 3134]),
    "lfu": ("LFU", [1113, 2684]),
    "sieve": ("Sieve", [1539, 2684]),
    "s3fifo": ("S3FIFO", [1708, 2664]),
    "arc": ("ARC", [1825, 2907]),
    "gdsf": ("GDSF", [1774, 3191]),
    "belady": ("Belady", [2646, 3889]),
}
CAPACITIES = (300, 1500)


@cache
def trace():
    """Skewed requests whose favorites drift, with a loop among them. No library's generator decides them."""
    state, requests = 1, []
    for time in range(6000):
        state = state * 48271 % 2147483647
        skewed = int(900 * (state / 2147483647) ** 4) + time // 500 * 7
        content = 1000 + time % 170 if time // 400 % 4 == 3 else skewed
        requests.append((content, 1 + content * content % 13))
    return requests


def next_request(requests, now, content):
    return next((time for time in range(now + 1, len(requests)) if requests[time][0] == content), 2**62)


@cache
def next_requests():
    later, found = {}, []
    for time, (content, _) in reversed(list(enumerate(trace()))):
        found.append(later.get(content, 2**62 + content))
        later[content] = time
    return found[::-1]


def hits(name, capacity, requests, upcoming=None):
    cache, found = OnlineCache(capacity, table.find_eviction(name)), []
    future = SimpleNamespace(next_request=lambda content: upcoming[future.now])
    if isinstance(cache.policy, Belady):
        cache.policy.future = future
    for future.now, (content, weight) in enumerate(requests):
        found.append(content in cache)
        cache.admit(content, weight)
    cache.check_invariants()
    return found


@pytest.mark.parametrize("name", LIBCACHESIM)
def test_each_policy_has_the_recorded_hits_of_libcachesim(name):
    found = [sum(hits(name, capacity, trace(), next_requests())) for capacity in CAPACITIES]
    assert found == LIBCACHESIM[name][1]


def oracle_hits(libcachesim, name, capacity):
    oracle = getattr(libcachesim, LIBCACHESIM[name][0])(capacity, hashpower=12)
    return [
        oracle.get(libcachesim.Request(obj_id=content, obj_size=weight, next_access_vtime=upcoming))
        for (content, weight), upcoming in zip(trace(), next_requests(), strict=True)
    ]


@pytest.mark.parametrize("name", LIBCACHESIM)
def test_each_policy_hits_on_the_same_requests_as_libcachesim(name):
    libcachesim = pytest.importorskip("libcachesim")
    for capacity in CAPACITIES:
        assert hits(name, capacity, trace(), next_requests()) == oracle_hits(libcachesim, name, capacity)


@pytest.mark.parametrize(
    ("name", "requests", "evicted"),
    [
        ("fifo", "abcade", "ab"),
        ("lfu", "aabbcdce", "cdc"),  # c comes back with a count of 1
        ("lfu", "abcbacd", "b"),  # b was the first to reach a count of 2
        ("sieve", "abcadef", "bcd"),  # the hand passes a once, and does not return to it
        ("arc", "abcadbe", "bca"),  # the ghost of b raises the target of T1 to 1, so T2 gives up a
    ],
)
def test_worked_examples_with_room_for_three(name, requests, evicted):
    cache = OnlineCache(3, table.find_eviction(name))
    assert "".join(chr(victim) for letter in requests for victim in cache.admit(ord(letter), 1)) == evicted


def test_random_has_the_hit_ratio_of_theory_and_draws_by_the_seed():
    """Under independent requests, a set is in the cache with a chance in proportion to the product of its
    contents' popularities (Gelenbe, 1973)."""
    popularity = np.array([0.5, 0.2, 0.1, 0.1, 0.06, 0.04])
    sets = popularity[list(combinations(range(6), 3))]
    expected = np.average(sets.sum(axis=1), weights=sets.prod(axis=1))
    requests = np.random.default_rng(1).choice(6, 40_000, p=popularity).tolist()

    def evictions(seed):
        cache = OnlineCache(3, table.find_eviction("random", OnlinePolicy(seed=seed)))
        return [victim for content in requests for victim in cache.admit(content, 1)]

    assert 1 - len(evictions(1)) / len(requests) == pytest.approx(expected, abs=0.008)
    assert evictions(1) == evictions(1) != evictions(2)
    assert evictions(1).count(0) > 0.15 * len(evictions(1))  # which LRU and LFU would mostly keep


def test_gdsf_keeps_out_a_newcomer_that_would_evict_a_content_of_higher_priority():
    cache = OnlineCache(10, table.find_eviction("gdsf"))
    for content, weight in [(1, 2), (2, 8)]:  # priorities of 1/2 and 1/8
        cache.admit(content, weight)
    assert cache.admit(3, 9) == [] and list(cache) == [1, 2]  # 1/9 is the lowest, and becomes L
    assert cache.admit(3, 9) == [2] and list(cache) == [1]  # 2/9 is above 1/8, but below 1/2
    cache.check_invariants()


def test_s3fifo_caches_even_in_a_few_slots():
    assert hits("s3fifo", 3, [(1, 1), (2, 1), (1, 1)]) == [False, False, True]


def test_belady_has_the_most_hits_that_any_choice_of_evictions_gives():
    requests = [(content % 6, 1) for content, _ in trace()[:40]]
    best = {frozenset(): 0}
    for content, _ in requests:
        after = {}
        for held, count in best.items():
            for kept in combinations(held - {content}, min(2, len(held - {content}))):
                state = frozenset({content, *kept})
                after[state] = max(after.get(state, 0), count + (content in held))
        best = after
    upcoming = [next_request(requests, now, content) for now, (content, _) in enumerate(requests)]
    assert sum(hits("belady", 3, requests, upcoming)) == max(best.values())


def test_an_agent_says_which_policy_its_machine_lacks():
    with pytest.raises(InputError, match="'mine' is not installed"):
        table.find_eviction("installed:mine")
