"""One small log, written in every format. Each must give the same requests with no settings."""

import base64
import io
import json
from datetime import UTC, datetime

import polars as pl
import pytest

from protocol.errors import InputError
from tests.launch.workloads.views import noted, rows, skipped

START = 1_700_000_000
EVENTS = [  # second, client, method, path, status, size
    (0, "10.1.0.1", "GET", "/a.mp4", 200, 5000),
    (3, "10.1.0.2", "GET", "/b?id=7", 200, 700),
    (4, "10.1.0.2", "POST", "/form", 200, 20),
    (5, "10.1.0.3", "GET", "/gone", 404, 90),
    (9, "10.1.0.3", "GET", "/a.mp4", 200, 5000),
]


def fields(second, client, method, path, status, size):
    moment = datetime.fromtimestamp(START + second, UTC)
    stem, _, query = path.partition("?")
    return {
        **{"ip": client, "method": method, "path": path, "status": status, "size": size, "stem": stem},
        **{"query": query or "-", "args": query, "unix": START + second, "port": 50_000 + second},
        **{"iso": f"{moment:%Y-%m-%dT%H:%M:%S}", "day": f"{moment:%Y-%m-%d}", "clock": f"{moment:%H:%M:%S}"},
        **{"time": f"{moment:%d/%b/%Y:%H:%M:%S}", "request": f"{method} {path} HTTP/1.1"},
    }


def written(line, header=""):
    """A log whose lines are `line`, with each <name> filled in."""
    text = header
    for event in EVENTS:
        text += line + "\n"
        for name, value in fields(*event).items():
            text = text.replace(f"<{name}>", str(value))
    return text


def in_docker(text):
    return "".join(json.dumps({"log": f"{line}\n", "stream": "stdout"}) + "\n" for line in text.splitlines())


TAIL = '[<time> +0000] "<request>" <status> <size>'
COMBINED = f'{TAIL} "https://ref.example/" "Agent/1.0 (\\"x\\"; 1.2.3.4)"'
NGINX_JSON = (
    '{"time_local":"<time> +0000","remote_addr":"<ip>","remote_user":"","request":"<request>","uri":"<stem>",'
    '"status":"<status>","request_length":"9","body_bytes_sent":"<size>","request_time":"0.003"}'
)
WITHOUT_HOST = {
    "combined": written(f"<ip> - - {COMBINED}"),
    "a name with a space": written(f"<ip> - Ann Lee {COMBINED}"),
    "under syslog": written(f"Nov 14 22:13:20 web1.example.org nginx: <ip> - - {COMBINED}"),
    "under newer syslog": written(f"<14>1 <iso>Z web1 nginx 7 - - <ip> - - {TAIL}"),
    "under compose": written(f"web-1  | <ip> - - {TAIL}"),
    "client with a port": written(f"<ip>:<port> - - {TAIL}"),
    "forwarded last": written(f'10.9.9.9 - - {COMBINED} "<ip>, 10.9.9.8"'),
    "forwarded by name": written(f'10.9.9.9 - - {COMBINED} rt=0.1 xff="<ip>"'),
    "forwarded first": written(f"<ip>, 10.9.9.8 - - {TAIL}"),
    "forwarded before the proxy": written(f"<ip>, 10.9.9.8 10.9.9.9 - - {TAIL}"),
    "forwarded after the proxy": written(f"10.9.9.9 <ip> - - {TAIL}"),
    "forwarded in brackets": written(f"10.9.9.9 (<ip>, 10.9.9.8) - - {TAIL}"),
    "nothing forwarded": written(f'<ip> - - {COMBINED} "-"'),
    "a server's address last": written(f"<ip> - - {COMBINED} 10.2.0.4"),
    "addresses in the agent": written(
        f'<ip> - - {TAIL} "http://a.example/?host=b.example" "Bot (10.7.7.7, x)"'
    ),
    "in logstash's message": "".join(
        json.dumps({"message": line, "path": "/var/log/access.log", "host": "web1"}) + "\n"
        for line in written(f"<ip> - - {TAIL}").splitlines()
    ),
    "json with a message": written(
        '{"t":<unix>,"ip":"<ip>","url":"<path>","method":"<method>","size":<size>,"message":"served"}'
    ).replace('"/gone"', "null"),
    "forwarded in quotes": written(f'"<ip>, 10.9.9.8" 10.9.9.9 - - {TAIL}'),
    "durations before the request": written(
        '<ip> - - [<time> +0000] 0.067 0.061 "<request>" <status> <size>'
    ),
    "tabs": written('<ip>\t-\t-\t[<time> +0000]\t"<request>"\t<status>\t<size>'),
    "old nginx": written('10.9.9.9 - - [<time> +0000] <request> "<status>" <size> "-" "curl" "<ip>"'),
    "status first": written('<ip> - - [<time> +0000] <status> "<request>" <size> "-" "curl" "-"'),
    "ltsv": written(
        "time:[<time> +0000]\thost:<ip>\tforwardedfor:-\treq:<request>\tstatus:<status>\tsize:<size>"
    ),
    "logfmt": written(
        'time=<iso>Z client_ip=<ip> method=<method> path="<path>" status=<status> bytes=<size>'
    ),
    "a column of json": written(
        '<unix>\t<ip>\t<request>\t<status>\t<size>\t{"url": "/other"}', "t\tip\trequest\tcode\tsize\tmore\n"
    ),
    "ingress": written(f"<ip> - [<ip>] - - {COMBINED} 99 0.002 [web-80] [] 10.2.0.4:80 <size> 0.002 200 ab"),
    "traefik": written(f'<ip> - - {COMBINED} 17 "web@docker" "http://10.2.0.4:80" 2ms'),
    "iso times": written('<ip> - - [<iso>+00:00] "<request>" <status> <size>'),
    "haproxy": written(
        "Nov 14 22:13:20 lb haproxy[9]: <ip>:<port> [<time>.000] in~ out/s1 0/0/-1/2/+3 <status> <size> - - "
        '---- 1/1/0/0/0 0/0 "<request>"'
    ),
    "iis": written(
        "<day> <clock> 10.9.9.9 <method> <stem> <query> - <ip> <status> <size> 321 15",
        "#Software: IIS\n#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query cs-username c-ip "
        "sc-status sc-bytes cs-bytes time-taken\n",
    ),
    "nginx json": written(NGINX_JSON),
    "a json list": "[\n" + written(NGINX_JSON + ",") + "]",
    "json under cri": written(f"<iso>Z stdout F {NGINX_JSON}"),
    "json in docker": in_docker(written(NGINX_JSON)),
    "combined in docker": in_docker("/entrypoint.sh: ready\n" + written(f"<ip> - - {COMBINED}")),
    "logstash": written(
        '{"@timestamp":"<iso>Z","path":"/var/log/access.log","clientip":"<ip>","verb":"<method>",'
        '"request":"<path>","response":"<status>","bytes":<size>,"message":"x"}'
    ),
    "export": written("<ip>;<day>;<clock>;<request>;<status>;<size>", "IP;Date;Time;Request;Code;Bytes\n"),
}
WITH_HOST = {
    "vhost": written(f"Site.example:443 <ip> - - {COMBINED}"),
    "host after the time": written('<ip> - - [<time> +0000] site.example "<request>" <status> <size>'),
    "host last": written(f'<ip> - - {COMBINED} "-" "site.example"'),
    "varnish": written('<ip> - - [<time> +0000] "<method> http://site.example<path> HTTP/2" <status> <size>'),
    "lancache": written(f'[steam] 10.9.9.9 / <ip> - - {COMBINED} "HIT" "site.example" "-"'),
    "squid": written(
        "<unix>.000   5 <ip> TCP_MISS/<status> <size> <method> http://site.example<path> - NONE/- -"
    ),
    "s3": written(
        "79a5 site.example [<time> +0000] <ip> arn:aws:iam::1:user/a 3E57 REST.<method>.OBJECT key "
        '"<request>" <status> - <size> 99999 7 - "-" "S3Console/0.4" -'
    ),
    "application load balancer": written(
        "h2 <iso>.000000Z app/lb/50dc <ip>:<port> - -1 -1 -1 <status> - 34 <size> "
        '"<method> https://site.example:443<path> HTTP/2.0" "curl/7" - -'
    ),
    "classic load balancer": written(
        "<iso>.000000Z lb <ip>:<port> 10.2.0.4:80 0.1 0.1 0.1 <status> 200 0 <size> "
        '"<method> http://site.example:80<path> HTTP/1.1"'
    ),
    "haproxy with headers": written(
        "10.9.9.9:<port> [<time>.000] in out/s1 0/0/1/2/3 <status> <size> - - ---- 1/1/0/0/0 0/0 "
        '{site.example|<ip>} {} "<request>"'
    ),
    "envoy": written(
        '[<iso>.000Z] "<request>" <status> - 0 <size> 22 10 "<ip>" "curl" "cc21" "site.example" "10.2.0.4:80"'
    ),
    "istio": written(
        '[<iso>.000Z] "<request>" <status> - via_upstream - "-" 0 <size> 4 4 "-" "curl" "cc21" '
        '"site.example" "10.2.0.4:80" outbound|80||web 10.2.0.5:1 10.2.0.6:80 <ip>:<port> - default'
    ),
    "proxy manager": written(
        '[<time> +0000] - 200 <status> - <method> https site.example "<path>" [Client <ip>] [Length <size>] '
        '[Gzip -] [Sent-to web] "curl" "-"'
    ),
    "cloudfront": written(
        "<day>\t<clock>\t<size>\t<ip>\t<method>\td1.cloudfront.net\t<stem>\t<status>\t<query>\tsite.example\t-",
        "#Version: 1.0\n#Fields: date time sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status "
        "cs-uri-query x-host-header x-forwarded-for\n",
    ),
    "zeek": written(
        "<unix>.0\tC<port>\t<ip>\t<method>\tsite.example\t<path>\tA browser\t0\t<size>\t<status>\t-",
        "#separator \\x09\n#fields\tts\tuid\tid.orig_h\tmethod\thost\turi\tuser_agent\trequest_body_len\t"
        "response_body_len\tstatus_code\tusername\n#types\ttime\n",
    )
    + "#close\t2023-11-14-23-00-00\n",
    "zeek with no header": written(
        "<unix>.0\tC<port>\t<ip>\t<port>\t10.2.0.4\t80\t1\t<method>\tsite.example\t<path>\t-\tA browser\t0\t"
        "<size>\t<status>\tOK"
    ),
    "zeek json": written(
        '{"ts":<unix>.0,"uid":"C<port>","id.orig_h":"<ip>","method":"<method>","host":"site.example",'
        '"uri":"<path>","response_body_len":<size>,"status_code":<status>}'
    ),
    "caddy": '{"level":"info","ts":1.5,"msg":"serving"}\n' * 9
    + written(
        '{"ts":<unix>.0,"request":{"remote_ip":"10.9.9.9","method":"<method>","host":"site.example",'
        '"uri":"<path>","headers":{"X-Forwarded-For":["<ip>"],"Content-Length":["3"]}},"user_id":"",'
        '"duration":0.01,"size":<size>,"status":<status>,"resp_headers":{"Date":["Tue"]}}'
    ),
    "caddy's console": written(
        '<day> <clock>.000\tINFO\thttp.log.access\thandled request\t{"request": {"remote_ip": "<ip>", '
        '"method": "<method>", "host": "site.example", "uri": "<path>"}, "size": <size>, "status": <status>}'
    ),
    "older caddy": written(
        '{"ts":<unix>.0,"request":{"remote_addr":"<ip>:<port>","method":"<method>","host":"site.example",'
        '"uri":"<path>"},"size":<size>,"status":<status>}'
    ),
    "cloudflare": written(
        '{"ClientIP":"<ip>","ClientRequestHost":"site.example","ClientRequestMethod":"<method>",'
        '"ClientRequestPath":"<stem>","ClientRequestURI":"<path>","ClientRequestBytes":9,'
        '"EdgeResponseBytes":<size>,"EdgeResponseStatus":<status>,"OriginResponseStatus":0,'
        '"EdgeStartTimestamp":<unix>000000000}'
    ),
    "traefik json": written(
        '{"ClientAddr":"<ip>:<port>","ClientUsername":"-","DownstreamContentSize":<size>,'
        '"DownstreamStatus":<status>,"RequestContentSize":3,"RequestCount":<port>,'
        '"RequestHost":"site.example","RequestMethod":"<method>","RequestPath":"<path>",'
        '"StartUTC":"<iso>.000000000Z","msg":""}'
    ),
    "google": written(
        '{"httpRequest":{"requestMethod":"<method>","requestUrl":"https://site.example<path>",'
        '"requestSize":"9","status":<status>,"responseSize":"<size>","remoteIp":"<ip>"},"timestamp":"<iso>Z"}'
    ),
    "elastic": written(
        '{"@timestamp":"<iso>Z","host":{"name":"web1","ip":"10.9.9.9"},"source":{"ip":"<ip>"},'
        '"log":{"file":{"path":"/var/log/a"}},"url":{"domain":"site.example","original":"<path>"},"http":'
        '{"request":{"method":"<method>","bytes":9},'
        '"response":{"status_code":<status>,"body":{"bytes":<size>}}}}'
    ),
    "columns of parts": written(
        "<unix>,<ip>,site.example,<stem>,<args>,<method>,<status>,<size>",
        "time,ip,host,uri,args,method,status,bytes\n",
    ),
}


@pytest.mark.parametrize("name", WITHOUT_HOST | WITH_HOST)
def test_every_server_log_gives_the_same_requests(trace, name):
    host = "site.example" if name in WITH_HOST else ""
    assert rows(trace((WITHOUT_HOST | WITH_HOST)[name])) == [
        (0, "10.1.0.1", f"{host}/a.mp4", 5000),
        (3, "10.1.0.2", f"{host}/b?id=7", 700),
        (9, "10.1.0.3", f"{host}/a.mp4", 5000),
    ]


RESEARCH = {
    "webcachesim": "0 11 5000\n3 12 700\n9 11 5000\n",
    "webcachesim with features": "0 11 5000 1 0\n3 12 700 2 0\n9 11 5000 1 0\n",
    "wikimedia": "relative_unix\thashed_path_query\timage_type\tresponse_size\ttime_firstbyte\n"
    "0\t11\tjpeg\t5000\t1.5E-4\n3\t12\tsvg+xml\t700\t0.01\n9\t11\tjpeg\t5000\t0.2\n",
    "wikimedia with no header": "0\t11\tjpeg\t5000\t1.5E-4\n3\t12\tpng\t700\t0.01\n9\t11\tjpeg\t5000\t0.2\n",
    "cachelib": "op_time,key,key_size,op,op_count,size\n0,11,4,GET,1,5000\n1,13,4,SET,2,9\n"
    "3,12,4,GET_LEASE,1,700\n9,11,4,GET,1,5000\n",
    "cachelib's cdn": "timestamp,cacheKey,OpType,objectSize,responseSize\n1678863500000,11,1,5000,40\n"
    "1678863503000,12,1,700,700\n1678863509000,11,1,5000,80\n",
    "twitter": "0,11,2,5000,1,get,0\n1,13,2,9,1,set,60\n3,12,2,700,2,gets,0\n9,11,2,5000,2,get,0\n",
    "a comment above": "# time (s), kind (0 write, 1 read), object, size\n0 11 5000\n3 12 700\n9 11 5000\n",
}


@pytest.mark.parametrize("name", RESEARCH)
def test_every_research_trace_gives_the_same_requests(trace, name):
    found = [(time, content, size) for time, _, content, size in rows(trace(RESEARCH[name], devices=2))]
    assert found == [(0, "11", 5000), (3, "12", 700), (9, "11", 5000)]


@pytest.mark.parametrize("header", ["", "id\n", "block\n", "# ids\n"])
def test_a_list_has_one_id_on_each_line(trace, header):
    assert [row[2] for row in rows(trace(header + "7\n3\n7\n", devices=1))] == ["7", "3", "7"]


def test_wikibench_has_a_number_a_time_and_a_url(trace):
    log = "7 1190146243.5 http://en.example/a -\n9 1190146245.0 http://en.example/b -\n"
    assert [row[::2] for row in rows(trace(log, devices=1))] == [(0, "en.example/a"), (1.5, "en.example/b")]


def test_a_comma_in_a_list_of_urls_is_part_of_one(trace):
    assert trace("/a\n/b,c\n/a\n", devices=1).contents == ["/a", "/b,c"]


def test_each_fields_line_governs_the_rows_below_it(trace):
    workload = trace(
        "#Fields: time c-ip cs-uri-stem sc-bytes\n10:00:00 ann /a 5\n"
        "#Fields: time sc-bytes cs-uri-query cs-uri-stem c-ip\n10:00:01 6 v=2 /a bob\n"
        "#Fields: time c-ip cs-uri-stem\n10:00:02 ann /c\n"
    )
    assert rows(workload) == [(0, "ann", "/a", 5), (1, "bob", "/a?v=2", 6)]
    assert workload.input["skipped"]["log"]["no size"] == {
        "count": 1,
        "line": 6,
        "example": "10:00:02 ann /c",
    }


def parquet(**columns):
    file = io.BytesIO()
    pl.DataFrame(columns).write_parquet(file)
    return file.getvalue()


def test_parquet_keeps_its_types_and_nested_fields(trace):
    data = parquet(
        when=[datetime(2024, 1, 1, 0, 0, second, 500_000, UTC) for second in (0, 2, 3)],
        user=pl.Series(["ann", "bob", "ann"], dtype=pl.Categorical),
        request=[{"url": url, "tags": [1]} for url in (b"/a", b"/b", b"/c")],
        size=[5.0, 6.0, None],
    )
    workload = trace(data, columns={"time": "when"})
    assert rows(workload) == [(0, "ann", "/a", 5), (2, "bob", "/b", 6)]
    assert skipped(workload) == {"no size": 1}
    with pytest.raises(InputError, match="Parquet file is damaged"):
        trace(data[:-20])


def test_a_healthy_parquet_file_is_read_whatever_its_zones_and_unused_columns(trace, capfd):
    data = parquet(
        time=pl.Series([0, 7000], dtype=pl.Datetime("ms", "Turkey")),
        url=["/a", "/b"],
        geometry=pl.Series([b"\xff" * 70_000] * 2).ext.to(pl.Extension("geoarrow.wkb", pl.Binary)),
        valid_until=pl.Series([2**31 - 1] * 2, dtype=pl.Date),
    )
    schema = pl.read_parquet_metadata(io.BytesIO(data))["ARROW:schema"].encode()
    with_offset = base64.b64encode(base64.b64decode(schema).replace(b"Turkey", b"+05:30"))
    assert with_offset != schema
    assert trace(data.replace(schema, with_offset)).requests.time.tolist() == [0, 7]
    assert not capfd.readouterr().err


def test_parquet_may_have_hashes_but_no_text_that_unpacks_without_end(trace):
    assert trace(parquet(key=[b"\xff\x01"]), devices=1).contents == ["ff01"]
    with pytest.raises(InputError, match="over 500 times its size"):
        trace(parquet(url=pl.Series(["/a"] * 300 + ["x" * 60_000] * 1200, dtype=pl.Categorical)))


def test_columns_choose_among_the_fields_of_every_format(trace):
    assert trace(WITH_HOST["caddy"], columns={"user": "request.remote_ip"}).users == ["10.9.9.9"]
    assert trace(WITHOUT_HOST["forwarded last"], columns={"user": "client"}).users == ["10.9.9.9"]
    assert trace(WITHOUT_HOST["iis"], columns={"content": "cs-uri-stem"}).contents == ["/a.mp4", "/b"]
    assert trace(WITH_HOST["vhost"], columns={"host": False}).contents == ["/a.mp4", "/b?id=7"]


def test_damaged_json_lines_are_counted_and_deep_ones_refused(trace):
    log = '{"url":"/a"}\n{"url":"/\\x22b"}\n{"url":"/c","x":[[1]]}\n{"url":"/cut'
    workload = trace(log, devices=1)
    assert (workload.contents, skipped(workload)) == (['/"b', "/a", "/c"], {"malformed line": 1})
    with pytest.raises(InputError, match="nested at most 64 levels"):
        trace('{"url":"/a","x":' + "[" * 9000 + "]" * 9000 + "}")
    with pytest.raises(InputError, match="one object on each line"):
        trace(json.dumps([{"url": "/a", "size": 5}] * 3, indent=2))


def test_squids_stripped_queries_are_noted(trace):
    assert noted(trace(WITH_HOST["squid"].replace("id=7", "")), "stripped the queries of 1 URLs")
    assert not noted(trace(WITH_HOST["squid"]), "stripped")


def test_a_format_that_is_not_known_gets_a_suggestion(trace):
    with pytest.raises(InputError, match="did you mean 'squid'"):
        trace(format="squd")
