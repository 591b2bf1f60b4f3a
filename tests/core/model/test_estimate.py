import numpy as np
import pytest

from core.model.build import build_model
from core.model.estimate import Estimate
from core.settings import PlanSettings
from tests.core.inputs import log_input, network_of, random_input, shuffled

USERS, CONTENTS = 60, 300
ZIPF = 1 / np.arange(2, CONTENTS + 2) / (1 / np.arange(2, CONTENTS + 2)).sum()


def rates(planner_input, raw=False, **learning):
    model = build_model(planner_input, network_of(3), PlanSettings(learning=learning), raw)
    return model.rate.toarray() / model.rate.sum()


def error(estimate, truth):
    return np.abs(estimate - truth).sum()


def drawn(truth, count, seed=0):
    return np.divmod(np.random.default_rng(seed).choice(truth.size, count, p=truth.ravel()), CONTENTS)


@pytest.mark.parametrize("tastes", [1, 3])
def test_shrunk_preferences_are_much_nearer_the_truth_than_counts(tastes):
    truth = np.array([np.roll(ZIPF, user * tastes // USERS * 100) for user in range(USERS)]) / USERS
    planner_input = log_input(USERS, CONTENTS, *drawn(truth, 6000))
    assert error(rates(planner_input)[:USERS], truth) < 0.55 * error(rates(planner_input, raw=True), truth)


def test_users_with_tastes_of_their_own_keep_them():
    user = np.random.default_rng(0).integers(0, USERS, 3000)
    estimate = rates(log_input(USERS, CONTENTS, user, user))
    assert np.trace(estimate[:USERS]) > 0.95


def test_where_nobody_asks_twice_nobody_is_expected_to():
    rng = np.random.default_rng(0)
    pairs = [(user, f) for user in range(USERS) for f in rng.choice(CONTENTS, 40, replace=False, p=ZIPF)]
    user, content = rng.permutation(pairs).T
    assert rates(log_input(USERS, CONTENTS, user, content))[user, content].sum() < 0.02


def test_recent_requests_count_more_only_where_popularity_moves():
    rng = np.random.default_rng(0)
    user, rank = rng.integers(0, USERS, 6000), rng.choice(20, 6000)
    moving = rates(log_input(USERS, CONTENTS, user, rank + np.arange(6000) // 60)).sum(axis=0)
    assert moving[80:120].sum() > 2 * np.mean(rank + np.arange(6000) // 60 >= 80) - 0.05
    steady = rates(log_input(USERS, CONTENTS, user, rank)).sum(axis=0)
    assert steady[:20] == pytest.approx(np.bincount(rank) / 6000, rel=0.1)


def test_the_share_of_requests_for_new_contents_is_foreseen():
    rng = np.random.default_rng(0)
    content = np.where(rng.random(4000) < 0.3, 10 + np.arange(4000), rng.integers(0, 10, 4000))
    popularity = Estimate.of(
        log_input(USERS, 4010, rng.integers(0, USERS, 4000), content), 250, 4, 1
    ).current.popularity
    assert popularity.sum() == pytest.approx(0.7, abs=0.03)
    assert popularity[10:].sum() < 0.005


def test_a_content_that_nobody_asked_for_gets_no_demand():
    user, content = drawn(np.tile(ZIPF, (USERS, 1)) / USERS, 500)
    assert set(np.flatnonzero(rates(log_input(USERS, CONTENTS, user, content)).sum(axis=0))) == set(content)


def test_the_estimate_keeps_the_total_rate_and_gives_its_added_users_no_cache():
    planner_input = random_input(0)
    model = build_model(planner_input, network_of(3), PlanSettings(), raw=False)
    assert model.rate.sum() == pytest.approx(1500 / 100)
    assert model.rate.shape[0] == len(model.association) == model.sharing.shape[0] == 33
    assert model.device_capacity[30:].tolist() == [0, 0, 0]


def test_shrinking_can_be_turned_off():
    planner_input = random_input(0)
    assert np.array_equal(rates(planner_input, shrink=False), rates(planner_input, raw=True))


def test_requests_of_one_instant_give_the_same_estimate_in_any_order():
    planner_input = random_input(0)
    planner_input.demand.time[:] = planner_input.demand.time // 25
    assert np.array_equal(rates(planner_input), rates(shuffled(planner_input)))


@pytest.mark.parametrize("content", [[0] * 8, list(range(9)), [0] * 30 + list(range(30)), [0, 1, 2]])
def test_very_short_logs_give_rates(content):
    estimate = rates(log_input(2, 40, np.zeros(len(content), int), content))
    assert (estimate >= 0).all()
    assert estimate.sum() == pytest.approx(1)
