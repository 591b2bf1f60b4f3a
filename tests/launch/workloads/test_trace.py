from collections import Counter

import numpy as np
import pytest

from launch.scenario.load import load_scenario
from launch.workloads.build import build_workload
from protocol.errors import InputError
from tests.launch.workloads.views import noted, peers, rows


def log_of(*requests):
    return "time,user,url,size\n" + "".join(f"{time},{user},{url},100\n" for time, user, url in requests)


LOG = log_of((40, "bob", "/e"), (10, "ann", "/a"), (20, "bob", "/c"), (20, "ann", "/b"), (30, "ann", "/d"))


def test_the_earlier_rows_teach_and_the_later_ones_are_replayed(trace):
    workload = trace(LOG, learn=0.6)
    demand = workload.planner_input.demand
    assert [workload.contents[content] for content in demand.content] == ["/a", "/c", "/b"]
    assert (demand.time.tolist(), workload.planner_input.observation.request_seconds) == ([-20, -10, -10], 20)
    assert [row[:3] for row in rows(workload, workload.warmup)] == [
        *[(-20, "ann", "/a"), (-10, "bob", "/c"), (-10, "ann", "/b")]
    ]
    assert rows(workload) == [(0, "ann", "/d", 100), (10, "bob", "/e", 100)]


def test_learn_0_starts_cold_and_all_learns_from_what_is_replayed(trace):
    cold, knowing = trace(LOG, learn=0), trace(LOG, learn="all")
    assert (len(cold.planner_input.demand), len(cold.warmup), len(cold.requests)) == (0, 0, 5)
    assert rows(knowing) == rows(cold)
    assert knowing.planner_input.demand.content.tolist() == knowing.requests.content.tolist()
    assert knowing.planner_input.demand.time.max() < 0
    capped = trace(LOG, learn="all", requests=2)
    assert [capped.contents[content] for content in capped.planner_input.demand.content] == ["/a", "/c"]


def test_requests_caps_the_replay_but_not_the_library(trace):
    workload = trace(LOG, learn=0.4, requests=1)
    assert (rows(workload), len(workload.contents)) == ([(0, "ann", "/b", 100)], 5)


def test_the_order_and_the_users_of_the_future_leave_the_lists_alone(trace):
    past = [(time, f"u{time % 7}", f"/{time % 5}") for time in range(20)]
    future = [(f"u{time}", f"/{time}") for time in range(20)]
    other = [(f"a{user}", url) for user, url in reversed(future)]
    one, two = (
        trace(
            log_of(*past, *((20 + at, *row) for at, row in enumerate(later))),
            learn=0.5,
            devices=4,
            neighbors=1,
        ).planner_input
        for later in (future, other)
    )
    for table in ("demand", "encounters", "ties", "stays"):
        np.testing.assert_equal(getattr(one, table).columns(), getattr(two, table).columns())


def test_strangers_are_dealt_evenly_by_the_seed_and_the_report_says_so(trace):
    log = log_of(*((time, f"client{time % 12}", "/a") for time in range(24)))
    one, two = (trace(log, {"seed": seed}, contacts="20 1 2\n40 3 4\n") for seed in (1, 2))
    users = one.requests.user.tolist()
    assert users[:12] == users[12:] != two.requests.user.tolist()[:12]
    assert Counter(users) == {0: 6, 1: 6, 2: 6, 3: 6}
    assert noted(one, "different people")
    assert (one.input["devices"], one.input["generated"]) == (4, ["ties", "association"])


def test_people_of_both_files_keep_their_ids_and_their_clock(trace):
    log = log_of(*((time, user, "/a") for time, user in [(105, "b"), (112, "b"), (115, "a"), (120, "c")]))
    contacts = "a,b,start,end\nb,c,100,120\nd,b,110,130\n"
    cells = "b,1,100,110\nb,2,110,130\na,3,100,130\nc,4,100,130\nd,5,100,130\n"
    workload = trace(log, contacts=contacts, association=cells, d2d="contacts")
    assert [row[1] for row in rows(workload)] == ["b", "b", "a", "c"]
    assert peers(workload) == [["c"], ["d", "c"], [], []]
    assert workload.requests.station.tolist() == [1, 2, 3, 4]
    assert not noted(workload, "different people")
    assert not noted(workload, "covers only")


def test_a_note_says_when_replayed_contacts_end_before_the_log(trace):
    log = log_of(*((time, user, "/a") for time, user in [(100, "a"), (200, "b"), (300, "a"), (400, "b")]))
    workload = trace(log, contacts="a,b,start,end\na,b,100,250\n", d2d="contacts", learn=0.25)
    assert noted(workload, "contacts covers only 25%")


def test_contacts_on_another_clock_start_with_the_log_and_repeat(trace):
    log = log_of(*((9000 + time, "x", "/a") for time in (0, 15, 35, 45)))
    workload = trace(log, contacts="a,b,start,end\nx,y,100,110\ny,z,120,130\n", d2d="contacts", learn=0.25)
    assert peers(workload) == [[], ["y"], []]
    assert workload.warmup.peers.tolist() == [workload.users.index("y")]


def test_a_content_of_too_many_packets_is_refused_with_a_size_that_would_do(trace):
    log = f"url,size\n/big,{2**31 + 1}\n"
    with pytest.raises(InputError, match=r"'/big'.*packet_size = \"65KiB\""):
        trace(log)
    assert trace(log, {"network.packet_size": "65KiB"}).planner_input.size.tolist() == [2**31 + 1]


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("nasa", {"rows": 30_969, "counted": 27_824, "contents": 1731, "contacts": 78_249, "devices": 217}),
        (
            "edgar",
            {"rows": 174_856, "counted": 113_080, "contents": 83_265, "contacts": 188_508, "devices": 327},
        ),
    ],
)
def test_real_traces_give_their_published_counts(shared, name, published):
    """`counted` and `contents` are awk's, over the GETs with status 200 or 206 and a size."""
    workload = build_workload(load_scenario(shared / "scenarios" / f"{name}.toml"))
    assert {key: workload.input[key] for key in published} == published
    if name == "edgar":
        assert np.bincount(workload.planner_input.ties.kind).tolist() == [0, 2 * 262, 2 * 144]
