"""Where contacts are replayed, nothing of the scored part's movement may reach a planner."""

import numpy as np
import pytest

from protocol.messages.lists import NORMAL_FRIEND
from tests.launch.workloads.views import pairs, peers, stays

# The plan is made at time 200. Before it a meets b in cell 1, and after it a meets c in cell 2.
LOG = "time,user,url\n100,a,/x\n150,b,/x\n200,a,/x\n250,a,/x\n300,c,/x\n"
CONTACTS = "a,b,start,end\na,b,100,210\na,c,220,400\n"
CELLS = "user,cell,start,end\na,1,100,210\na,2,210,400\nb,1,100,400\nc,7,220,400\n"
FILES = {"contacts": CONTACTS, "association": CELLS, "d2d": "contacts", "learn": 0.4}


def test_planners_know_only_the_movement_before_the_plan(trace):
    workload = trace(LOG, **FILES)
    known = workload.planner_input
    assert pairs(workload, known.encounters) == {("a", "b"): 100}
    assert pairs(workload, known.ties) == {("a", "b"): NORMAL_FRIEND}
    assert stays(workload) == {("a", 1): 100, ("b", 1): 100, ("c", 2): 1}  # c's cell is assumed
    assert known.observation.contact_seconds == 100
    assert (peers(workload), workload.requests.station.tolist()) == ([["b"], ["c"], ["a"]], [1, 2, 7])


@pytest.mark.parametrize("keys", [{"learn": "all"}, {"d2d": "draw"}])
def test_with_hindsight_or_drawn_peers_they_know_the_whole_file(trace, keys):
    workload = trace(LOG, **FILES | keys)
    assert pairs(workload, workload.planner_input.encounters) == {("a", "b"): 110, ("a", "c"): 180}


def test_contacts_on_another_clock_are_known_as_far_as_the_learning_part_went(trace):
    contacts = "a,b,start,end\nx,y,5000,5130\nx,z,5130,5400\n"
    workload = trace(LOG, contacts=contacts, d2d="contacts", learn=0.4)
    assert pairs(workload, workload.planner_input.encounters) == {("x", "y"): 100}


def test_cells_are_dealt_to_base_stations_by_their_past_alone(trace):
    past = "user,cell,start,end\na,p,100,200\nb,q,100,150\nc,r,100,120\n"
    one, two = (
        stays(trace(LOG, {"network.base_stations": 2}, **FILES | {"association": past + future}))
        for future in ("a,p,200,900\n", "a,q,200,900\n")
    )
    assert one == two


@pytest.mark.parametrize(("keys", "seconds"), [({}, 6000), ({"history": 200}, 600), ({"learn": 0}, 1)])
def test_generated_movement_is_known_for_as_long_as_the_history_lasts(build, keys, seconds):
    known = build(users=20, d2d="contacts", **keys).planner_input
    assert np.bincount(known.stays.device, known.stays.seconds) == pytest.approx([seconds] * 20)
    assert known.encounters.seconds.max(initial=0) <= seconds
