from datetime import timedelta
from io import BytesIO

import polars as pl
import pytest

from protocol.errors import InputError
from protocol.messages.lists import CLOSE_FRIEND, NORMAL_FRIEND
from tests.launch.workloads.views import noted, pairs, skipped, stays

# 1 and 2 are together from 1000 to 1060, and 2 and 3 from 1080 to 1100.
TRACES = {
    "sociopatterns": ("1020 1 2\n1040 2 1\n1040 1 2\n1060 1 2\n1100 2 3\n", {}),
    "with classes": (
        "1020\t1\t2\t2BIO\tMP\n1040\t1\t2\t2BIO\tMP\n1060\t1\t2\tMP\tMP\n1100\t3\t2\tMP\tMP\n",
        {},
    ),
    "with numbers": ("1020 1 2 7 9\n1040 1 2 7 9\n1060 1 2 7 9\n1100 2 3 9 9\n", {}),
    "decimal commas": ("1 2 1000,5 1060,5\n2 3 1080,5 1100,5\n", {}),
    "b is no unit": ("user_b,start_ms,end_ms,user_a\n1,1000000,1060000,2\n2,1080000,1100000,3\n", {}),
    "from and to": ("from,to,id1,id2\n1000,1060,1,2\n1080,1100,2,3\n", {}),
    "with a header": ("i,j,t\n1,2,1020\n1,2,1040\n1,2,1060\n2,3,1100\n", {}),
    "the one": (
        "1000.0 CONN 1 2 up\n1010 CONN 2 1 up\n1020 C M1 1 2 9\n1060 CONN 1 2 down\n1070 CONN 1 2 down\n"
        "1080 CONN 2 3 up\n1100 CONN 1 3 down\n",
        {},
    ),
    "ends": ("1 2 1000 1040 x\n2 1 1020 1060 x\n1 2 1030 1035 x\n3 3 1000 1050 x\n2 3 1080 1100 x\n", {}),
    "durations": ("1 2 1000 40\n2 1 1020 40\n1 3 1050 0\n2 3 1080 20\n", {}),
    "milliseconds": ("1 2 1000000 60000\n2 3 1080000 20000\n", {"contact_time_unit": "ms"}),
    "unix milliseconds": ("a;b;start;duration\n1;2;1700000000000;60000\n2;3;1700000080000;20000\n", {}),
    "dates": (
        "Node 1,Node 2,Start,End\n1.0,2,2024-01-01 00:00,2024-01-01 00:01\n"
        "2,3,2024-01-01 00:01:20,2024-01-01 00:01:40\n",
        {},
    ),
    "durations in ms": ("a,b,start,duration_ms\n1,2,1000,60000\n2,3,1080,20000\n", {}),
    "starts in ms": ("a,b,start,seconds\n1,2,1700000000000,60\n2,3,1700000080000,20\n", {}),
    "one unit for both": ("a,b,start (ms),end\n1,2,1000000,1060000\n2,3,1080000,1100000\n", {}),
    "dates and ms": (
        "a,b,start,duration\n1,2,2024-01-01 00:00:00,60000\n2,3,2024-01-01 00:01:20,20000\n",
        {"contact_time_unit": "ms"},
    ),
    "durations as on a clock": ("a,b,start_ms,duration\n1,2,1000000,0:01:00\n2,3,1080000,0:00:20\n", {}),
    "a spreadsheet's days": ("a,b,start,duration\n1,2,45292.416666667,60\n2,3,45292.417592593,20\n", {}),
    "one date": ("a,b,date,start,end\n1,2,2024-01-01,23:59:30,0:00:30\n2,3,2024-01-02,0:00:50,0:01:10\n", {}),
    "two dates": (
        "a,b,end_date,start_date,start_time,end_time\n"
        "1,2,2024-01-02,2024-01-01,23:59:30,00:00:30\n2,3,2024-01-02,2024-01-02,00:00:50,00:01:10\n",
        {},
    ),
    "picked": (
        "60 1000 1 2\n20 1080 2 3\n",
        {"contact_columns": {"a": 2, "b": 3, "start": 1, "duration": 0}},
    ),
}


@pytest.mark.parametrize("name", TRACES)
def test_every_format_gives_the_same_merged_encounters(trace, name):
    text, keys = TRACES[name]
    workload = trace(contacts=text, **keys)
    assert pairs(workload, workload.planner_input.encounters) == {("1", "2"): 60, ("2", "3"): 20}
    assert workload.planner_input.observation.contact_seconds == 100


@pytest.mark.parametrize(
    ("start", "name", "duration", "seconds"),
    [
        ("2024-01-01 10:00", "durationMinutes", "1.5", 90),
        ("2024-01-01 10:00", "Length (µs)", "2000000", 2),
        ("2024-01-01 10:00", "duration", "26:00:20", 93_620),
        ("45292.416666667", "duration", "0.125", 3 * 3600),
    ],
)
def test_a_duration_has_the_unit_that_its_name_or_its_form_shows(trace, start, name, duration, seconds):
    text = f"a,b,start,{name}\n1,2,{start},{duration}\n"
    workload = trace(contacts=text, contact_columns={"duration": name})
    assert pairs(workload, workload.planner_input.encounters) == {("1", "2"): pytest.approx(seconds)}


def test_parquets_own_durations_need_no_unit(trace):
    table, file = (
        {"a": [1], "b": [2], "start": [1_700_000_000_000], "duration": [timedelta(minutes=1)]},
        BytesIO(),
    )
    pl.DataFrame(table).write_parquet(file)
    workload = trace(contacts=file.getvalue())
    assert pairs(workload, workload.planner_input.encounters) == {("1", "2"): 60}


def test_a_chosen_duration_of_a_stay_comes_before_an_end(trace):
    cells = "user,cell,start,end,active\nann,1,1000,1500,60\n"
    assert stays(trace(association=cells, association_columns={"duration": "active"})) == {("ann", 1): 60}


def test_stays_at_one_time_of_several_days_add_up(trace):
    cells = "user,ap,date,time,duration\nann,1,2024-01-01,10:00,60\nann,1,2024-01-02,10:00,60\n"
    assert stays(trace(association=cells)) == {("ann", 1): 120}


def test_contact_rows_are_counted_and_the_useless_ones_by_reason(trace):
    workload = trace(contacts="a,b,start,end\nx,y,0,9\nx,y,1,5\nx,x,0,9\nx,y,4,4\nx,y,9,2\n")
    assert workload.input["contacts"] == 5
    assert skipped(workload, "contacts") == {"self-contact": 1, "zero length": 1, "ends before it starts": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 0 50\n1 3 10 50\n2 3 90 50\n", "an end or a duration"),
        ("x y z\ny z x\n", "contact_columns"),
        ("a,b,start,until\n1,2,0,50\n", "no end or duration column"),
        ("start,a,b,ended_at\n10,1,2,50\n", "no end or duration column"),
        ("100 1 2 up\n400 1 2 down\n", "open and close connections"),
    ],
)
def test_a_layout_that_reads_two_ways_is_refused(trace, text, message):
    with pytest.raises(InputError, match=message):
        trace(contacts=text)


@pytest.mark.parametrize("header", ["", "Source,Target\n"])
def test_mutual_ties_are_close_and_one_way_ties_are_normal(trace, header):
    workload = trace("user,url\na,/\nb,/\nc,/\n", ties=header + "a,b\nb,a\nb,c\nb,c\nc,zed\n")
    assert pairs(workload, workload.planner_input.ties) == {
        ("a", "b"): CLOSE_FRIEND,
        ("b", "c"): NORMAL_FRIEND,
    }
    assert skipped(workload, "ties") == {"unknown person": 1}


def test_ties_of_other_people_than_the_contacts_are_refused(trace):
    with pytest.raises(InputError, match="names nobody in the contacts"):
        trace(contacts="20 1 2\n", ties="x y\n")


def test_cell_times_are_summed_and_generated_for_devices_without_any(trace):
    cells = "user,cell,start,end\nann,3,0,60\nann,3,30,90\nann,0,90,100\n"
    workload = trace("user,url\nann,/\nbob,/\n", association=cells)
    found = stays(workload)
    assert {cell: seconds for (user, cell), seconds in found.items() if user == "ann"} == {0: 10, 3: 90}
    assert any(user == "bob" for user, _ in found)
    assert "association" in workload.input["generated"]


def test_more_cells_than_base_stations_are_dealt_out_busiest_first(trace):
    workload = trace(association="ann x 0 1\nann y 1 9\nann z 9 13\n", others={"network.base_stations": 2})
    assert stays(workload) == {("ann", 0): 8 + 1, ("ann", 1): 4}
    assert noted(workload, "3 cells were dealt out to 2")


def test_cells_of_other_people_are_lent_to_the_devices(trace):
    workload = trace("user,url\nann,/\nbob,/\n", association="zed,4,0,10\n")
    assert stays(workload) == {("ann", 4): 10, ("bob", 4): 10}
    assert noted(workload, "paired with devices")
