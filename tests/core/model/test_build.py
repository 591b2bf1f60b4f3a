import numpy as np
import pytest
from msgspec.structs import replace

from core.model.build import build_model
from core.model.demand import request_counts
from core.model.sharing import content_factor, sharing_matrix
from core.settings import PlanSettings, Social
from protocol.messages.lists import REMEMBERED_REQUESTS, Demand
from tests.core.inputs import input_of, network_of, random_input, shuffled


def model_of(planner_input, raw=True, down=frozenset()):
    return build_model(planner_input, network_of(len(planner_input.station_slots)), PlanSettings(), raw, down)


def both_ways(*rows):
    return [row for a, b, value in rows for row in ((a, b, value), (b, a, value))]


def test_rates_are_counts_over_the_time_observed():
    planner_input = input_of(2, [5, 5], [1], [(0, 1, -3, 1), (0, 1, -2, 1), (1, 0, 7, 1)])
    assert model_of(replace(planner_input, now=100.0)).rate.toarray().tolist() == [[0, 0.01], [0.005, 0]]


@pytest.mark.parametrize("served", [REMEMBERED_REQUESTS, 5 * REMEMBERED_REQUESTS])
def test_a_steady_rate_stays_the_same_when_the_lists_forget_early_requests(served):
    time = np.append(np.arange(-100, 0), np.arange(served - REMEMBERED_REQUESTS, served))  # one a second
    demand = Demand.of(0 * time, 0 * time, time, np.ones(len(time)))
    planner_input = replace(input_of(1, [5], [1]), demand=demand, now=float(served), request=served)
    assert model_of(planner_input).rate.sum() == 1


def test_sharing_follows_a_worked_example():
    demand = [(0, 0, -1, 3), (0, 1, -1, 4), (1, 0, -1, 1), (2, 2, -1, 1)]
    met = both_ways((0, 1, 150), (0, 1, 50), (0, 2, 100), (1, 2, 400), (2, 3, 10))
    planner_input = input_of(4, [1, 1, 1], [1], demand, met, both_ways((0, 1, 1), (0, 2, 2)))
    sharing, notes = sharing_matrix(planner_input, Social(omega=0.25, alpha=(0.8, 0.4, 0.2)))
    expected = np.zeros((4, 4))
    expected[0, 1] = 0.2 * (0.25 * 0.6 + 0.75 * 0.8)
    expected[0, 2] = 0.1 * 0.75 * 0.4
    expected[1, 2] = 0.4 * 0.75 * 0.2
    expected[2, 3] = 0.01 * 0.75 * 0.2
    assert sharing.toarray() == pytest.approx(expected + expected.T)
    assert notes == ()


def test_a_requester_whose_sharing_passes_one_is_scaled_down_with_a_note():
    planner_input = input_of(
        3, [1], [1], encounters=[(0, 1, 0.9), (0, 2, 0.6), (1, 0, 0.3), (2, 2, 1)], given=True
    )
    model = model_of(planner_input)
    assert model.sharing.toarray() == pytest.approx(np.array([[0, 0.3, 0], [0.6, 0, 0], [0.4, 0, 0]]))
    assert "1 of 3 users" in model.notes[0]


@pytest.mark.parametrize("pairs", [0, 5, 3000])
def test_the_content_factor_is_the_cosine_for_few_pairs_and_for_many(pairs):
    counts = request_counts(random_input(1))
    user, other = np.random.default_rng(0).integers(0, 30, (2, pairs))
    unit = counts.toarray() / np.linalg.norm(counts.toarray(), axis=1, keepdims=True)
    assert content_factor(counts, user, other) == pytest.approx((unit @ unit.T)[user, other])


def test_association_is_the_share_of_time_in_each_cell():
    planner_input = input_of(2, [1], [1, 1], stays=[(0, 0, 10), (0, 1, 20), (0, 1, 10), (1, 0, 0)])
    assert model_of(planner_input).association.tolist() == [[0.25, 0.75], [0, 1]]


def test_a_station_that_is_down_has_no_slots_links_or_users():
    stays = [(0, 0, 5), (0, 1, 2), (0, 2, 3), (1, 0, 1), (2, 0, 1), (3, 1, 1)]
    model = model_of(input_of(4, [1], [7, 8, 9], stays=stays), down=frozenset({0}))
    assert model.association == pytest.approx(np.array([[0, 0.2, 0.8], [0, 0, 1], [0, 1, 0], [0, 1, 0]]))
    assert model.station_slots.tolist() == [0, 8, 9]
    assert [model.network.neighbors(station) for station in range(3)] == [[], [2], [1]]


def test_given_rates_are_used_as_they_are():
    planner_input = input_of(2, [5, 5], [1], [(0, 1, -1, 0.3), (1, 0, -1, 0.7), (1, 1, 0, 1)], given=True)
    assert model_of(replace(planner_input, now=9.0), raw=False).rate.toarray().tolist() == [
        [0, 0.3],
        [0.7, 0],
    ]


@pytest.mark.parametrize("raw", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_the_rows_changes_no_bit(seed, raw):
    planner_input = random_input(seed)
    one, other = model_of(planner_input, raw), model_of(shuffled(planner_input), raw)
    assert np.array_equal(one.association, other.association)
    for name in ("rate", "sharing"):
        for part in ("data", "indices", "indptr"):
            assert np.array_equal(getattr(getattr(one, name), part), getattr(getattr(other, name), part))


@pytest.mark.parametrize("raw", [True, False])
def test_no_demand_gives_an_empty_model(raw):
    model = model_of(input_of(2, [5], [1], encounters=both_ways((0, 1, 100))), raw)
    assert model.rate.shape == (2, 1)
    assert model.rate.nnz == 0
