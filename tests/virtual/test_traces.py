"""Each part of a request's latency in a case where its value is known, and the files that hold them."""

import json
from collections import defaultdict

import numpy as np
import pytest

from launch import api
from launch.commands import explain, plot
from launch.results import traces
from launch.testbed import agent_config
from protocol.errors import InputError
from protocol.messages.spans import PARTS
from tests.runs import fault
from tests.virtual.traffic import scenario_of

TRACED = {"testbed__trace": True}
ONE_BY_ONE = TRACED | {"testbed__rate": 1, "testbed__arrivals": "even", "workload__requests": 3}
OUTAGE = TRACED | {"scheme": "mpc", "testbed__rate": 100, "testbed__deadline": 2, "links__preset": "lte"}
OUTAGE["faults"] = [fault(1, "kill", "bs:1", 2), fault(3.5, "kill", "core")]


def parts(run):
    """For each request its parts in ms, without those of 0."""
    rows = run.table("parts.csv")
    return [{key[:-3]: float(ms) for key, ms in row.items() if ms and float(ms)} for row in rows]


def about(**milliseconds):
    return pytest.approx(milliseconds, abs=0.01)


def one_content(runner, **keys):
    return runner.virtual(scenario_of(runner.folder, [1_000_000], users=1), **ONE_BY_ONE | keys)


def explained(capsys, run, request=None):
    capsys.readouterr()
    explain.command(run.folder, request, as_json=True)
    return json.loads(capsys.readouterr().out)


def test_lone_request_takes_the_delay_and_the_transmission_of_each_link(runner):
    links = {
        "backhaul": {"delay": "30ms", "bandwidth": "10MB/s"},
        "cellular": {"delay": "5ms", "bandwidth": "4MB/s"},
    }
    assert parts(one_content(runner, links=links))[0] == about(delay=70, transmission=350, processing=1.6)


def test_congestion_is_what_sharing_adds(runner):
    """The second comes when the first is half through, and then both go at half speed for a second."""
    run = one_content(runner, links__backhaul__bandwidth="1MB/s", testbed__rate=2, workload__requests=2)
    assert parts(run) == [about(transmission=1000, congestion=500, processing=1.6)] * 2


def test_transmission_follows_a_throttle_that_ends_halfway(runner):
    keys = {
        "links__backhaul__bandwidth": "10MB/s",
        "faults": [fault(0.5, "throttle", "backhaul", 1, "1MB/s")],
    }
    assert parts(one_content(runner, **keys))[1] == pytest.approx(
        {"transmission": 550, "processing": 1.6}, abs=1
    )


def test_retry_is_the_wait_until_a_lost_message_is_sent_again(runner):
    keys = {"links__cellular__delay": "10ms", "faults": [fault(0.99, "partition", "cellular", 0.02)]}
    assert parts(one_content(runner, **keys))[1] == about(retry=40, delay=20, processing=1.6)


def test_retry_is_the_whole_try_that_brought_damaged_bytes(runner):
    keys = {"links__backhaul__delay": "50ms", "faults": [fault(0.9, "corrupt", "backhaul", 0.2, 1)]}
    assert parts(one_content(runner, **keys))[1] == about(retry=100.8, delay=100, processing=1.6)


def test_timeout_lasts_until_a_dead_station_is_suspected(runner, capsys):
    run = one_content(runner, network__base_stations=2, faults=[fault(0.5, "kill", "bs:0")])
    suspected = min(event["time"] for event in run.report["events"] if event["kind"] == "suspected")
    found = explained(capsys, run)
    assert found["request"] == 1
    assert 1.5 <= 1 + found["parts_ms"]["timeout"] / 1000 <= min(1.7, suspected)
    assert "waited for bs:0 and got no reply" in found["cause"] and "kill bs:0" in found["cause"]
    assert "pool:0 handed over to bs:1" in [span["what"] for span in found["spans"]]


@pytest.mark.parametrize(("dead", "blames_origin"), [("core", True), ("bs:0", False)])
def test_wait_between_tries_names_the_origin_only_if_a_station_has_said_so(
    runner, capsys, dead, blames_origin
):
    run = one_content(runner, faults=[fault(0.5, "kill", dead, 4)])
    steps = [span["what"] for span in explained(capsys, run, 1)["spans"]]
    assert any("the origin was out of reach" in step for step in steps) == blames_origin


@pytest.mark.parametrize(("agent", "part"), [("core", "timeout"), ("bs:0", "timeout"), ("pool:0", "queue")])
def test_pause_is_not_taken_for_processing(runner, agent, part):
    found = parts(one_content(runner, faults=[fault(0.8, "pause", agent, 0.5)]))[1]
    assert found == pytest.approx({part: 300, "processing": 1.6}, abs=1.7)


def test_queue_is_the_wait_for_room_in_the_pool_and_the_report_says_so(runner, monkeypatch):
    monkeypatch.setattr(agent_config, "_UNDER_WAY_IN_A_MODEL", (1, 1))
    run = one_content(runner, links__backhaul__delay="600ms")
    assert parts(run)[1] == about(queue=201.6, delay=1200, processing=1.6)
    assert any("2 requests waited" in note for note in run.report["notes"])


def test_hedge_counts_the_wait_for_the_late_source_and_then_the_other_path(runner, capsys):
    keys = {
        "network__base_stations": 2,
        "testbed__hedge": True,
        "testbed__rate": 10,
        "workload__requests": 30,
    }
    run = one_content(runner, faults=[fault(2.05, "delay", ["bs:0", "pool:0"], value="300ms")], **keys)
    assert parts(run)[21] == about(timeout=1.25 * 1.6 + 5, processing=1.6)
    assert "pool:0 waited for bs:0, then hedged" in explained(capsys, run, 21)["cause"]


def test_tracing_changes_no_result(runner):
    keys = OUTAGE | {"testbed__hedge": True, "scheme": "lru", "workload__history": 200}
    keys["faults"] = [*keys["faults"], fault(0, "corrupt", "all", 3, 0.2)]
    traced, plain = runner.virtual(**keys), runner.virtual(**keys | {"testbed__trace": False})
    assert (traced.folder / "requests.csv").read_bytes() == (plain.folder / "requests.csv").read_bytes()
    for key in ("events", "faults", "messages", "hedging", "measured"):
        assert traced.report[key] == plain.report[key]
    with pytest.raises(InputError, match=r"edgecache run \S+report.json --trace --out"):
        explain.command(plain.folder)


def test_trace_has_a_track_for_each_agent_and_slices_that_nest(runner, capsys):
    run = runner.virtual(**OUTAGE)
    events = json.loads((run.folder / "trace.json").read_text())["traceEvents"]
    tracks = {event["args"]["name"] for event in events if event["name"] == "process_name"}
    assert tracks == {"faults and plans", "core", "bs:0", "bs:1", "bs:2", "pool:0", "pool:1"}
    names = [event["name"] for event in events]
    assert {"kill bs:1", "kill core", "planned in 0.5 s", "request 599"} <= set(names)
    open_until = defaultdict(list)
    for event in sorted((each for each in events if each["ph"] == "X"), key=lambda e: (e["ts"], -e["dur"])):
        stack, end = open_until[event["pid"], event["tid"]], event["ts"] + event["dur"]
        while stack and stack[-1] <= event["ts"]:
            stack.pop()
        assert not stack or end <= stack[-1]
        stack.append(end)

    found, table = explained(capsys, run), api.load_result(run.folder).requests
    assert found["latency_ms"] == table["latency_ms"].max() == pytest.approx(sum(found["parts_ms"].values()))
    assert sum(span["ms"] for span in found["spans"]) == pytest.approx(found["latency_ms"], abs=0.002)
    assert found["groups"]["failed"]["requests"] == run.report["requests"]["failed"] > 0
    assert sum(found["groups"]["failed"]["parts_ms"].values()) == pytest.approx(2000, abs=50)
    assert table.columns[-len(PARTS) :] == [f"{part}_ms" for part in PARTS]
    plot.command([run.folder])
    assert (run.folder / "parts.png").exists()
    with pytest.raises(InputError, match="0 to 599"):
        explain.command(run.folder, 600)


def test_beyond_its_limit_the_trace_keeps_the_slowest_the_failed_and_a_sample(runner, monkeypatch, capsys):
    monkeypatch.setattr(traces, "MAX_SPANS", 2000)
    run = runner.virtual(**OUTAGE | {"faults": [OUTAGE["faults"][0], fault(5.85, "kill", "core")]})
    events = json.loads((run.folder / "trace.json").read_text())["traceEvents"]
    kept = {event["args"]["request"] for event in events if event.get("cat") == "request"}
    latency = api.load_result(run.folder).requests["latency_ms"].to_numpy()
    assert sum(event.get("cat") in PARTS for event in events) < 2050
    assert {*np.flatnonzero(np.isnan(latency)), *np.argsort(-np.nan_to_num(latency))[:20]} < kept
    assert {request // 100 for request in kept} == set(range(6))
    left_out = explained(capsys, run, max(set(np.flatnonzero(latency > 0).tolist()) - kept))
    assert left_out["spans"] is None
    assert sum(left_out["parts_ms"].values()) == pytest.approx(left_out["latency_ms"], abs=0.002)


def test_ids_stay_text_and_a_request_of_a_dead_pool_has_no_parts(runner, capsys):
    (runner.folder / "log.csv").write_text("user,content,size\n" + "007,[red]\x1b{agent},900\n" * 30)
    scenario = runner.folder / "ids.toml"
    scenario.write_text('scheme = "none"\n[workload]\nkind = "trace"\nlog = "log.csv"\nlearn = 0\n')
    run = runner.virtual(scenario, testbed__rate=10, faults=[fault(2, "kill", "pool:0")], **TRACED)
    explain.command(run.folder)
    assert "007 asked for [red]\\x1b{agent} " in capsys.readouterr().out
    assert '"user":"007"' in (run.folder / "trace.json").read_text()
    assert explained(capsys, run, 29)["parts_ms"] is None
    explain.command(run.folder, 29)
    assert "failed as device_down" in capsys.readouterr().out
