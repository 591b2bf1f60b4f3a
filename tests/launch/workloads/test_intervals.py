from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from launch.workloads import intervals
from launch.workloads.intervals import Intervals, PeersInRange, Timeline

ROWS = st.lists(
    st.tuples(st.integers(0, 2), st.integers(0, 4), st.integers(0, 20), st.integers(1, 9)).map(
        lambda row: (*row[:3], row[2] + row[3])
    ),
    min_size=1,
    max_size=25,
)


@given(ROWS)
def test_merging_counts_each_second_once(rows):
    seconds = {(a, b, second) for a, b, start, end in rows for second in range(start, end)}
    totals = zip(*Intervals.of(*zip(*rows, strict=True)).merged().totals(), strict=True)
    assert {(a, b): total for a, b, total in totals} == Counter(second[:2] for second in seconds)


@given(ROWS, st.lists(st.tuples(st.integers(0, 2), st.integers(-40, 70)), min_size=1), st.integers(1, 3))
def test_those_in_range_are_found_as_by_a_plain_search(rows, asked, most):
    timeline = Timeline(Intervals.of(*zip(*rows, strict=True)), start=0, seconds=30, offset=4)
    user, time = np.array(asked).T
    count, others = timeline.at(user.astype(np.int32), time.astype(float), most)
    latest_first = sorted(rows, key=lambda row: (-row[2], row[1]))
    expected = [
        [b for a, b, start, end in latest_first if a == who and start <= (when + 4) % 30 < end][:most]
        for who, when in asked
    ]
    assert [part.tolist() for part in np.split(others, np.cumsum(count)[:-1])] == expected


def test_the_limit_on_peers_holds_across_batches(monkeypatch):
    monkeypatch.setattr(intervals, "_INTERVALS_AT_ONCE", 2)
    timeline = Timeline(Intervals.of([0] * 5, range(5), range(5), [9] * 5), start=0, seconds=9)
    assert timeline.at(np.zeros(1, np.int32), np.array([8.0]), 3)[1].tolist() == [4, 3, 2]


@given(st.sets(st.tuples(st.integers(0, 1), st.integers(2, 3), st.integers(0, 3)), min_size=1), st.booleans())
def test_a_contact_lasts_until_the_first_second_apart(together, repeats):
    rows = [(a, b, 10 + second, 11 + second) for a, b, second in together]
    contacts = Timeline(Intervals.of(*zip(*rows, strict=True)), 10, 4, offset=10, repeats=repeats)

    def seconds_left(user, peer, time):
        for second in range(time, time + 5):
            if (min(user, peer), max(user, peer), second % 4 if repeats else second) not in together:
                return second - time - 0.25
        return np.inf

    user, time = np.indices((4, 9), np.int32).reshape(2, -1)
    count, peers, left = PeersInRange(contacts).at(user, time + 0.25, 16)
    assert count.sum() >= 2 * len(together)
    assert left.tolist() == list(map(seconds_left, np.repeat(user, count), peers, np.repeat(time, count)))


def test_a_contact_from_positions_lasts_until_one_moves_away(trace):
    moves = [("a", time, 0) for time in range(0, 70, 10)]
    moves += [("b", time, 5 if time < 40 else 500) for time in range(0, 70, 10)]
    positions = "user,time,x,y\n" + "".join(f"{user},{time},{x},0\n" for user, time, x in moves)
    log = "time,user,content\n3,a,c\n25,b,c\n45,a,c\n"
    requests = trace(log, positions=positions, d2d="contacts").requests
    assert (requests.peers.tolist(), requests.contact_left.tolist()) == ([1, 0], [37, 15])


def test_a_generated_contact_outlasts_a_move_that_keeps_both_together(build):
    """The two ask every second, so the requests show when they are in range."""
    keys = {"users": 2, "requests": 2000, "history": 0, "request_interval": 2, "stay": 10}
    requests = build(**keys, d2d="contacts").requests
    in_range = np.diff(requests.peer_start) > 0
    apart = requests.time[~in_range]
    times = requests.time[in_range & (requests.time < apart[-1])]
    expected = apart[np.searchsorted(apart, times)] - times
    assert expected.max() > keys["stay"]
    assert requests.contact_left[: len(times)].tolist() == expected.tolist()
