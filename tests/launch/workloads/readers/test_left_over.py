"""Columns with unusual names, times by unusual clocks, and columns that only look the part."""

import os
import random
from datetime import UTC, datetime

import pytest

from protocol.errors import InputError
from tests.launch.workloads.views import noted, skipped

CASES = int(os.environ.get("EDGECACHE_FUZZ", 40))
START = 1_717_236_000  # 2024-06-01 10:00:00


def table(columns):
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *zip(*columns.values(), strict=True)])


def spelled(spelling, times):
    return [datetime.fromtimestamp(time, UTC).strftime(spelling) for time in times]


TIMES = [START + 7 * row for row in range(24)]
LOG = {
    "time": TIMES,
    "user": [f"10.0.0.{row * 7 % 4}" for row in range(24)],
    "url": [f"/{row % 5}" for row in range(24)],
    "size": [10 ** (2 + row % 5) for row in range(24)],
    "method": ["GET"] * 9 + ["POST"] + ["GET"] * 14,
    "status": [200] * 5 + [404] + [200] * 18,
}
LOG_FACTS = {"requests": 22, "contents": 5, "users": 4, "seconds": 161, "logged_bytes": 3_555_400}
POSITIONS = {  # the first two of four people walk together
    "user": [1 + row % 4 for row in range(24)],
    "time": [START + 10 * (row // 4) for row in range(24)],
    "lat": [39.9 + (0, 0.0001, 0.1, 0.2)[row % 4] for row in range(24)],
    "lon": [116.3 + 0.001 * (row // 4) for row in range(24)],
}
POSITION_FACTS = {"position_people": 4, "position_seconds": 50, "contacts": 1}
OTHER_NAMES = {
    "time": ["uts", "when", "start time", "recorded_at", "zeit", "ts"],
    "user": ["driver_id", "customer", "who", "request_ip", "nutzer", "uid", "id"],
    "url": ["path", "item_id", "what"],
    "size": ["transfer_bytes", "n", "len"],
    "method": ["IOType", "action", "m"],
    "status": ["rc", "result"],
    "lat": ["latitude", "y", "breite"],
    "lon": ["lng", "x", "laenge"],
}
ADDED = {
    "id": list(range(1, 25)),
    "uid": [f"CHhAvVGS1DHFjwG{row:02}" for row in range(24)],
    "date": ["2024-06-01"] * 24,
    "day": [20240601] * 24,
    "duration": [f"0.{row * 37 % 100:02}1" for row in range(24)],
    "server_ip": ["10.9.9.9"] * 24,
    "name": ["phone"] * 24,
    "last_modified": [START - 10**6 * (row % 5) for row in range(24)],
    "speed": [row * 11 % 7 for row in range(24)],
}


@pytest.mark.parametrize(
    ("key", "columns", "facts"), [("log", LOG, LOG_FACTS), ("positions", POSITIONS, POSITION_FACTS)]
)
def test_no_renamed_moved_or_added_column_gives_a_wrong_count_without_a_note(trace, key, columns, facts):
    right = 0
    for seed in range(CASES):
        draws = random.Random(seed)
        named = {draws.choice([name] * 9 + OTHER_NAMES[name]): values for name, values in columns.items()}
        mixed = list((dict(draws.sample(sorted(ADDED.items()), draws.randrange(4))) | named).items())
        draws.shuffle(mixed)
        try:
            workload = trace(**{key: table(dict(mixed))})
        except InputError as error:
            assert "columns" in str(error), (seed, list(dict(mixed)))
            continue
        is_right = facts.items() <= workload.input.items()
        warned = any(note.startswith(f"{key}: ") and "columns" in note for note in workload.notes)
        assert is_right or warned, (seed, list(dict(mixed)), workload.input)
        right += is_right
    assert right > CASES / 3


@pytest.mark.parametrize(
    ("role", "name"),
    [("time", "uts"), ("user", "who"), ("size", "transfer_bytes"), ("method", "IOType"), ("status", "rc")],
)
def test_a_column_that_looks_the_part_is_used_aloud(trace, role, name):
    log = table({name if usual == role else usual: values for usual, values in LOG.items()})
    workload = trace(log)
    assert LOG_FACTS.items() <= workload.input.items()
    assert noted(workload, f"so it was read as the {role}; workload.columns.{role}")
    assert role not in trace(log, columns={role: False}).input["columns"]


def test_what_belongs_to_the_content_or_the_connection_is_no_time_and_no_user(trace):
    premieres = spelled("%Y-%m-%d", [START - 10**7 * (row * 3 % 5) for row in range(24)])
    log = {"url": LOG["url"], "premiere": premieres, "uid": ADDED["uid"], "dst": LOG["user"]}
    assert trace(table(log)).input["columns"] == {"content": "url"}
    assert trace(table({"uid": ADDED["uid"], "id.orig_h": ["10.0.0.1"] * 24, "uri": LOG["url"]})).users == [
        "10.0.0.1"
    ]


def test_ratings_flags_and_a_constant_date_play_no_role(trace):
    log = {"url": LOG["url"], "rated": ["R", "R", "PG"] * 8, "is_member": [0, 1] * 12, "dt": ADDED["date"]}
    assert trace(table(log)).input["columns"] == {"content": "url"}


def test_a_column_named_host_gives_way_to_addresses(trace):
    log = {
        "host": ["a.example.org", "b.example.org", "b.example.org"] * 8,
        "who": LOG["user"],
        "url": LOG["url"],
    }
    workload = trace(table(log))
    assert (workload.input["users"], workload.input["contents"]) == (4, 10)
    del log["who"]
    assert noted(trace(table(log)), "may be the host")


@pytest.mark.parametrize(
    "columns",
    [
        {"time": [(time + 11_644_473_600) * 10**7 for time in TIMES]},  # Windows
        {"time": [(time + 62_135_596_800) * 10**7 for time in TIMES]},  # .NET
        {"time": [(time + 11_644_473_600) * 10**6 for time in TIMES]},  # Chrome
        {"time": [time * 10**7 for time in TIMES]},
        {"time": spelled("%Y%m%dT%H%M%SZ", TIMES)},
        {"time": spelled("%Y%m%d%H%M%S000", TIMES)},
        {"date": spelled("%Y%m%d", TIMES), "time": spelled("%H%M%S", TIMES)},
        {"date": spelled("%Y-%m-%d", TIMES), "begin": spelled("%Y-%m-%d %H:%M:%S", TIMES)},
        {"time": spelled("%Y%m%d", TIMES), "at": TIMES},
        {"date": spelled("%Y-%m-%d", TIMES), "hour": spelled("%H:%M:%S", TIMES)},
        {"time": [row * 37 % 100 for row in range(24)], "when": TIMES},
    ],
)
def test_times_by_any_clock_meet_the_contacts_of_that_day(trace, columns):
    log = table(columns | {"user": [1, 2] * 12, "url": LOG["url"]})
    workload = trace(log, contacts=f"a,b,start,end\n1,2,{START + 7},{START + 20}\n", d2d="contacts")
    assert workload.requests.time.tolist() == list(range(0, 168, 7))
    assert workload.requests.peer_start.tolist() == [0, 0, 1] + [2] * 22


def test_eight_digits_are_a_day_unless_the_unit_is_given(trace):
    log = "date,url\n20240531,/a\n20240601,/a\n"
    assert [trace(log, **keys).input["seconds"] for keys in ({}, {"time_unit": "s"})] == [86_400, 70]
    with pytest.raises(InputError, match=r"looks like days.*time_unit"):
        trace(log.replace("20240", "20 240 "))
    assert noted(trace(log), "no column was found with the time of day")
    assert trace("time,url\n0,/a\n70000000,/a\n", time_unit="100ns").input["seconds"] == 7


@pytest.mark.parametrize("stray", [0, -1, 946_684_800, 2**32 - 1])
@pytest.mark.parametrize("spell", [list, lambda times: spelled("%Y-%m-%d %H:%M:%S", times)])
def test_a_stray_time_is_skipped(trace, stray, spell):
    workload = trace(table({"time": spell([stray, *TIMES]), "url": ["/x", *LOG["url"]]}))
    assert (workload.input["seconds"], skipped(workload)) == (161, {"stray time": 1})


def test_times_that_count_from_0_have_no_strays(trace):
    assert (
        trace(table({"time": range(0, 24 * 10**7 * 2, 2 * 10**7), "url": LOG["url"]})).input["requests"] == 24
    )


def test_a_row_counter_is_no_user_even_where_the_first_rows_are_of_one_person(trace):
    rows = range(900)
    columns = {"id": rows, "time": [START + row % 450 for row in rows], "x": rows, "y": rows}
    assert trace(positions=table(columns | {"driver": [row // 450 for row in rows]})).users == ["0", "1"]
    with pytest.raises(InputError, match=r"no 'id' comes twice.*position_columns"):
        trace(positions=table(columns))
    crowd = {"id": [row % 450 for row in rows], "time": [row // 450 for row in rows], "x": rows, "y": rows}
    assert len(trace(positions=table(crowd)).users) == 450


def renamed(**names):
    return {names.get(usual, usual): values for usual, values in LOG.items()}


DAY_START = [START - 36_000] * 24
FULL_WIDTH = ["\uff27\uff25\uff34", *LOG["method"][1:]]
REQUEST_LINES = [f"{method} {url} HTTP/1.1" for method, url in zip(FULL_WIDTH, LOG["url"], strict=True)]
DECIDABLE = {
    "an origin's status": renamed(status="origin_status"),
    "a status with its words": renamed(status="rc") | {"rc": [f"{code} Text" for code in LOG["status"]]},
    "a server's time": renamed(time="server_time"),
    "the time of the end": renamed(time="end_time"),
    "midnight in Unix time": renamed(time="played") | {"timestamp": DAY_START},
    "midnight and a clock": LOG | {"date": DAY_START, "time": spelled("%H:%M:%S", TIMES)},
    "one account of many clients": {"AccountName": ["media"] * 24} | renamed(user="CallerIpAddress"),
    "a full-width method": LOG | {"method": FULL_WIDTH},
    "a full-width request": {name: LOG[name] for name in ("time", "user", "size", "status")}
    | {"request": REQUEST_LINES},
}


@pytest.mark.parametrize("case", DECIDABLE)
def test_a_log_whose_values_decide_is_read_right(trace, case):
    assert LOG_FACTS.items() <= trace(table(DECIDABLE[case])).input.items()


@pytest.mark.parametrize(
    ("role", "name", "values"),
    [
        ("status", "origin_status", [200, 0, 404] * 8),
        ("status", "upstream_status", [200, 304, 404] * 8),
        ("user", "cookie_id", ["k1", "k2", "k3"] * 8),
        ("size", "cache_bytes", LOG["size"]),
        ("host", "tenant", ["shop", "blog"] * 12),
        ("time", "rated", [10**9 + row * 7 % 24 * 3 * 10**7 for row in range(24)]),
    ],
)
def test_a_column_that_may_play_a_role_is_named(trace, role, name, values):
    workload = trace(table({"url": LOG["url"], name: values}))
    assert workload.input["columns"] == {"content": "url"}
    assert noted(workload, f"may be the {role}; workload.columns.{role}")


def test_a_duration_or_a_code_of_the_content_gets_no_note(trace):
    log = {
        "url": LOG["url"],
        "duration_ms": LOG["size"],
        "dept_code": [(300, 200, 500, 410, 100)[row % 5] for row in range(24)],
    }
    assert not noted(trace(table(log)), "may be the")


def test_a_time_of_day_that_lost_its_leading_zero_is_warned_of(trace):
    log = {"date": [20240601] * 3, "time": [95958, 95959, 100000], "url": ["/a"] * 3}
    assert noted(trace(table(log)), "workload.columns.time")


def test_a_clock_that_stays_unset_for_some_rows_stretches_nothing(trace):
    times = ["1980-01-06 00:00:00"] * 3 + spelled("%Y-%m-%d %H:%M:%S", TIMES)
    found = trace(table({"time": times, "url": ["/a"] * 27})).input
    assert (found["requests"], found["seconds"]) == (24, 161)


def test_a_busy_day_long_ago_is_no_stray(trace):
    days = [20150101] * 10 + [20240601, 20240602, 20240603, 20240604, 20240605]
    assert trace(table({"date": days, "url": ["/a"] * 15})).input["requests"] == 15


@pytest.mark.parametrize(
    "columns",
    [
        {"host": ["d1.cloudfront.net"] * 4, "host_header": ["a.org", "b.org"] * 2, "uri": ["/v/a"] * 4},
        {"host": ["https://a.org", "https://b.org"] * 2, "path": ["/v/a"] * 4},
        {"reqHost": ["a.org", "b.org"] * 2, "reqPath": ["v/a"] * 4},
    ],
)
def test_a_cdns_export_keeps_its_sites_apart(trace, columns):
    assert list(trace(table({"ip": LOG["user"][:4]} | columns)).contents) == ["a.org/v/a", "b.org/v/a"]


@pytest.mark.parametrize("name", ["individual-local-identifier", "imei", "plate", "track_fid", "name"])
def test_a_counter_of_each_users_rows_gives_way_to_the_user(trace, name):
    positions = {"id": [row // 4 for row in range(24)]} | POSITIONS
    positions[name] = positions.pop("user")
    assert POSITION_FACTS.items() <= trace(positions=table(positions)).input.items()
