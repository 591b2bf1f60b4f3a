import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from core.model.sharing import sharing_matrix
from core.settings import Social
from launch.workloads.people import group_ties
from protocol.messages.lists import CLOSE_FRIEND, NORMAL_FRIEND, Encounters
from tests.launch.workloads.views import peers, rows


@pytest.mark.parametrize("keys", [{}, {"drift": 1}, {"d2d": "contacts"}])
def test_a_longer_run_has_the_same_past_and_starts_with_the_same_requests(build, keys):
    short, long = (build(users=40, requests=count, **keys) for count in (300, 900))
    assert rows(short) == rows(long)[:300]
    assert peers(short) == peers(long)[:300]
    assert short.requests.station.tolist() == long.requests.station[:300].tolist()
    np.testing.assert_equal(short.planner_input.demand.columns(), long.planner_input.demand.columns())
    assert rows(short) != rows(build({"seed": 2}, users=40, requests=300, **keys))


@pytest.mark.parametrize("skew", [0.8, 2.28])
def test_popularity_follows_mzipf_whatever_the_tastes(build, skew):
    workload = build(contents=50, requests=200_000, zipf_skew=skew, taste=0.9, history=0)
    share = np.sort(np.bincount(workload.requests.content, minlength=50))[::-1] / 200_000
    law = (np.arange(1, 51) + 1.5) ** -skew
    np.testing.assert_allclose(share, law / law.sum(), atol=0.003)


def test_sizes_follow_pareto_up_to_the_largest(build):
    size = build(contents=5000, min_size=1000, max_size="1GB", pareto_shape=1.2).planner_input.size
    assert stats.kstest(size, stats.pareto(1.2, scale=1000).cdf).pvalue > 0.01
    assert build(min_size=1000, max_size=2000).planner_input.size.max() == 2000


def test_people_who_meet_most_share_a_taste(build):
    def likeness(taste):
        planner_input = build(users=100, contents=300, history=50_000, taste=taste).planner_input
        counts = np.zeros((100, 300))
        np.add.at(counts, (planner_input.demand.device, planner_input.demand.content), 1)
        alike = np.corrcoef(counts)
        close = planner_input.ties.take(planner_input.ties.kind == CLOSE_FRIEND)
        return alike[close.device, close.other].mean() - alike.mean()

    assert likeness(0.8) > 0.3 > 0.05 > likeness(0)


@pytest.mark.parametrize("users", [10, 200, 3000])
def test_the_chance_of_a_peer_is_plausible_at_any_size_and_the_draws_follow_it(build, users):
    workload = build(users=users, requests=20_000, history=20 * users)
    chance = sharing_matrix(workload.planner_input, Social())[0].sum(axis=0)
    assert 0.25 < chance.mean() < 0.75
    assert len(workload.requests.peers) / 20_000 == pytest.approx(
        chance[workload.requests.user].mean(), abs=0.015
    )


def test_replayed_contacts_agree_with_the_encounters_in_the_lists(build):
    one_round = {"users": 30, "requests": 72_000, "history": 72_000, "request_interval": 6}
    workload = build(d2d="contacts", neighbors=2, **one_round)
    requests, met = workload.requests, workload.planner_input.encounters
    user = np.bincount(requests.user).argmax()
    seen = np.bincount(
        requests.peers[np.repeat(requests.user, np.diff(requests.peer_start)) == user], minlength=30
    )
    listed = np.bincount(met.other, met.seconds * (met.device == user), 30) / (48 * 300)
    np.testing.assert_allclose(seen / (requests.user == user).sum(), listed, atol=0.03)


def test_drift_brings_contents_that_nobody_asked_for_before(build):
    def unseen(drift):
        workload = build(contents=400, history=10_000, requests=10_000, drift=drift)
        return 1 - np.isin(workload.requests.content, workload.planner_input.demand.content).mean()

    assert unseen(0) < 0.01 < 0.08 < unseen(0.4)


def test_learn_is_all_or_nothing(build):
    knowing, cold = build(learn="all", requests=500), build(learn=0, requests=500)
    assert knowing.planner_input.demand.content.tolist() == knowing.requests.content.tolist()
    assert (len(cold.planner_input.demand), len(cold.warmup), rows(cold)) == (0, 0, rows(knowing))


@pytest.mark.parametrize("d2d", ["draw", "contacts"])
@pytest.mark.parametrize("keys", [{"users": 1, "contents": 1, "drift": 1}, {"neighbors": 0}, {"requests": 0}])
def test_the_smallest_worlds_are_whole(build, keys, d2d):
    workload = build({"network.base_stations": 1}, d2d=d2d, **keys)
    assert set(workload.planner_input.stays.device) == set(range(len(workload.users)))
    assert not len(workload.requests.peers)
    assert workload.requests.seconds > 0


def test_ties_fall_into_three_groups_by_time_together():
    ties = group_ties(Encounters.of([0] * 7, range(1, 8), [20, 40, 30, 900, 1500, 40_000, 70_000]))
    kinds = dict(zip(ties.other, ties.kind, strict=True))
    assert kinds == {4: NORMAL_FRIEND, 5: NORMAL_FRIEND, 6: CLOSE_FRIEND, 7: CLOSE_FRIEND}


def test_a_synthetic_workload_and_its_files_do_not_load_polars():
    code = (
        "import sys, launch.results.files, launch.workloads.build as workloads;"
        "workloads.build_workload(workloads.Scenario()); sys.exit('polars' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
