import numpy as np
import pytest
from msgspec.structs import replace

from core.schemes.adaptive.planned import discounted_savings, place_stations
from core.schemes.common.policy import Job
from tests.core.inputs import network_of


def place(hits, packets, quota, held=None, network=None):
    hits, packets = np.array(hits, float), np.array(packets)
    held = np.tile(packets, (len(hits), 1)) if held is None else np.array(held)
    saving = discounted_savings(network or network_of(len(hits)), 1.0)
    return place_stations(
        hits, np.ones(len(packets)), packets, np.array(quota), saving, held.astype(np.int32), Job()
    )


@pytest.mark.parametrize(("newcomer", "stored"), [(3.9, [[1, 0]]), (4.1, [[0, 1]])])
def test_a_content_moves_in_only_if_it_gains_more_than_its_own_fetch(newcomer, stored):
    assert place([[3, newcomer]], [1, 1], [1], held=[[1, 0]])[0].tolist() == stored


def test_a_content_that_is_held_stays_at_its_station():
    assert place([[900], [1]], [2], [2, 2], held=[[0], [2]])[0].tolist() == [[0], [2]]


def test_a_content_too_large_for_one_station_is_split():
    stored, left = place([[5], [5]], [6], [4, 4])
    assert stored.tolist() == [[4], [4]]
    assert left[0] < 0.05


@pytest.mark.parametrize(("hot", "copies"), [(9, [1, 1]), (30, [2, 0])])
def test_a_second_copy_must_save_more_on_links_than_another_content_would(hot, copies):
    assert place([[hot, 0.5], [hot, 0.5]], [1, 1], [1, 1])[0].sum(axis=0).tolist() == copies


def test_stations_with_no_usable_link_each_keep_their_own_favorite():
    network = replace(network_of(2), link_capacity=np.zeros((2, 2)))
    assert place([[9, 2], [8, 3]], [1, 1], [1, 1], network=network)[0].tolist() == [[1, 0], [1, 0]]


@pytest.mark.parametrize(("link_cost", "stored"), [(0.1, [[1], [0]]), (2.0, [[1], [1]])])
def test_a_second_copy_is_fetched_only_where_it_saves_backhaul(link_cost, stored):
    assert (
        place([[99], [99]], [1], [1, 1], [[1], [0]], network_of(2, link_cost=link_cost))[0].tolist() == stored
    )
