from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from launch.workloads import intervals
from launch.workloads.intervals import Intervals, Timeline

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
