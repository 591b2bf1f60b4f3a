"""Logs that are written from a server's format string. EDGECACHE_FUZZ=3000 tries more random ones."""

import json
import os
import random
import re
from collections import defaultdict
from datetime import UTC, datetime

import pytest

from launch.workloads.readers.formats import server_logs
from protocol.errors import InputError
from tests.launch.workloads.views import noted, rows

CASES = int(os.environ.get("EDGECACHE_FUZZ", 40))
AGENTS = ["Mozilla/5.0 (X11; Linux x86_64) Player/1.0", "curl/8.5.0", "VLC/3.0 LibVLC/3.0"]
APACHE = {
    **{"remote_addr": "%a", "remote_user": "%u", "request": "%r", "status": "%>s", "body_bytes_sent": "%b"},
    **{"host": "%V", "request_length": "%I", "bytes_sent": "%O", "micros": "%D", "remote_port": "%{remote}p"},
    **{"http_referer": "%{Referer}i", "http_user_agent": "%{User-Agent}i", "server_addr": "%A", "pid": "%P"},
    **{
        "request_method": "%m",
        "server_port": "%p",
        "request_time": "%{ms}T",
        "ssl_protocol": "%{SSL_PROTOCOL}x",
    },
    **{"http_x_forwarded_for": "%{X-Forwarded-For}i", "time_iso8601": "%{%FT%T+00:00}t", "msec": "%{sec}t"},
    **{"upstream_addr": "%{BALANCER_WORKER_IP}e", "upstream_status": "%<s", "request_id": "%L"},
    **{"connection": "%k", "upstream_cache_status": "%{cache-status}e"},
}
EXTRAS = [
    *(
        "$remote_user",
        "$request_length",
        "$bytes_sent",
        "$micros",
        "$remote_port",
        "$server_addr",
        "$pid",
        "-",
    ),
    *(
        "$server_port",
        "$request_time",
        "rt=$request_time",
        "$ssl_protocol",
        '"$http_referer"',
        "$request_method",
    ),
    *('"$http_user_agent"', '"$http_x_forwarded_for"', "$host", '"$host"', "host=$host"),
    *("$upstream_addr", "$upstream_status", "$request_id", "$http_user_agent", "$http_x_forwarded_for"),
    *("$http_referer", "$host:$server_port", "$connection", "[$upstream_cache_status]"),
]


def events(draws):
    """The values of nginx's variables for each of some requests."""
    sizes = [draws.randrange(10**digits, 10 ** (digits + 1)) for digits in (2, 3, 4, 5, 6)]
    proxied = draws.random() < 0.3
    for second in range(0, 280, 7):
        content, client = draws.randrange(5), f"198.51.100.{draws.randrange(6)}"
        moment = datetime.fromtimestamp(1_700_000_000 + second, UTC)
        method, status = draws.choice([("GET", 200)] * 8 + [("POST", 200), ("GET", 404)])
        path = f"/v/{content}.mp4" + "?q=1" * (content == 2)
        yield {
            **{
                "remote_addr": "10.0.0.9" if proxied else client,
                "remote_user": "-",
                "server_addr": "10.0.0.1",
            },
            **{"http_x_forwarded_for": f"{client}, 10.0.0.8" if proxied else "-", "server_port": 443},
            **{"time_local": f"{moment:%d/%b/%Y:%H:%M:%S} +0000", "time_iso8601": moment.isoformat()},
            **{"msec": 1_700_000_000 + second, "request": f"{method} {path} HTTP/1.1", "request_uri": path},
            **{"request_method": method, "status": status, "body_bytes_sent": sizes[content], "pid": 812},
            **{
                "bytes_sent": sizes[content] + 240,
                "request_length": 400 + len(path),
                "ssl_protocol": "TLSv1.3",
            },
            **{"micros": draws.randrange(90_000), "remote_port": draws.randrange(32_768, 61_000)},
            **{"request_time": f"0.{draws.randrange(999):03}", "host": f"{draws.choice('ab')}.example.org"},
            **{"http_referer": "https://ref.example/", "http_user_agent": draws.choice(AGENTS)},
            **{"upstream_addr": f"10.2.0.{draws.randrange(3)}:8080", "upstream_status": status},
            **{"request_id": draws.randbytes(8).hex(), "connection": second, "upstream_cache_status": "HIT"},
        }


def random_format(draws):
    time = draws.choice(["[$time_local]"] * 4 + ["[$time_iso8601]", "$time_iso8601", "$msec"])
    request = draws.choice(['"$request"'] * 6 + ["$request", '$request_method "$request_uri"'])
    fields = ["$remote_addr", "-", "-", time, request, "$status", "$body_bytes_sent"]
    if draws.random() < 0.2:
        draws.shuffle(fields)
    for extra in draws.sample(EXTRAS, draws.randrange(5)):
        fields.insert(draws.choice([len(fields), draws.randrange(len(fields) + 1)]), extra)
    return draws.choice([" "] * 8 + ["\t", "|"]).join(fields)


def written(log_format, requests):
    return "".join(re.sub(r"\$(\w+)", lambda name, r=r: str(r[name[1]]), log_format) + "\n" for r in requests)


def expected(log_format, requests):
    found = []
    for each in requests:
        forwarded = each["http_x_forwarded_for"].split(",")[0] if "forwarded" in log_format else "-"
        user = each["remote_addr"] if forwarded == "-" else forwarded
        content = each["host"] * ("$host" in log_format) + each["request_uri"]
        if (each["request_method"], each["status"]) == ("GET", 200):
            found.append((each["msec"], user, content, each["body_bytes_sent"]))
    return [(time - found[0][0], *rest) for time, *rest in found]


def for_apache(log_format):
    text = log_format.replace("[$time_local]", "%t").replace("$request_uri", "%U%q")
    return re.sub(r"\$(\w+)", lambda name: APACHE[name[1]], text).replace('"', '\\"')


def test_a_log_of_any_format_is_read_exactly_with_its_string(trace):
    for seed in range(CASES):
        draws = random.Random(seed)
        log_format, requests = random_format(draws), list(events(draws))
        stated = for_apache(log_format) if seed % 2 else log_format
        if seed % 2:
            requests = [each | {"request_time": each["micros"] // 1000} for each in requests]
        workload = trace(written(log_format, requests), log_format=stated)
        assert rows(workload) == expected(log_format, requests), (seed, stated)


def test_without_its_string_it_is_read_exactly_or_refused_or_warned_of(trace):
    exact = 0
    for seed in range(CASES):
        draws = random.Random(seed)
        log_format, requests = random_format(draws), list(events(draws))
        try:
            workload = trace(written(log_format, requests))
        except InputError as error:
            assert "workload.log_format" in str(error), (seed, log_format)
            continue
        is_exact = rows(workload) == expected(log_format, requests)
        assert is_exact or noted(workload, "workload.log_format"), (seed, log_format)
        exact += is_exact
    assert exact > CASES / 4


START = '$remote_addr - $remote_user [$time_local] "$request" $status'
COMBINED = f'{START} $body_bytes_sent "$http_referer" "$http_user_agent"'
REQUESTS = list(events(random.Random(2)))


@pytest.mark.parametrize(
    "log_format",
    [
        f"{START} $request_length $body_bytes_sent",
        f"{START} $micros $bytes_sent $body_bytes_sent",
        COMBINED.replace("-", "$host", 1),
        COMBINED.replace("$remote_user", "$host"),
        COMBINED.replace("$remote_addr", "$host") + " $request_time $remote_addr",
        f"{COMBINED} $request_time $host",
        COMBINED.replace("$remote_addr", "$server_addr") + " $request_time $remote_addr",
    ],
)
def test_the_field_that_the_values_bear_out_is_taken_aloud(trace, log_format):
    workload = trace(written(log_format, REQUESTS))
    assert rows(workload) == expected(log_format, REQUESTS)
    assert noted(workload, "so it was read as")


@pytest.mark.parametrize(
    "more", ["", " $request_time", " $micros $server_port", " $server_addr $request_length"]
)
def test_further_fields_that_play_no_role_raise_no_doubt(trace, more):
    assert not noted(trace(written(COMBINED + more, REQUESTS)), "log_format")


@pytest.mark.parametrize(
    "stated",
    [
        f"log_format main '{START} '\n    '$body_bytes_sent \"$http_referer\" \"${{http_user_agent}}\"';",
        f"log_format main escape=json '{COMBINED}';",
        f"'{COMBINED}'",
        f"# ours\nlog_format main '{START} '  # it's 100% $usual;\n '{COMBINED[len(START) + 1 :]}'; # end",
        r'CustomLog "|/bin/rotatelogs ${LOGS}/%Y.log 60" "%h %l %u %t \"%r\" %>s %b %{A}i" env=!quiet',
        'LogFormat \\\r\n "%h %l %u %t \\\n\\"%r\\" %>s %b %{A}i" \\\n  combined',
        r'LogFormat "%h %l %u %t \"%r\" %>s %b \"%{Referer}i\" \"%!200,304{User-agent}i\"" combined',
        '%h %l %u [%{%d/%b/%Y:%T}t %{%z}t] "%m %U%q %H" %s %B "%{Referer}i" "%{User-Agent}i"',
    ],
)
def test_the_string_may_be_given_as_the_configuration_has_it(trace, stated):
    assert rows(trace(written(COMBINED, REQUESTS), log_format=stated)) == expected(COMBINED, REQUESTS)


@pytest.mark.parametrize(
    "wrap", [lambda line: f"Nov 14 22:13:20 web1 nginx[7]: {line}", lambda line: json.dumps({"log": line})]
)
def test_the_string_holds_under_syslog_and_docker(trace, wrap):
    log = "".join(wrap(line) + "\n" for line in written(COMBINED, REQUESTS).splitlines())
    assert rows(trace(log, log_format=COMBINED)) == expected(COMBINED, REQUESTS)


@pytest.mark.parametrize(
    ("directive", "written_as"),
    [
        ("%c", "Tue Nov  7 22:13:{:02} 2023"),
        ("%Ex %X", "11/07/23 22:13:{:02}"),
        ("%F %r", "2023-11-07 10:13:{:02} PM"),
        ("%-d.%-m.%Y %k:%M:%S", "7.11.2023  9:13:{:02}"),
    ],
)
def test_apaches_times_are_read_in_any_spelling_of_strftime(trace, directive, written_as):
    log = "".join(f"{written_as.format(second)} 834 /a\n" for second in (5, 17))
    assert trace(log, log_format=f"%{{{directive}}}t %^FB %U").requests.time.tolist() == [0, 12]


@pytest.mark.parametrize("field", ["$http_x{}", "k{0}=$http_x{0}", '"$http_x{}"', "$document_uri"])
def test_the_widest_format_is_read_with_patterns_that_match_in_one_way(trace, monkeypatch, field):
    """A search follows every free text at once, which for hundreds of them takes minutes."""
    match_lines = server_logs.match_lines

    def checked(source, pattern, share):
        assert ".*" not in pattern and "[^?]*" not in pattern
        return match_lines(source, pattern, share=share)

    monkeypatch.setattr(server_logs, "match_lines", checked)
    fields = [field.format(at) for at in range(493)]
    stated = " ".join(
        [
            *fields[:200],
            "$remote_addr $host$request_uri $request_method $status $body_bytes_sent",
            *fields[200:],
        ]
    )
    requests = [defaultdict(lambda: "x", each) for each in REQUESTS[:3]]
    workload = trace(written(stated, requests), log_format=stated)
    assert [row[1:] for row in rows(workload)] == [row[1:] for row in expected(stated, requests)] != []


@pytest.mark.parametrize(
    "line",
    [
        '192.0.2.1 - - [14/Nov/2023:22:13:20 +0000] "GET {} HTTP/1.1" 200 5',
        '{{"remote_addr": "192.0.2.1", "request_uri": "{}"}}',
    ],
)
def test_a_path_with_escaped_bytes_finds_its_file(trace, tmp_path, line):
    files = {"café.mp4": r"/caf\xC3\xA9.mp4", "é": r"/e\xCC\x81", r'\x41"': r"/\x5Cx41\x22"}
    if "HTTP" in line:
        files[r'\x42"'] = r"/\\x42\""  # as Apache writes it
    (library := tmp_path / "library").mkdir()
    for name in files:
        (library / name).write_text("bytes")
    log = "".join(line.format(path) + "\n" for path in files.values())
    assert [row[2] for row in rows(trace(log, library=library))] == list(files)


def test_the_method_is_that_of_the_request_line_also_beside_the_uri(trace):
    stated = f"{COMBINED} $request_uri"
    assert rows(trace(written(stated, REQUESTS), log_format=stated)) == expected(stated, REQUESTS)


def test_an_account_with_a_dot_is_no_site(trace):
    requests = [each | {"remote_user": f"ann{each['remote_addr'][-1]}.li"} for each in REQUESTS]
    assert rows(trace(written(COMBINED, requests))) == expected(COMBINED, requests)


def test_a_string_that_does_not_fit_is_refused_and_one_that_reads_two_ways_is_warned_of(trace):
    with pytest.raises(InputError, match=r"line 1: its lines do not fit workload\.log_format"):
        trace(written(COMBINED, REQUESTS), log_format=f"{START} $body_bytes_sent")
    with pytest.raises(InputError, match=r"no \$request"):
        trace(written(COMBINED, REQUESTS), log_format="$remote_addr $status")
    workload = trace("/a x 1 2 y\n", log_format="$request_uri $http_a $body_bytes_sent $http_b")
    assert noted(workload, "the size may be misread")


@pytest.mark.parametrize("field", ["https://$host", '"https://$host" $request_time'])
def test_a_site_with_its_scheme_is_the_host(trace, field):
    log_format = f"{COMBINED} {field}"
    assert rows(trace(written(log_format, REQUESTS))) == expected(log_format, REQUESTS)


@pytest.mark.parametrize(
    ("log_format", "is_doubtful"),
    [
        (f"{COMBINED} $word", True),
        (f"$word {COMBINED}", True),
        (f"{COMBINED} https://$word", True),
        (COMBINED.replace("$http_referer", "https://$word.example.org"), True),
        (COMBINED.replace("$remote_user", "$word"), False),
        (f"{COMBINED} http://$word:8080", False),
    ],
)
def test_a_word_that_may_name_a_site_is_warned_of(trace, log_format, is_doubtful):
    requests = [each | {"word": ("shop", "blog")[row % 2]} for row, each in enumerate(REQUESTS)]
    workload = trace(written(log_format, requests))
    assert rows(workload) == expected(log_format, requests)
    assert bool(noted(workload, "may be the host; set workload.log_format")) == is_doubtful
