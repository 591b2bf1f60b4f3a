"""The server, on a real socket, in front of a stand-in for the testbed."""

import asyncio
import json
import socket
from contextlib import asynccontextmanager

import pytest

from launch.testbed.http import catalog, downloads
from launch.testbed.http.listener import listen
from launch.testbed.http.server import HttpServer
from protocol.errors import InputError, RunError
from protocol.outcome import Outcome
from tests.launch.http.conftest import FILES, VIDEO


@asynccontextmanager
async def raw(server, *lines):
    """A connection that has sent these lines as a request."""
    reader, writer = await asyncio.open_connection("127.0.0.1", int(server.url.rpartition(":")[2]))
    writer.write("\r\n".join([*lines, "", ""]).encode())
    try:
        yield reader, writer
    finally:
        writer.transport.abort()


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.002)


async def test_get_and_head_give_the_same_headers_and_each_takes_the_users_path(get, source):
    whole, head = await get(), await get(method="HEAD", Range="bytes=0-1")
    assert (whole.status, whole.body, head.status, head.body) == (200, VIDEO, 200, b"")
    for response in (whole, head):
        assert response.headers["Content-Length"] == "1000"
        assert response.headers["Content-Type"] == "video/mp2t"
        assert response.headers["Accept-Ranges"] == "bytes"
    assert whole.headers["ETag"] == head.headers["ETag"] != (await get("/users/ada/large")).headers["ETag"]
    assert source.fetches[:2] == [(0, 0), (0, 0)]


async def test_one_connection_serves_many_requests(server):
    request = ("/users/ada//images/logo.gif HTTP/1.1", "Host: localhost")
    async with raw(server, f"HEAD {request[0]}", request[1], "", f"GET {request[0]}", request[1]) as (
        reader,
        _,
    ):
        for _ in range(2):
            assert (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 200")
        assert await reader.readexactly(3) == b"gif"


@pytest.mark.parametrize(
    ("header", "status", "content_range", "body"),
    [
        ("bytes=0-0", 206, "bytes 0-0/1000", VIDEO[:1]),
        ("bytes=500-899", 206, "bytes 500-899/1000", VIDEO[500:900]),
        ("bytes=990-5000", 206, "bytes 990-999/1000", VIDEO[990:]),
        ("bytes=0-", 206, "bytes 0-999/1000", VIDEO),
        ("bytes=-7", 206, "bytes 993-999/1000", VIDEO[-7:]),
        ("bytes=-5000", 206, "bytes 0-999/1000", VIDEO),
        *(
            (bad, 416, "bytes */1000", b"the content has 1,000 bytes\n")
            for bad in ("bytes=1000-", "bytes=-0")
        ),
        *(
            (odd, 200, None, VIDEO)
            for odd in ("bytes=5-2", "bytes=-", "bytes=0-1,5-6", "lines=1-2", "bytes=a-b")
        ),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
async def test_ranges_follow_rfc_9110(get, header, status, content_range, body):
    response = await get(Range=header)
    assert (response.status, response.headers.get("Content-Range"), response.body) == (
        status,
        content_range,
        body,
    )


async def test_conditions_compare_the_etag(get):
    etag = (await get()).headers["ETag"]
    for headers, status in (
        ({"If_None_Match": f'"other", W/{etag}'}, 304),
        ({"If_None_Match": '"other"'}, 200),
        ({"If_Match": etag}, 200),
        ({"If_Match": f"W/{etag}"}, 412),
        ({"If_Range": etag, "Range": "bytes=1-2"}, 206),
        ({"If_Range": '"other"', "Range": "bytes=1-2"}, 200),
        ({"If_Range": etag, "Range": "bytes=5000-"}, 416),
        ({"If_Range": '"other"', "Range": "bytes=5000-"}, 200),
        ({"If_Match": '"other"', "Range": "bytes=5000-"}, 412),
        ({"If_None_Match": etag, "Range": "bytes=5000-"}, 304),
        ({"If_Match": etag, "Range": "bytes=5000-"}, 416),
    ):
        assert (await get(**headers)).status == status, headers


@pytest.mark.parametrize(
    ("reply", "status", "tiers"),
    [
        ({"provider": 0}, "hit; detail=local", {"local": 1000}),
        ({"provider": 1}, "hit; detail=d2d", {"d2d": 1000}),
        ({"own": 10}, "hit; detail=bs", {"bs": 1000}),
        ({"own": 4, "from_peers": 6}, "hit; detail=peer", {"bs": 400, "peer": 600}),
        ({"own": 1, "from_peers": 2}, "fwd=partial; detail=origin", {"bs": 100, "peer": 200, "origin": 700}),
        ({}, "fwd=miss; detail=origin", {"origin": 1000}),
    ],
)
async def test_cache_status_and_the_report_name_the_tier(get, server, source, reply, status, tiers):
    source.reply = {"outcome": Outcome.DELIVERED, "latency": 0.004, **reply}
    assert (await get()).headers["Cache-Status"] == f"edgecache; {status}"
    report, farthest = server.report(), status.rpartition("=")[2]
    assert {name: tier["bytes"] for name, tier in report["tiers"].items() if tier["bytes"]} == tiers
    assert report["tiers"][farthest]["requests"] == server.view().tiers[farthest] == 1
    assert report["latency_ms"] == {"p50": 4, "p95": 4, "p99": 4, "mean": 4}


@pytest.mark.parametrize(
    ("reply", "name"), [({"station": 3}, "bs:3"), ({"provider": 1}, "device:b%2Fc%20%26%3Cd%3E")]
)
async def test_a_header_names_the_agent_that_served_the_user(get, source, reply, name):
    source.reply |= reply
    assert (await get()).headers["X-Served-By"] == name


async def test_a_run_of_ranges_is_one_fetch(get, server, source):
    source.gate.clear()
    ranges = asyncio.gather(*(get(Range=f"bytes={at}-{at + 99}") for at in range(0, 900, 100)))
    await until(lambda: source.fetches)
    source.gate.set()
    responses = [*await ranges, await get(Range="bytes=900-")]
    assert b"".join(response.body for response in responses) == VIDEO
    assert responses[-1].headers["Cache-Status"] == "edgecache; hit; detail=bs, edgecache-http; hit"
    assert (len(source.fetches), server.report()["requests"], server.report()["reused"]) == (1, 10, 9)


async def test_held_bytes_never_stand_in_for_another_request(get, source, monkeypatch):
    await get(Range="bytes=1-2")
    await get("/users/b%2Fc%20%26%3Cd%3E/hls/a.ts", Range="bytes=1-2")
    await get()
    await get(Range="bytes=0-")
    await get(Range="bytes=1-2", Cache_Control="no-cache")
    monkeypatch.setattr(downloads, "HELD_SECONDS", 0)
    await get(Range="bytes=1-2")
    assert source.fetches == [(0, 0), (1, 0), *[(0, 0)] * 4]


async def test_the_least_recently_read_content_is_dropped_first(get, source, monkeypatch):
    monkeypatch.setattr(downloads, "MAX_HELD", 2)
    for name in ("hls/a.ts", "images/logo.gif", "hls/a.ts", "x%2F..%2Fy", "hls/a.ts", "images/logo.gif"):
        await get(f"/users/ada/{name}", Range="bytes=1-2")
    assert [content for _, content in source.fetches] == [0, 1, 4, 1]


@pytest.mark.parametrize(
    ("reason", "status"), [("deadline", 504), ("overload", 503), ("device_down", 502), ("unavailable", 502)]
)
async def test_a_failed_fetch_is_told_and_counted_and_not_held(get, server, source, reason, status):
    source.reply = {"outcome": Outcome[reason.upper()]}
    response = await get(Range="bytes=1-2")
    assert (response.status, reason in response.body.decode()) == (status, True)
    source.reply = {"outcome": Outcome.DELIVERED}
    assert (await get(Range="bytes=1-2")).status == 206
    assert {"requests": 2, "failed": 1, "reasons": {reason: 1}}.items() <= server.report().items()


@pytest.mark.parametrize(
    ("reply", "cause"),
    [({"outcome": Outcome.CORRUPT}, "wrong bytes"), ({"bug": 1}, "front end failed: TypeError")],
)
async def test_wrong_bytes_or_a_bug_end_the_server_with_an_error(source, reply, cause):
    source.reply = reply
    with listen(0) as listener:
        server = HttpServer(source, listener)
        async with raw(server, "GET /users/ada/hls/a.ts HTTP/1.0"):
            with pytest.raises(RunError, match=cause):
                await server.run()


@pytest.mark.parametrize(
    "path",
    [
        "/users/eve/hls/a.ts",
        "/users/ada/none",
        "/users/ada/../ada/hls/a.ts",
        "/users/ada/%ff%0d%0a",
        "/users",
        "/x",
    ],
)
async def test_only_the_catalog_is_served(get, server, source, path):
    response = await get(path)
    assert (response.status, response.content_type, response.body.count(b"\n")) == (404, "text/plain", 1)
    assert (source.fetches, server.report()["requests"]) == ([], 0)


@pytest.mark.parametrize(
    ("request_line", "host", "status"),
    [
        ("GET /", "LocalHost:9", 200),
        ("GET /", "127.0.0.1", 200),
        ("GET /", "other.test", 403),
        ("GET /", "localhost.other.test", 403),
        ("GET /", "127.0.0.1:80@other.test", 403),
        ("GET http://other.test/", "localhost", 403),
        ("GET http://localhost/", "localhost", 200),
        ("POST /", "localhost", 405),
        ("GET /?page=0", "localhost", 400),
        ("not HTTP at all", "localhost", 400),
    ],
)
async def test_a_foreign_host_and_other_bad_requests_are_refused(server, request_line, host, status):
    async with raw(server, f"{request_line} HTTP/1.1", f"Host: {host}") as (reader, _):
        assert int((await reader.readline()).split()[1]) == status
    assert not server.running.done()


async def test_every_listed_link_leads_to_its_content_and_ids_stay_text(get, source, monkeypatch):
    page = (await get("/")).body.decode()
    assert "&lt;script&gt;" in page and "<script>" not in page and "<d>" not in page
    assert '<a href="/users/ada/hls/a.ts">' in page
    monkeypatch.setattr(catalog, "PAGE_ROWS", 3)
    path, found = json.loads((await get("/", Accept="application/json")).body)["users"][1]["url"], {}
    while path:
        listing = json.loads((await get(path, Accept="application/json")).body)
        found |= {each["id"]: (await get(each["url"])).body for each in listing["contents"]}
        assert not any("/../" in each["url"] for each in listing["contents"])
        path = listing["next"]
    assert found == FILES
    assert {user for user, _ in source.fetches} == {1}


async def test_too_many_at_once_get_503_until_there_is_room(get, server, source, monkeypatch):
    monkeypatch.setattr(downloads, "MAX_TRANSFERS", 2)
    source.gate.clear()
    waiting = asyncio.gather(get(), get())
    await until(lambda: len(source.fetches) == 2)
    refused = await get()
    assert (refused.status, refused.headers["Retry-After"]) == (503, "1")
    source.gate.set()
    assert [response.status for response in (*await waiting, await get())] == [200] * 3
    assert server.report()["reasons"] == {"busy": 1}


@pytest.mark.parametrize("limit", [("MAX_TRANSFERS", 3), ("MAX_BYTES", 3 * 2**20)])
async def test_clients_that_stop_reading_give_up_their_places(get, server, monkeypatch, limit):
    monkeypatch.setattr(downloads, *limit)
    monkeypatch.setattr(downloads, "STALLED_SECONDS", float("inf"))
    request = "GET /users/ada/large HTTP/1.0"
    async with raw(server, request) as (first, _), raw(server, request) as (second, _):
        await first.readline(), await second.readline()
        assert (await get()).status == 200
        async with raw(server, request) as (third, _):
            await third.readline()
            assert (await get()).status == 503
            monkeypatch.setattr(downloads, "STALLED_SECONDS", 0)
            assert (await get()).body == VIDEO
            rests = await asyncio.gather(*(each.read() for each in (first, second, third)))
    assert sorted(len(rest) > len(FILES["large"]) for rest in rests) == [False, True, True]


async def test_a_client_that_vanishes_leaves_its_place_and_its_fetch_to_others(
    get, server, source, monkeypatch
):
    source.gate.clear()
    async with raw(server, "GET /users/ada/large HTTP/1.0", "Range: bytes=0-"):
        await until(lambda: source.fetches)
    source.gate.set()
    assert (await get("/users/ada/large", Range="bytes=1-2")).body == b"\0\0"
    monkeypatch.setattr(downloads, "MAX_TRANSFERS", 1)
    monkeypatch.setattr(downloads, "STALLED_SECONDS", float("inf"))
    assert (len(source.fetches), (await get()).status, server.running.done()) == (1, 200, False)


@pytest.mark.parametrize("lines", [[], ["Range: bytes=0-"]], ids=["whole", "range"])
async def test_clients_that_hang_up_in_a_partition_lock_nobody_out_and_are_not_served(
    get, server, source, monkeypatch, lines
):
    monkeypatch.setattr(downloads, "MAX_TRANSFERS", 2)
    source.gate.clear()
    request = ("GET /users/ada/hls/a.ts HTTP/1.1", "Host: localhost", *lines)
    async with raw(server, *request), raw(server, *request):
        await until(lambda: len(source.fetches) == 2)
    await get("/")  # the server has now seen them go
    later = asyncio.ensure_future(get())
    await until(lambda: later.done() or len(source.fetches) == 3)
    source.gate.set()
    assert (await later).status == 200
    report = server.report()
    assert (report["tiers"]["bs"]["requests"], report["reasons"]) == (1, {"abandoned": 2})


@pytest.mark.parametrize(("name", "status"), [("If-Match", b"200"), ("If-None-Match", b"304")])
async def test_repeated_lines_of_a_condition_form_one_list(get, server, name, status):
    lines = (f'{name}: "other"', f"{name}: {(await get()).headers['ETag']}")
    async with raw(server, "GET /users/ada/hls/a.ts HTTP/1.0", *lines) as (reader, _):
        assert (await reader.readline()).split()[1] == status


@pytest.mark.parametrize(
    ("lines", "fetches"), [(["No-Cache"], 2), (["max-age=5", "NO-CACHE"], 2), (["x-no-cache"], 1)]
)
async def test_cache_control_is_a_list_without_letter_case(get, server, source, lines, fetches):
    await get(Range="bytes=1-2")
    lines = ["Range: bytes=3-4", *(f"Cache-Control: {line}" for line in lines)]
    async with raw(server, "GET /users/ada/hls/a.ts HTTP/1.0", *lines) as (reader, _):
        await reader.read()
    assert len(source.fetches) == fetches


def test_the_port_is_on_loopback_and_a_busy_one_is_refused():
    with listen(0) as listener:
        host, port = listener.getsockname()
        assert (listener.family, host) == (socket.AF_INET, "127.0.0.1")
        with pytest.raises(InputError, match=f"--http: cannot listen on port {port}: Address already in use"):
            listen(port)
