import numpy as np
import pytest

from device_agent.cache import Copy, DeviceCaches
from protocol.caching.handover import handover_stations
from protocol.coding.catalog import Catalog
from protocol.errors import MalformedError
from protocol.messages.lists import Capacities, Holdings, Stays
from protocol.messages.online import OnlinePolicy


@pytest.fixture
def caches():
    return DeviceCaches(Capacities.of([0, 2], [20, 20]), Catalog(np.full(4, 10), 64, 1))


def copy():
    return Copy(memoryview(bytes(10)), bytes(16))


def test_devices_share_identical_bytes_but_hold_only_their_own(caches):
    absent = caches.adopt(Holdings.of([0, 0, 2], [1, 3, 3]), OnlinePolicy())
    assert absent.content.tolist() == [1, 3]
    assert (caches.put(1, copy()), caches.put(3, copy())) == (1, 2)
    assert caches.find(0, 3, True).data is caches.find(2, 3, True).data
    assert caches.find(2, 1, True) is None


def test_device_lacks_a_planned_content_until_it_is_sent_though_its_pool_has_the_bytes(caches):
    caches.adopt(Holdings.of([0], [1]), OnlinePolicy())
    caches.put(1, copy())
    assert caches.adopt(Holdings.of([0, 2], [1, 1]), OnlinePolicy()).holder.tolist() == [2]
    assert caches.find(0, 1, True)
    assert caches.find(2, 1, True) is None


def test_eviction_on_one_device_leaves_the_other_its_copy(caches):
    caches.adopt(Holdings.of(), OnlinePolicy(devices=True))
    for device, content in [(0, 0), (2, 0), (0, 1), (0, 2)]:
        caches.admit(device, content, copy())
    assert caches.find(0, 0, True) is None
    assert caches.find(2, 0, True)
    assert caches.fullest == 1


def test_plan_that_does_not_fit_is_refused(caches):
    with pytest.raises(MalformedError):
        caches.adopt(Holdings.of([0, 0, 0], [0, 1, 2]), OnlinePolicy())


def test_handover_prefers_a_cell_that_the_device_visits():
    stays = Stays.of([4, 4, 5], [3, 2, 3], [9, 1, 9])
    assert handover_stations(stays, 6, usable=[0, 1, 2])[4:].tolist() == [2, 5 % 3]


def test_a_planned_content_that_the_user_gets_before_it_is_sent_is_counted_once(caches):
    caches.adopt(Holdings.of([0], [1]), OnlinePolicy(devices=True))
    caches.admit(0, 1, copy())
    caches.put(1, copy())
    assert caches.fill == 10 / 40


@pytest.mark.parametrize("seed", range(6))
def test_counts_stay_right_in_any_order_of_plans_fills_and_requests(seed):
    rng = np.random.default_rng(seed)
    caches = DeviceCaches(Capacities.of([0, 2], [40, 30]), Catalog(rng.integers(1, 15, 8), 64, 1))
    for step, content in zip(rng.random(200), rng.integers(0, 8, 200).tolist(), strict=True):
        if step < 0.1:
            planned = np.sort([rng.choice(8, 2, replace=False) for _ in range(2)]).ravel()
            online = OnlinePolicy(bool(step < 0.08), device_eviction=str(rng.choice(["lru", "sieve", "arc"])))
            caches.adopt(Holdings.of([0, 0, 2, 2], planned), online)
        elif step < 0.4:
            caches.put(content, copy())
        else:
            caches.admit(0 if step < 0.7 else 2, content, copy())
        caches.check_invariants()


def test_a_wrong_count_breaks_the_invariants(caches):
    caches._used += 1
    with pytest.raises(AssertionError):
        caches.check_invariants()


def test_what_was_evicted_for_a_newcomer_that_stays_out_is_released():
    caches = DeviceCaches(Capacities.of([0], [10]), Catalog(np.array([2, 8, 9]), 64, 1))
    caches.adopt(Holdings.of(), OnlinePolicy(devices=True, device_eviction="gdsf"))
    for content in (0, 1, 2, 2):
        caches.admit(0, content, Copy(b"", b""))
    caches.check_invariants()
    assert (caches.contents, caches.fill) == (1, 0.2)
