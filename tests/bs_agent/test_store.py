import numpy as np
import pytest

from bs_agent.store import PacketStore
from protocol.coding.catalog import Catalog
from protocol.coding.packets import Bundle
from protocol.errors import MalformedError
from protocol.messages.online import OnlinePolicy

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
    store.spare(0, touch=True)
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
