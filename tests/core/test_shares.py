from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from core.shares import deal_packets
from core.state import CoreState, load_state, save_state
from protocol.messages.agents import Shares
from protocol.messages.lists import Holdings
from protocol.messages.plan import Placement, Routes

NEEDED = np.array([1, 4, 7])
PLANS = st.lists(st.tuples(*(st.integers(0, k) for k in NEEDED.tolist())), min_size=4, max_size=4)


def held(shares):
    indices = {(station, content): set() for station in range(4) for content in range(3)}
    for content, station, first, count in zip(*(column.tolist() for column in shares.columns()), strict=True):
        indices[station, content] |= set(range(first, first + count))
    return indices


@given(st.lists(PLANS, min_size=1, max_size=4))
def test_holders_are_disjoint_and_keep_what_they_had(plans):
    shares = Shares.of()
    for stored in map(np.int32, plans):
        before, shares = held(shares), deal_packets(stored, NEEDED, shares)
        after = held(shares)
        for (station, content), indices in after.items():
            had, needed = before[station, content], NEEDED[content]
            assert len(indices) == stored[station, content]
            if len(indices) == needed:
                assert indices == set(range(needed))
            elif len(had) < needed:
                assert had <= indices or indices <= had
        for content, needed in enumerate(NEEDED):
            partial = [after[station, content] for station in range(4) if stored[station, content] < needed]
            assert all(one.isdisjoint(other) for one, other in combinations(partial, 2))


def test_saved_plan_is_recovered_and_a_damaged_file_is_not(tmp_path):
    stored, path = np.int32([[1, 3, 0], [0, 2, 7]]), tmp_path / "core.state"
    placement = Placement(Holdings.of([0], [2]), stored, Routes.of([0], [1], [1], [1]))
    save_state(path, CoreState(3, 0, (), placement, deal_packets(stored, NEEDED, Shares.of()), None, NEEDED))
    state = load_state(path)
    assert (state.plan, state.placement.stored.tolist()) == (3, [[1, 3, 0], [0, 2, 7]])
    assert state.shares.first.tolist() == [0, 0, 3, 0]
    path.write_bytes(path.read_bytes()[:-5])
    assert load_state(path) is None
