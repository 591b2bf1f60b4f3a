from collections import Counter

import numpy as np
import pytest

from protocol.caching.stripes import StripeLayout, content_of
from protocol.messages.online import Striping


def layout_of(slots, ranks=None):
    return StripeLayout(Striping(tuple(slots), ranks))


@pytest.mark.parametrize("slots", [[100], [64] * 10, [500, 0, 30, 1000], [1, 1, 1]])
def test_stripes_hold_each_packet_once(slots):
    layout = layout_of(slots)
    for content, packets in enumerate(np.random.default_rng(0).integers(1, 300, 100).tolist()):
        stripes = layout.stripes(content, packets)
        assert [n for s in stripes for n in range(s.first, s.first + s.length)] == list(range(packets))
        assert all(s.length and slots[s.home] and content_of(s.key) == content for s in stripes)
        assert len({stripe.key for stripe in stripes}) == len(stripes)


def test_a_large_content_has_a_stripe_at_every_station_and_a_small_one_stays_whole():
    layout = layout_of([320] * 10)
    assert [(s.home, s.length) for s in layout.stripes(7, 1000)] == [(home, 100) for home in range(10)]
    assert len(layout.stripes(7, 10)) == 1


def test_a_station_is_home_to_a_share_that_follows_its_slots():
    layout = layout_of([100, 300, 0, 600])
    homes = Counter(layout.stripes(content, 1)[0].home for content in range(1000))
    assert [homes[station] for station in range(4)] == pytest.approx([100, 300, 0, 600], abs=5)


def test_stations_agree_on_a_stand_in_for_a_home_that_is_down_and_share_the_load():
    layout, up = layout_of([100] * 4), {0, 1, 2}
    stripes = [layout.stripes(content, 1)[0] for content in range(1200)]
    homes = [[layout.home_within(stripe, up - {station}, station) for stripe in stripes] for station in up]
    assert homes[0] == homes[1] == homes[2]
    assert all(
        home == stripe.home for home, stripe in zip(homes[0], stripes, strict=True) if stripe.home in up
    )
    assert [homes[0].count(station) for station in range(4)] == pytest.approx([400, 400, 400, 0], abs=30)


def test_stations_without_room_have_no_stripes():
    assert layout_of([0, 0]).stripes(1, 5) == []


def test_the_best_ranks_are_spread_evenly_whatever_their_numbers():
    ranks = np.random.default_rng(0).permutation(1000).astype(np.int32)
    layout = layout_of([5] * 10, ranks)
    homes = Counter(layout.stripes(content, 1)[0].home for content in np.flatnonzero(ranks < 50).tolist())
    assert [homes[station] for station in range(10)] == pytest.approx([5] * 10, abs=1)
