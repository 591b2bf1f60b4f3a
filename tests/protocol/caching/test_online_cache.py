from functools import partial

import numpy as np
import pytest

from protocol.caching.by_priority import ByPriority
from protocol.caching.eviction.lfu import Lfu
from protocol.caching.eviction.lru import Lru
from protocol.caching.online_cache import OnlineCache
from protocol.messages.online import Priorities


def cache_with(capacity, *contents, policy=Lru):
    cache = OnlineCache(capacity, policy)
    for content, weight in contents:
        cache.admit(content, weight)
    return cache


def test_the_least_recently_used_make_way():
    cache = cache_with(10, (1, 4), (2, 3), (3, 3))
    cache.touch(1)
    assert cache.admit(4, 5) == [2, 3]
    assert (list(cache), cache.used) == ([1, 4], 9)


def test_a_content_larger_than_the_room_evicts_nothing():
    cache = cache_with(10, (1, 4))
    assert cache.admit(2, 11) == []
    assert list(cache) == [1]


def test_what_a_new_plan_drops_is_evicted_first():
    cache = cache_with(10, (1, 4), (2, 3))
    cache.follow_plan(7, Lru, leaving=[1], demoted={5: 3, 6: 3})
    assert (list(cache), cache.used) == ([5, 2], 6)
    assert cache.admit(7, 2) == [5]


def test_a_plan_that_changes_nothing_leaves_the_policy_what_it_has_learned():
    cache = cache_with(2, (1, 1), (1, 1), (2, 1), policy=Lfu)
    cache.follow_plan(2, Lfu, [], {})
    assert [cache.admit(content, 1) for content in (3, 4)] == [[2], [3]]


def test_by_priority_the_room_goes_to_the_highest_priorities_and_the_last_stays_in_part():
    cache = OnlineCache(10, partial(ByPriority, Priorities(np.array([5.0, 3.5, 0.0]), np.ones(3))))
    for content, weight in [(0, 6), (1, 30), (2, 3)]:
        cache.admit_part(content, weight, False)
    assert cache.weights == {0: 6, 1: 4}
    for _ in range(5):  # five earlier requests lift content 2 above the 4.5 of content 1
        cache.admit_part(2, 3, False)
    assert (cache.weights, cache.used) == ({0: 6, 2: 3, 1: 1}, 10)


@pytest.mark.parametrize(("count_first", "expected"), [(False, 6), (True, 0)])
def test_a_loop_keeps_its_hits_if_a_newcomers_own_request_does_not_count(count_first, expected):
    cache, hits = OnlineCache(3, partial(ByPriority, Priorities(np.zeros(5), np.ones(5)))), 0
    for content in [*range(5), *range(4, -1, -1), *range(5)]:
        hits += content in cache
        cache.admit_part(content, 1, count_first)
    assert hits == expected


@pytest.mark.parametrize(("field", "value"), [("used", 5), ("capacity", 3)])
def test_a_wrong_count_breaks_the_invariants(field, value):
    cache = cache_with(10, (1, 4))
    cache.check_invariants()
    setattr(cache, field, value)
    with pytest.raises(AssertionError):
        cache.check_invariants()
