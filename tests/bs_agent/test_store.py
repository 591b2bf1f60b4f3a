import numpy as np
import pytest
from msgspec.structs import replace

from bs_agent.store import PacketStore
from protocol.coding.catalog import Catalog
from protocol.coding.packets import Bundle
from protocol.errors import MalformedError
from protocol.messages.online import OnlinePolicy, Priorities, Striping

ONLINE = OnlinePolicy(stations="always")
WHOLE = Bundle(0b111, b"aabbcc", bytes(16))


@pytest.fixture
def store():
    return PacketStore(7, Catalog(np.full(4, 6), packet_size=2, payload_scale=1))


def held(store):
    return dict(zip(*(column.tolist() for column in store.stock().columns()), strict=True))


def test_plan_that_does_not_fit_is_refused(store):
    with pytest.raises(MalformedError):
        store.adopt({0: 0b111, 1: 0b111, 2: 0b11}, ONLINE)


def test_spare_room_evicts_the_least_recently_used(store):
    store.adopt({}, ONLINE)
    store.admit(0, WHOLE, True)
    store.admit(1, WHOLE, True)
    store.whole_online(0, touch=True)
    store.admit(2, WHOLE, True)
    assert held(store) == {0: 3, 2: 3}


def test_new_plan_keeps_what_it_can_and_makes_room_first(store):
    store.adopt({0: 0b111}, ONLINE)
    store.put(0, WHOLE)
    store.admit(1, WHOLE, True)
    gaps = store.adopt({1: 0b110, 2: 0b111}, ONLINE)
    assert [gap.content for gap in gaps] == [2]
    assert store.planned(1).data == b"bbcc"
    assert held(store) == {1: 2}


@pytest.mark.parametrize("wanted", [0b111, 0b011])
def test_a_planned_content_that_passes_through_before_it_is_filled_is_counted_once(store, wanted):
    store.adopt({0: wanted}, ONLINE)
    store.admit(0, WHOLE, True)
    store.put(0, WHOLE.pick(wanted))
    assert store.used == wanted.bit_count()
    store.adopt({}, ONLINE)
    assert store.used == sum(held(store).values())


def test_unique_stations_keep_only_what_no_peer_had(store):
    store.adopt({}, OnlinePolicy(stations="unique"))
    store.admit(0, WHOLE, from_origin=True)
    store.admit(1, WHOLE, from_origin=False)
    assert held(store) == {0: 3}


def test_a_stripe_whose_packets_never_came_is_asked_for_again(store):
    store.adopt({}, OnlinePolicy(stations="striped", striping=Striping((7, 7))))
    assert [store.offer_stripe(0, number) for number in (1, 1, 2)] == [0b110, 0b110, 0]
    assert store.online_packets(0, 0b111, touch=True) is None
    store.put_stripe(0, 1, WHOLE)
    assert store.online_packets(0, 0b111, touch=True).data == b"bbcc"
    assert (store.offer_stripe(0, 1), store.used) == (0, 2)


@pytest.mark.parametrize("seed", range(10))
def test_counts_and_bytes_stay_right_in_any_order_of_plans_fills_and_requests(seed):
    rng = np.random.default_rng(seed)
    store, gaps = PacketStore(9, Catalog(np.full(8, 6), packet_size=2, payload_scale=1)), []
    wholes = [Bundle(0b111, rng.bytes(6), bytes(16)) for _ in range(8)]
    striped = OnlinePolicy(stations="striped", striping=Striping((9, 9)))
    ranked = replace(striped, priorities=Priorities(rng.random(8), rng.random(8)))
    rules = [OnlinePolicy(), ONLINE, replace(ONLINE, station_eviction="arc"), striped, ranked]
    for step, content in zip(rng.random(400), rng.integers(0, 8, 400).tolist(), strict=True):
        if step < 0.08:
            wanted = {c: int(rng.choice([0b111, 0b011, 0b100])) for c in rng.choice(8, content % 3).tolist()}
            gaps = store.adopt(wanted, rules[rng.integers(len(rules))])
        elif step < 0.3 and gaps:
            gap = gaps.pop()
            store.put(gap.content, wholes[gap.content].pick(gap.wanted))
        elif store.layout:
            for stripe in store.layout.stripes(content, 3):
                bundle = store.online_packets(content, stripe.packets, touch=True)
                lacking = store.offer_stripe(content, stripe.number)
                assert bundle is None or bundle == wholes[content].pick(bundle.packets & stripe.packets)
                if step < 0.9:
                    store.put_stripe(content, stripe.number, wholes[content].pick(lacking))
        else:
            assert store.whole_online(content, touch=True) in (None, wholes[content])
            store.admit(content, wholes[content], True)
        store.check_invariants()


def test_a_content_that_is_counted_but_not_held_breaks_the_invariants(store):
    store.adopt({}, ONLINE)
    store.admit(0, WHOLE, True)
    store._online.clear()
    with pytest.raises(AssertionError):
        store.check_invariants()
