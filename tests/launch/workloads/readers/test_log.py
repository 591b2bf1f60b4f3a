import csv
import io
import struct
from datetime import UTC, datetime

import pytest
import zstandard
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from protocol.errors import InputError
from tests.launch.workloads.views import noted, rows, skipped

CLEAN = "user,time,url,size\nJosé,100,/a,1500\nbob,160,/b,1234567\nJosé,161,/a,900\n"
EXPECTED = [(0, "José", "/a", 1500), (60, "bob", "/b", 1234567), (61, "José", "/a", 1500)]
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "one accent decomposed": CLEAN.replace("é", "e\u0301", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "title": "Requests by user, March\nExported,2024-03-01\n\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "commented header": "# made by a proxy\n#Fields: " + CLEAN.replace(",", " "),
    "header case": CLEAN.replace("user,time,url,size", "User ID,TIME,Url ,Size (bytes)"),
    "a unit inside a name": CLEAN.replace("size", "response_bytes"),
    "spaces": CLEAN.replace(",", " , "),
    "all quoted": "".join(f'"{line}"\n'.replace(",", '","') for line in CLEAN.splitlines()),
    "rows quoted whole": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "decimal commas": "user;time;url;size\nJosé;99,5;/a;1500,0\nbob;159,5;/b;1234567,0\nJosé;160,5;/a;900\n",
    "thousands points": CLEAN.replace(",", ";").replace("1500", "1.500").replace("1234567", "1.234.567"),
    "thousands commas": CLEAN.replace("1500", '"1,500"').replace("1234567", '"1,234,567"'),
    "thousands spaces": CLEAN.replace("1500", "1\u00a0500").replace("1234567", "1 234 567"),
    "exponents and units": CLEAN.replace("1500", "1.5 kB").replace("1234567", "1.234567E+06"),
    "joined files": CLEAN.replace("bob", "user,time,url,size\nbob"),
    "sizes in kB": "user,time,url,Size (kB)\nJosé,100,/a,1.5\nbob,160,/b,1234.567\nJosé,161,/a,0.9\n",
    "unsorted": "user,time,url,size\nJosé,161,/a,900\nbob,160,/b,1234567\nJosé,100,/a,1500\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_a_log_reads_the_same_however_it_was_saved(trace, name):
    workload = trace(SAVED[name])
    assert rows(workload) == EXPECTED
    assert (workload.input["rows"], workload.input["counted"]) == (3, 3)


MOMENTS = [datetime(2024, *parts, tzinfo=UTC) for parts in [(2, 3, 9, 5), (3, 2, 23, 59), (3, 14, 0, 30)]]


@pytest.mark.parametrize(
    "spell",
    [
        *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S", "%d/%m/%Y %H:%M", "%d.%m.%y %H:%M"),
        *("%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M", "%B %d, %Y %H:%M", "%a %b %d %H:%M:%S UTC %Y"),
        *("[%d/%b/%Y:%H:%M:%S +0000]", "%Y%m%d%H%M%S"),
        lambda moment: f"{moment.timestamp() * 1000:.0f}",
        lambda moment: f"{moment.timestamp() * 10**9:.0f}",
        lambda moment: f"{moment.timestamp() / 86400 + 25569:.8f}",
    ],
)
def test_dates_mean_the_same_in_any_spelling(trace, spell):
    cells = [spell(moment) if callable(spell) else moment.strftime(spell) for moment in MOMENTS]
    workload = trace("time\turl\n" + "".join(f"{cell}\t/a\n" for cell in cells))
    assert workload.requests.time.tolist() == [(moment - MOMENTS[0]).total_seconds() for moment in MOMENTS]


def test_a_time_with_no_date_counts_only_where_none_has_one(trace):
    assert noted(trace("time,url\n10:00:00,/a\n10:00:07,/a\n"), "no date")
    workload = trace("date,time,url\n2024-03-01,10:00,/a\n,10:01,/a\n2024-03-01,10:02,/a\n")
    assert (workload.requests.time.tolist(), skipped(workload)) == ([0, 120], {"unreadable time": 1})


def test_a_space_in_a_cell_does_not_shift_a_table_of_spaces(trace):
    workload = trace("url size\n/a 5\n/part 2 600\n/a 5\n")
    assert (workload.contents, skipped(workload)) == (["/a"], {"too many columns": 1})


def test_zones_are_honoured(trace):
    workload = trace("time,url\n2024-03-01T12:00:00+02:00,/a\n01/Mar/2024:05:00:07 -0500,/b\n")
    assert workload.requests.time.tolist() == [0, 7]


def test_a_date_that_reads_two_ways_is_refused_until_its_format_is_given(trace):
    log = "time,url\n01/02/2024,/a\n02/02/2024,/b\n"
    with pytest.raises(InputError, match=r"line 2: in '01/02/2024'.*time_format"):
        trace(log)
    assert trace(log, time_format="%m/%d/%Y").requests.time.tolist() == [0, 31 * 86400]


def test_a_number_that_reads_two_ways_is_refused_until_its_mark_is_given(trace):
    log = "url;size\n/a;2.000\n"
    with pytest.raises(InputError, match=r"line 2: '2.000'.*decimal"):
        trace(log)
    assert [trace(log, decimal=mark).planner_input.size[0] for mark in ".,"] == [2, 2000]


def test_a_code_page_is_assumed_aloud_or_can_be_named(trace):
    log = "url\n/привет\n".encode("cp1251")
    assert noted(trace(log), "Windows-1252")
    assert trace(log, encoding="cp1251").contents == ["/привет"]


def test_skipped_rows_are_counted_by_reason_with_their_first_line(trace):
    bad = ["/b,5,404", "/b,5,304", "/c,0,200", "/c,-,200", "/d,n/a,200", "/e", "/f,x,5,200", ",5,200"]
    workload = trace("\n".join(["url,bytes,status", *["/a,5,200.0"] * 4, *bad]))
    assert skipped(workload) == {
        **{"status not 200": 2, "no size": 2, "unreadable size": 1},
        **{"too few columns": 1, "too many columns": 1, "no content": 1},
    }
    assert workload.input["skipped"]["log"]["no size"] == {"count": 2, "line": 8, "example": "/c,0,200"}
    assert (workload.input["rows"], workload.input["counted"], workload.contents) == (12, 4, ["/a"])


def test_a_quote_that_never_closes_swallows_no_rows(trace):
    workload = trace('url\tagent\tsize\n/a\t"Mozilla\t5\n/b\tcurl\t6\n/c\tIE"\t7\n')
    assert [row[2:] for row in rows(workload)] == [("/a", 5), ("/b", 6), ("/c", 7)]


def test_columns_are_picked_by_name_or_position_and_joined(trace):
    log = "who,k1,k2,day,clock,n\nann,7.0,x,2024-01-01,23:59:59,5\nbob,7,x,2024-01-02,00:00:01,9\n"
    expected = [(0, "ann", "7|x", 9), (2, "bob", "7|x", 9)]
    by_name = {"user": "WHO", "content": ["k1", "k2"], "time": ["day", "clock"], "size": "n"}
    by_position = {"user": 0, "content": [1, 2], "time": [3, 4], "size": 5}
    assert rows(trace(log, columns=by_name)) == rows(trace(log, columns=by_position)) == expected
    assert rows(trace(log.partition("\n")[2], columns=by_position)) == expected


def test_a_user_column_that_is_never_filled_gives_way(trace):
    assert trace("user,host,url\n-,h1,/a\n-,h2,/a\n").users == ["h1", "h2"]


def test_common_and_combined_logs(trace):
    workload = trace(
        'h1 - - [01/Jul/1995:00:00:09 -0400] "GET /a b.html HTTP/1.0" 200 10 "-" "Mozilla (unclosed\n'
        'site:80 h2 - ann [01/Jul/1995:04:00:01 +0000] "GET /c"d" 200 20\n'
        'h2 - - [01/Jul/1995:00:00:10 -0400] "GET /e HTTP/1.0" 200 -\n'
        "alyssa.p"
    )
    assert rows(workload) == [(0, "h2", 'site/c"d', 20), (8, "h1", "/a b.html", 10)]
    assert skipped(workload) == {"no size": 1, "malformed line": 1}


def test_squid_log(trace):
    workload = trace(
        "1286536308.750    180 10.0.0.1 TCP_MISS/200 411 GET http://example.org/a - DIRECT/- text/html\n"
        "1286536309.000      0 10.0.0.2 TCP_DENIED/403 99 GET http://example.org/b - NONE/- text/html\n"
        "1286536310.250     12 10.0.0.2 TCP_HIT/200 400 GET http://example.org/a - NONE/- text/html\n"
    )
    url = "example.org/a"
    assert rows(workload) == [(0, "10.0.0.1", url, 411), (1.5, "10.0.0.2", url, 411)]


def test_oracle_general_records_are_dealt_to_devices(trace):
    records = [(5, 2**63 + 1, 100, 3), (6, 7, 0, -1), (9, 2**63 + 1, 100, -1)]
    data = b"".join(struct.pack("<IQIq", *record) for record in records) + b"cut"
    workload = trace(zstandard.compress(data), devices=1)
    assert rows(workload) == [(0, "d0", str(2**63 + 1), 100), (4, "d0", str(2**63 + 1), 100)]
    assert skipped(workload) == {"no size": 1, "record cut short": 1}


@pytest.mark.parametrize("separator", ["\t", ",", "::"])
def test_ratings_with_no_header_or_sizes(trace, separator):
    log = "196 242 3 881250949\n186 302 4.5 881250900\n".replace(" ", separator)
    assert rows(trace(log, default_size="2kB")) == [(0, "186", "302", 2000), (49, "196", "242", 2000)]


@pytest.mark.parametrize(
    ("log", "keys", "message"),
    [
        ("", {}, "is empty"),
        ("url,size\n", {}, "no rows of data"),
        ("url,status\n/a,404\n", {}, "no row counts: 1 status not 200"),
        ("url,time\n/a,soon\n/b,later\n/c,5\n", {"columns": {"time": 1}}, "most rows cannot be read"),
        ("x,y\n1,2\n", {}, "no content column.*workload.columns"),
        ("url,size,size\n/a,1,2\n", {}, "two columns are named 'size'"),
        ("time agent url\n2024-01-01 10:00 curl /a\n", {}, "more columns than the header"),
        (CLEAN, {"columns": {"size": "sise"}}, "did you mean 'size'"),
        (CLEAN, {"columns": {"size": 4}}, "numbered 0 to 3"),
        (CLEAN, {"format": "squid"}, "malformed line"),
        (bytes(range(256)) * 9, {}, "not text"),
    ],
)
def test_an_unusable_log_is_refused_with_the_cause(trace, log, keys, message):
    with pytest.raises(InputError, match=message):
        trace(log, **keys)


REUSED_FOLDER = settings(
    max_examples=40,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
IDS = st.text('ab ,;"\n|#', min_size=1, max_size=5).map(lambda text: f"/{text}.")


@REUSED_FOLDER
@example([("/\na\n.", 1), ("/,;\n.", 1)], ",")
@given(st.lists(st.tuples(IDS, st.integers(1, 10**9)), min_size=1, max_size=8), st.sampled_from(",;\t"))
def test_what_the_csv_module_writes_comes_back(trace, written, separator):
    file = io.StringIO()
    csv.writer(file, delimiter=separator).writerows([("size", "url"), *(row[::-1] for row in written)])
    largest = dict(sorted(written))
    assert [row[2:] for row in rows(trace(file.getvalue(), devices=1))] == [
        (n, largest[n]) for n, _ in written
    ]
