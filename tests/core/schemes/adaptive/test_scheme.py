import numpy as np
import pytest
from msgspec.structs import replace

from core.planning import make_plan
from core.schemes.adaptive import planned
from core.settings import PlanSettings
from protocol.messages.online import PolicyChoice
from tests.core.inputs import log_input, network_of

ADAPTIVE = PlanSettings(scheme="adaptive")
TIME = np.arange(3000)
STEADY = np.random.default_rng(0).zipf(1.1, 3000) % 300
SHORT_LIVED = TIME // 8 + np.random.default_rng(0).integers(0, 20, 3000)


def lists_of(content, slots=20):
    return log_input(20, content.max() + 1, TIME[: len(content)] % 20, content, slots, capacity=0)


def place(content, previous=None, settings=ADAPTIVE, slots=20):
    return make_plan(lists_of(content, slots), network_of(3), settings, previous).placement


def due_for_a_backtest(placement):
    choice = PolicyChoice(placement.online.choice.policy, plans=99)
    return replace(placement, online=replace(placement.online, choice=choice))


def test_steady_popularity_gets_one_copy_of_the_most_requested_contents():
    placement, counts = place(STEADY), np.bincount(STEADY)
    assert placement.online.choice.policy == "by-count"
    copies = placement.stored.sum(axis=0)
    assert (copies.max(), copies.sum()) == (1, 60)
    assert counts @ copies >= 0.99 * np.sort(counts)[-60:].sum()


def test_short_lived_contents_get_a_policy_that_goes_by_recency():
    assert place(SHORT_LIVED).online.choice.policy in ("lru", "fifo", "arc", "by-forecast")


def test_a_later_plan_stores_nothing_and_so_refills_nothing():
    first = place(STEADY[:2000])
    later = place(STEADY, first)
    assert not later.stored.any()
    assert later.online.striping.same_as(first.online.striping)
    assert np.rint(later.online.priorities.start).tolist() == np.bincount(STEADY).tolist()


@pytest.mark.parametrize("now", [50.0, 0.0])  # a log's clock may be too coarse to have moved
def test_a_station_that_stays_away_does_not_keep_the_others_from_adapting(now):
    first, lists = place(STEADY[:2000]), replace(lists_of(STEADY), now=now, request=1000)
    later = make_plan(lists, network_of(3), ADAPTIVE, first, down=frozenset({1})).placement
    assert later.online.priorities is not None
    assert later.online.striping.same_as(first.online.striping)


def test_a_run_changes_its_policy_for_a_lasting_change_but_not_for_one_phase():
    first = due_for_a_backtest(place(STEADY))
    one_phase = np.concatenate([STEADY[:2500], 300 + TIME[:250] % 25, STEADY[2750:]])
    lasting = np.concatenate([STEADY[:1000], 300 + SHORT_LIVED[:2000]])
    first = replace(first, online=replace(first.online, striping=replace(first.online.striping, ranks=None)))
    assert place(one_phase, first).online.choice.policy == "by-count"
    assert place(one_phase).online.choice.policy != "by-count"  # a first plan has nothing to lose
    assert place(lasting, first).online.choice.policy != "by-count"


def test_a_content_larger_than_all_stations_together_is_kept_in_part_at_each():
    lists = lists_of(TIME[:200] % 2 * (TIME[:200] % 20))
    lists = replace(lists, size=np.array([1000, *lists.size[1:]]))
    assert make_plan(lists, network_of(3), ADAPTIVE).placement.stored[:, 0].tolist() == [20, 20, 20]


def test_what_a_job_read_twice_is_kept_for_its_next_run():
    """The job writes blocks 0 to 599, and reads them back amid a scan."""
    blocks, scan = np.arange(600), np.arange(600, 1800)
    time = np.concatenate([np.linspace(0, 0.4, 600), np.linspace(0.35, 0.75, 600), np.linspace(0.3, 1, 1200)])
    placement = place(np.concatenate([blocks, blocks, scan])[np.argsort(time)], slots=100)
    assert placement.stored[:, :600].sum() == 300


@pytest.mark.parametrize(
    ("slots", "capacity", "arrangement"),
    [
        (20, np.inf, "striped"),
        (20, 1.0, "unique"),
        (20, 0.0, "unique"),
        (90, np.inf, "unique"),
        (300, np.inf, "always"),
    ],
)
def test_stations_follow_plans_where_links_are_scarce_or_room_is_ample(slots, capacity, arrangement):
    network = replace(network_of(3), link_capacity=np.where(np.eye(3), np.inf, capacity))
    assert make_plan(lists_of(STEADY, slots), network, ADAPTIVE).placement.online.stations == arrangement


def test_without_time_there_is_no_backtest():
    settings = PlanSettings(scheme="adaptive", planner={"time_budget": 0})
    plan = make_plan(lists_of(SHORT_LIVED), network_of(3), settings)
    assert (plan.stats.cut_short, plan.placement.online.choice.policy) == (True, "by-count")


def test_the_greedy_plan_stops_when_time_is_up_and_is_otherwise_the_same_in_any_steps(monkeypatch):
    whole = place(STEADY, slots=200).stored
    monkeypatch.setattr(planned, "_WORK_AT_ONCE", 9)
    assert np.array_equal(place(STEADY, slots=200).stored, whole)
    hurried = place(STEADY, settings=PlanSettings(scheme="adaptive", planner={"time_budget": 0}), slots=200)
    assert 0 < hurried.stored.sum() < whole.sum() / 2
