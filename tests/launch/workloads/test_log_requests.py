"""What a request is."""

import pytest

from protocol.errors import InputError
from tests.launch.workloads.views import noted, rows, skipped


def test_only_gets_count_unless_other_methods_are_named(trace):
    log = "method,url\nGET,/a\nget,/b\nCONNECT,mail:443\nPOST,/c\nHEAD,/a\n"
    workload = trace(log, devices=1)
    assert (workload.contents, skipped(workload)) == (["/a", "/b"], {"method not GET": 3})
    assert trace(log, methods=["get", "POST"], devices=1).contents == ["/a", "/b", "/c"]
    assert len(trace(log, methods="all", devices=1).requests) == 5


def test_a_log_of_tunnels_is_refused(trace):
    with pytest.raises(InputError, match="no row counts: 2 method not GET"):
        trace("1700000000.1 5 10.0.0.1 TCP_TUNNEL/200 900 CONNECT a.example:443 - HIER_DIRECT/- -\n" * 2)


def test_a_row_counts_as_often_as_its_count_says(trace):
    workload = trace("key,op,op_count,size\na,GET,3,10\nb,SET,2,7\nb,GET,0,7\nc,GET,1,5\n", devices=1)
    assert [row[2] for row in rows(workload)] == ["a", "a", "a", "c"]
    assert [workload.input[key] for key in ("rows", "counted", "requests", "logged_bytes")] == [4, 2, 4, 35]
    with pytest.raises(InputError, match="at most 50,000,000 requests"):
        trace("key,op_count\na,99999999999999999999\n")


def ranges(*rows):
    return "time,user,url,status,size\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_one_users_ranges_within_a_minute_of_the_last_are_one_request(trace):
    viewing = [(time, "ann", "/v", 206, 10) for time in (0, 60, 120, 181)]
    workload = trace(ranges(*viewing, (5, "bob", "/v", 206, 4), (6, "ann", "/w", 206, 7)))
    assert rows(workload) == [
        (0, "ann", "/v", 30),
        (5, "bob", "/v", 30),
        (6, "ann", "/w", 7),
        (181, "ann", "/v", 30),
    ]
    assert [workload.input[key] for key in ("counted", "requests", "logged_bytes")] == [6, 4, 51]


def test_a_size_logged_with_status_200_caps_the_sum_of_ranges(trace):
    workload = trace(ranges((0, "ann", "/v", 206, 80), (1, "ann", "/v", 206, 70), (2, "bob", "/v", 200, 100)))
    assert (workload.planner_input.size.tolist(), workload.input["logged_bytes"]) == ([100], 250)


def test_a_content_is_its_host_path_and_query_unless_it_is_picked(trace):
    log = "url\nhttp://A.example/x?1\nhttps://a.example:443/x?1\nhttp://a.example:81/x?1\nhttp://a.example\n"
    assert trace(log, devices=1).contents == ["a.example/", "a.example/x?1", "a.example:81/x?1"]
    assert trace(log, devices=1, columns={"content": "url"}).contents == sorted(log.split()[1:])


def test_the_library_is_matched_by_path_whatever_the_host(trace, tmp_path):
    (tmp_path / "files").mkdir()
    (tmp_path / "files" / "x").write_text("123")
    log = "ip,host,path\n10.0.0.1,a.example,/x?v=1\n10.0.0.2,b.example,/x\n10.0.0.2,b.example,/other/x\n"
    assert [row[2:] for row in rows(trace(log, library=tmp_path / "files"))] == [("x", 3)] * 2


def test_a_user_is_the_client_with_no_port_or_proxy(trace):
    cells = ["10.0.0.1:5001", "10.0.0.1:5002", '"10.0.0.1, 10.9.9.9"', "::ffff:10.0.0.1", "[2001:db8::1]:80"]
    workload = trace("client,url\n" + "".join(f"{cell},/a\n" for cell in [*cells, "2001:db8::1", "-"]))
    assert (workload.users, skipped(workload)) == (["10.0.0.1", "2001:db8::1"], {"no user": 1})


def test_host_is_the_client_unless_another_column_names_one(trace):
    assert rows(trace("host,url\npc1.example,/a\n"))[0][1:3] == ("pc1.example", "/a")
    assert rows(trace("host,ip,url\nsite.example,10.0.0.1,/a\n"))[0][1:3] == ("10.0.0.1", "site.example/a")


@pytest.mark.parametrize(
    ("words", "doubtful", "sound"),
    [
        ("1.06 times the logged bytes", "url,size\n/a,100\n/a,112\n", "url,size\n/a,100\n/a,108\n"),
        ("no status", "url\n/a\n", "url,status\n/a,200\n"),
        ("one user, 'proxy'", "user,url\n" + "proxy,/a\n" * 30 + "ann,/a\n", "user,url\nann,/a\nbob,/a\n"),
    ],
)
def test_what_may_mislead_is_noted(trace, words, doubtful, sound):
    assert noted(trace(doubtful, devices=1), words)
    assert not noted(trace(sound, devices=1), words[5:15])
