"""A role is guessed only where the values bear it out."""

import numpy as np
import pytest

from protocol.errors import InputError
from tests.launch.workloads.views import noted, pairs, rows, skipped

DRAWS = np.random.default_rng(1)
MEETINGS = [(*DRAWS.choice(30, 2, replace=False) + 1, 7 * step) for step in range(1, 200)]


def table(rows, header=""):
    return header + "".join(" ".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("nothing", ["NA", "None", "nan", "NaN", "N/A", "#N/A", "<NA>"])
def test_a_tools_word_for_no_value_is_read_as_an_empty_cell(trace, nothing):
    def log(empty, anonymous):
        users = (empty if at % 10 < anonymous else f"p{at % 10}" for at in range(40))
        return "time,session_id,user_id,item_id\n" + "".join(
            f"{at},s{at % 10},{user},i{at % 4}\n" for at, user in enumerate(users)
        )

    assert skipped(trace(log(nothing, 1))) == {"no user": 4}
    assert rows(trace(log(nothing, 7))) == rows(trace(log("", 7)))


@pytest.mark.parametrize(
    ("header", "rule", "row"),
    [
        ("| user | content |", "|---|---|", "| {} | {} |"),
        ("|user|content|", "|:-|-:|", "|{}|{}|"),
        ("user | content", ":---: | ---", "{} | {}"),
        (" user | content", "------+--------", " {}  | {}"),
        ("user  content", "====  =======", "{}   {}"),
        ("user,content", "----,-------", "{},{}"),
    ],
)
def test_a_rule_under_the_header_is_no_row(trace, header, rule, row):
    asked = [("ann", "a"), ("bob", "--a"), ("ann", "b")]
    workload = trace("\n".join([header, rule, *(row.format(*each) for each in asked), rule, ""]))
    assert ([each[1:3] for each in rows(workload)], workload.input["rows"]) == (asked, 3)


@pytest.mark.parametrize(
    ("name", "client", "sites"),
    [
        ("id.orig_h", "192.0.2.1", ["www.example.org", "cdn.example.net"]),
        ("client_ip", "192.0.2.1", ["shop.example.org", "blog.example.org"]),
        ("remote_addr", "192.0.2.1", ["198.51.100.1", "198.51.100.2"]),
        ("ip", "192.0.2.1", ["www.example.org", "cdn.example.net"]),
        ("user", "ann", ["www.example.org", "cdn.example.net"]),
    ],
)
def test_the_only_client_of_a_log_is_its_user_and_the_host_its_site(trace, name, client, sites):
    workload = trace(table(((client, site, "/a") for site in sites * 6), f"{name} host uri\n"))
    assert [each[1:3] for each in rows(workload)] == [(client, f"{site}/a") for site in sites * 6]


def test_a_duration_is_no_time(trace):
    durations = [0.031, 0.002, 0.5, 0.013, 0.25, 0.004, 0.07, 0.001]
    dated = table(((took, 1_700_000_000 + at, "/a") for at, took in enumerate(durations)), "time epoch url\n")
    assert trace(dated, devices=1).requests.time.tolist() == list(range(8))
    assert noted(trace(table(((took, "/a") for took in durations), "request_time url\n")), "not the time")
    with pytest.raises(InputError, match=r"'time' has values such as '0.031'.*workload\.columns"):
        trace(table(((took, "/a") for took in durations), "time url\n"))


@pytest.mark.parametrize(("zone", "has_note"), [("CEST", True), ("GMT", False), ("+02:00", False)])
def test_a_zone_that_is_only_named_gets_a_note(trace, zone, has_note):
    workload = trace(f"time,url\n2024-06-01 10:00:00 {zone},/a\n2024-06-01 10:00:07 {zone},/a\n", devices=1)
    assert (workload.requests.time.tolist(), noted(workload, "read as UTC")) == ([0, 7], has_note)


def test_a_column_that_is_mostly_empty_names_no_users(trace):
    log = "user,ip,url\n-,10.0.0.1,/a\nann,10.0.0.2,/a\n-,10.0.0.3,/a\n"
    assert trace(log).users == ["10.0.0.1", "10.0.0.2", "10.0.0.3"]
    workload = trace("user,url\n-,/a\nann,/a\n-,/a\n", devices=1)
    assert (len(workload.requests), "users" in workload.input["generated"]) == (3, True)


def test_names_with_other_meanings_give_way(trace):
    log = "id,video,code,length,type,count\n" + "".join(f"{n},v,AB,1.5,clip,{n}\n" for n in range(1, 6))
    workload = trace(log, devices=1)
    assert (workload.input["columns"], len(workload.requests)) == ({"content": "video"}, 5)


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("log", "user,url\n2024-01-01 10:00,/a\n", "'user' has values such as '2024.*workload.columns"),
        ("log", "url,size\n/a,large\n", "'size' has values such as 'large'"),
        ("log", "url,status\n/a,HIT\n", "'status' has values such as 'HIT'"),
        ("log", table((time, a, b) for a, b, time in MEETINGS), "no content column"),
        ("log", "1 31 4\n1 57 5\n2 90 3\n", "no content column"),
        ("log", "0.5\n0.7\n", "no content column"),
        ("log", "url,time,size\n/a,1,2\nurl,size,time\n/a,2,1\n", "line 3: a second header"),
        (
            "contacts",
            table((t, n, t * 1.37 + n, 90.5 - t) for t in range(9) for n in (1, 2, 3)),
            "positions",
        ),
        ("contacts", table((t, n, 100 * n + t, 50 * n - t) for t in (0, 7, 14) for n in (1, 2)), "positions"),
        ("contacts", "0 9 0 500 0 500\n0 1 10 20\n0 2 30 40\n", "workload.positions"),
        ("contacts", "user,time,x,y\n1,0,10,20\n", "workload.positions"),
        ("contacts", "0.0 1.5 2.5 9.0 3.5 4.5\n0.0 5.5 6.5 8.0 7.5 8.5 9.0 1.5 1.5\n", "BonnMotion"),
        ("contacts", '$node_(0) set X_ 1.0\n$ns_ at 1.0 "$node_(0) setdest 1 2 3"\n', "ns-2"),
        ("contacts", table((a, 1000 + time, time) for a, _, time in MEETINGS), "hardly an id in common"),
        ("contacts", "a,b,time\n1,2024-01-01 10:00,5\n", "'b' has values such as '2024"),
        ("ties", "0 1 0\n1 0 1\n0 1 0\n", "a matrix.*workload.tie_columns"),
        ("ties", ",ann,bob,cy\nann,0,1,0\nbob,1,0,1\ncy,0,1,0\n", "a matrix"),
        ("ties", "1 2 3\n2 1\n3 1 4 5\n4 3 5 6 7\n", "each person's friends"),
        ("ties", table((1_700_000_000 + time, a, b) for a, b, time in MEETINGS), "not people"),
        (
            "association",
            "1 2024-01-01T10:00:00Z 30.25 -97.75 22\n",
            "check-ins.*workload.association_columns",
        ),
        ("association", "ann 3 1700000000 60\n", "no stays"),
        ("association", "1 0 10.5 3.25\n1 5 11.5 2.25\n1 9 2.5 1.75\n1 12 1.5 0.25\n", "positions"),
    ],
)
def test_a_file_whose_values_disagree_is_refused_with_what_it_looks_like(trace, key, text, message):
    with pytest.raises(InputError, match=message):
        trace(**{key: text})


def test_the_users_own_choice_is_not_second_guessed(trace):
    assert trace("user,url\n1.5,/a\n", columns={"user": 0}).users == ["1.5"]
    assert rows(trace("url,size\n/a,large\n", columns={"size": False}, devices=1))[0][3] == 10**6
    workload = trace(
        association="ann 3 1700000000 60\n",
        association_columns={"user": 0, "cell": 1, "start": 2, "duration": 3},
    )
    assert workload.planner_input.stays.seconds.tolist() == [60]


@pytest.mark.parametrize(
    "arrange",
    [
        lambda a, b, time: (time, a, b),
        lambda a, b, time: (a, b, time),
        lambda a, b, time: (a, b, 1_700_000_000_000 + 1000 * time),
        lambda a, b, time: (a, b, 1, 1_700_000_000 + time),
        lambda a, b, time: (a, b, time, -70),
        lambda a, b, time: (1_700_000_000 + time, 1_700_000_007 + time, a, b),
    ],
)
@pytest.mark.parametrize("order", [list, sorted])
def test_the_people_of_contacts_are_found_wherever_they_stand(trace, arrange, order):
    workload = trace(contacts=table(arrange(*row) for row in order(MEETINGS)))
    assert set(workload.users) == {str(person) for person in range(1, 31)}
    assert sum(pairs(workload, workload.planner_input.encounters).values()) == 7 * len(MEETINGS)


def test_a_scan_stands_for_one_period_and_negative_ids_for_nobody(trace):
    scans = "# timestamp,user_a,user_b,rssi\n" + "".join(
        f"{t},1,2,-70\n{t},3,-1,0\n" for t in range(0, 1500, 300)
    )
    workload = trace(contacts=scans)
    assert pairs(workload, workload.planner_input.encounters) == {("1", "2"): 1500}
    assert (workload.users, skipped(workload, "contacts")) == (["1", "2"], {"nobody (id -1 or -2)": 5})
    assert trace(contacts=scans, contact_period="10s").planner_input.encounters.seconds.tolist() == [50, 50]


@pytest.mark.parametrize("weight", [1, 2.5])
def test_a_pair_of_weight_0_is_no_tie(trace, weight):
    workload = trace("user,url\n1,/\n2,/\n3,/\n", ties=f"1 2 {weight}\n1 3 0\n2 1 1\n3 2 0\n3 1 0\n")
    assert list(pairs(workload, workload.planner_input.ties)) == [("1", "2")]


def test_an_account_is_the_user_also_behind_a_proxy(trace):
    assert trace("user,xff,url\nann,10.0.0.1,/a\nbob,10.0.0.1,/a\n").users == ["ann", "bob"]


def test_a_row_of_totals_is_no_request(trace):
    workload = trace("url,size\n/a,5\n/b,6\nTotal,11\n", devices=1)
    assert (workload.contents, skipped(workload)) == (["/a", "/b"], {"row of totals": 1})


@pytest.mark.parametrize(
    ("name", "cell", "size"),
    [
        ("sizeKB", "8", 8000),
        ("size/KiB", "8", 8192),
        ("MBytes", "8", 8_000_000),
        ("size (kilobytes)", "8", 8000),
        ("size (Mbit)", "8", 1_000_000),
        ("chunkBytes", "8", 8),
        ("size", "8 bytes", 8),
        ("size", "1,5 MB", 1_500_000),
    ],
)
def test_a_size_has_the_unit_that_its_name_or_its_cell_gives(trace, name, cell, size):
    assert trace(f"user;url;{name}\nann;/a;{cell}\n").planner_input.size.tolist() == [size]


@pytest.mark.parametrize(
    ("name", "first", "seconds"),
    [
        ("timeMs", 0, 0.003),
        ("time (min)", 0, 180),
        ("time_min", 1_700_000_000, 3),
        ("msec", 1_700_000_000, 3),
    ],
)
def test_a_time_has_the_unit_that_its_name_gives(trace, name, first, seconds):
    log = f"{name},user,url\n{first},ann,/a\n{first + 3},ann,/a\n"
    assert trace(log, columns={"time": name}).input["seconds"] == seconds


def test_a_year_of_two_digits_that_may_come_first_is_not_taken_for_the_day(trace):
    log = "time,user,url\n24/01/30 10:00,ann,/a\n24/01/31 10:00,ann,/a\n24/02/01 10:00,ann,/a\n"
    with pytest.raises(InputError, match=r"the day or the year may come first; set workload\.time_format"):
        trace(log)
    assert trace(log, time_format="%y/%m/%d %H:%M").input["seconds"] == 2 * 86_400


def test_dates_without_marks_are_read_after_many_rows_with_no_time(trace):
    workload = trace("time,user,url\n" + "-,ann,/a\n" * 100 + "20240131140500,ann,/b\n" * 1000)
    assert (len(workload.requests), skipped(workload)) == (1000, {"unreadable time": 100})


def test_rows_above_the_first_list_of_fields_are_counted(trace):
    workload = trace("10.0.0.1 /a\n\n#Version: 1.0\n#Fields: c-ip cs-uri-stem\n10.0.0.1 /b\n")
    assert (workload.input["rows"], skipped(workload)) == (2, {"row above the first #Fields": 1})
