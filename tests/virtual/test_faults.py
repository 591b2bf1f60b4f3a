"""Links and faults, with the agents' own code on the virtual clock."""

import asyncio

import pytest

from launch.testbed import run as run_module
from tests.runs import fault

STEADY = {"testbed__rate": 200}


def latencies(rows, condition=lambda row: True):
    return sorted(float(row["latency_ms"]) for row in rows if condition(row))


def test_every_request_is_delivered_through_every_kind_of_fault(runner):
    faults = [
        fault(1, "kill", "bs:1", 2.5),
        fault(4, "pause", "bs:2", 2.5),
        fault(7, "partition", "bs:0", 2.5),
        fault(0, "corrupt", "all", 14, 0.2),
        fault(0, "loss", "all", 14, 0.05),
        fault(11, "kill", "core", 2),
    ]
    run = runner.virtual(faults=faults, workload__requests=1800, network__base_stations=4, testbed__rate=100)
    run.assert_accounted(1800)
    assert run.report["requests"]["delivered"] == 1800
    assert run.report["messages"]["damaged"] > 0 < run.report["messages"]["lost"]
    assert any("recovered plan" in event["text"] for event in run.report["events"])
    for each in run.report["faults"]:
        assert each["detect_seconds"] is not None
        assert each["during"]["requests"] > 0 < each["after"]["requests"]
    assert run.report["during_faults"]["requests"] == pytest.approx(1400, abs=1)
    assert run.report["placement_bytes"]["backhaul_refill"] > 0


@pytest.mark.parametrize("heartbeat", [0.05, 0.4])
def test_dead_station_is_suspected_after_five_or_six_missed_heartbeats(runner, heartbeat):
    run = runner.virtual(faults=[fault(0.33, "kill", "bs:1")], testbed__heartbeat=heartbeat, **STEADY)
    assert 5 * heartbeat <= run.report["faults"][0]["detect_seconds"] <= 6.1 * heartbeat


def test_paused_station_answers_what_arrived_during_the_pause(runner):
    run = runner.virtual(faults=[fault(1, "pause", "bs:0", 0.5)], network__base_stations=1, **STEADY)
    waited = [row for row in run.table() if 1 < float(row["time"]) < 1.5 and int(row["bs_bytes"])]
    assert len(waited) > 10
    for row in waited:
        assert float(row["time"]) + float(row["latency_ms"]) / 1000 == pytest.approx(1.5, abs=0.002)


def test_agent_that_was_paused_is_no_slower_to_suspect_a_peer(runner):
    faults = [fault(1, "pause", "core", 2), fault(3.1, "kill", "bs:1")]
    report = runner.virtual(faults=faults, testbed__replan_after=0, workload__requests=2000, **STEADY).report
    # Six heartbeats of 0.2 s and a plan of 0.5 s. A busy machine would be allowed 4 s more.
    assert report["faults"][1]["recover_seconds"] < 2.5


def test_killed_pool_fails_only_its_own_requests_and_refills(runner):
    run = runner.virtual(faults=[fault(1, "kill", "pool:1", 1)], workload__requests=1000, **STEADY)
    run.assert_accounted(1000)
    users = sorted({row["user"] for row in run.table()}, key=lambda user: (len(user), user))
    failed = [row for row in run.table() if row["outcome"] != "delivered"]
    assert {row["outcome"] for row in failed} == {"device_down"}
    assert {row["user"] for row in failed} <= set(users[1::2])
    assert run.tiers()[800:] == runner.simulate(workload__requests=1000).tiers()[800:]


def test_requests_that_a_pool_has_delivered_do_not_die_with_it(runner):
    keys = {"testbed__rate": 500, "workload__requests": 1000, "scheme": "mpc"}
    entry = runner.virtual(faults=[fault(1.031, "kill", "pool:0")], **keys).report["faults"][0]
    assert entry["before"]["failed"] == 0 < entry["during"]["failed"]


@pytest.mark.parametrize("kind", ["loss", "corrupt"])
def test_reply_that_is_lost_or_damaged_does_not_turn_a_miss_into_a_hit(runner, kind):
    """No content is asked for twice, so every byte comes from the origin."""
    (runner.folder / "log.csv").write_text(
        "user,content,size\n" + "".join(f"u{n % 3},/{n},900\n" for n in range(200))
    )
    scenario = runner.folder / "once.toml"
    scenario.write_text(
        '[network]\nbase_stations = 2\nbs_cache = "9MB"\n[workload]\nkind = "trace"\nlog = "log.csv"\n'
    )
    faults = [fault(0, kind, "cellular", value=0.3)]
    report = runner.virtual(scenario, scheme="lru", workload__learn=0, testbed__rate=50, faults=faults).report
    assert report["messages"]["lost"] + report["messages"]["damaged"] > 20
    assert report["measured"]["traffic_offload"] == 0


def test_what_happens_after_the_workload_does_not_change_its_figures(runner, monkeypatch):
    reports, write = [], run_module._write_report

    async def write_and_stay(run, status):
        reports.append(await write(run, status))
        run.fleet.desire("bs:0", "killed")
        run.fleet.desire("bs:0", "running")
        await asyncio.sleep(5)  # it refills
        return await write(run, status)

    monkeypatch.setattr(run_module, "_write_report", write_and_stay)
    later = runner.virtual(scheme="mpc").report
    assert (later["net_offload"], later["placement_bytes"]) == (
        reports[0]["net_offload"],
        reports[0]["placement_bytes"],
    )


def test_edge_serves_what_it_holds_while_the_core_is_gone(runner):
    run = runner.virtual(faults=[fault(0, "kill", "core")], testbed__deadline=3, **STEADY)
    run.assert_accounted(600)
    for live, usual in zip(run.table()[1:], runner.simulate().table()[1:], strict=True):
        assert live["outcome"] == ("deadline" if int(usual["origin_bytes"]) else "delivered")


@pytest.mark.parametrize("kind", ["kill", "pause", "partition"])
def test_request_waits_out_its_whole_deadline_while_no_station_is_heard(runner, kind):
    keys = {"scheme": "none", "network__base_stations": 1, "testbed__rate": 10, "workload__requests": 150}
    rows = runner.virtual(faults=[fault(0.95, kind, "bs:0", 12)], **keys).table()
    # The station is back from 13 s on, and heard within a second. The deadline is 10 s.
    assert {row["outcome"] for row in rows if 1 <= float(row["time"]) < 2.9} == {"deadline"}
    assert {row["outcome"] for row in rows if float(row["time"]) > 4} == {"delivered"}


def test_station_never_fetches_over_a_link_of_capacity_0_even_with_the_core_gone(runner):
    keys = {"network__link_capacity": 0, "testbed__deadline": 2, "workload__taste": 0.9, **STEADY}
    run = runner.virtual(faults=[fault(0, "kill", "core")], **keys)
    assert run.report["requests"]["failed"] > 0 < run.report["tiers"]["bs"]["bytes"]
    assert run.report["tiers"]["peer"]["bytes"] == 0


def test_core_plans_again_for_a_station_that_stays_away_and_pushes_only_the_difference(runner):
    keys = {"workload__requests": 1000, "testbed__replan_after": 0, "network__device_cache": 0, **STEADY}
    report = runner.virtual(faults=[fault(0.5, "kill", "bs:0")], **keys).report
    assert (report["plans"], report["requests"]["failed"]) == (2, 0)
    assert report["faults"][0]["recover_seconds"] > report["faults"][0]["detect_seconds"] + 0.5
    placed = report["placement_bytes"]
    two_caches = (placed["backhaul"] - placed["backhaul_refill"]) * 2 / 3
    assert 0 < placed["backhaul_refill"] < 0.75 * two_caches


def test_parity_keeps_the_offload_when_a_station_dies(runner):
    keys = {"network__base_stations": 8, "network__survive": 1, "network__bs_cache": "5%"}
    keys |= {"network__packet_size": 512, "testbed__replan": False, **STEADY}
    run, usual = runner.virtual(faults=[fault(0.5, "kill", "bs:2")], **keys), runner.simulate(**keys)
    run.assert_accounted(600)
    assert run.report["requests"]["failed"] == 0
    assert run.report["measured"]["traffic_offload"] > usual.report["measured"]["traffic_offload"] - 0.01
    assert run.report["coding"]["decoded_from_parity"] > 0
    assert run.report["plans"] == 1


def test_backhaul_delay_reaches_only_requests_that_need_the_origin(runner):
    rows = runner.virtual(scheme="mpc", links__backhaul__delay="40ms", **STEADY).table()
    from_origin = latencies(rows, lambda row: int(row["origin_bytes"]))
    assert 80 <= from_origin[0] <= from_origin[-1] <= 82.5  # up to six hops of 0.4 ms
    assert latencies(rows, lambda row: not int(row["origin_bytes"]))[-1] < 2


def test_a_link_shares_its_bandwidth_among_all_that_crosses_it(runner):
    keys = {"network__base_stations": 1, "links__cellular__bandwidth": "1MB/s", "testbed__payload_scale": 0.1}
    harmless = [
        fault(0, "delay", ["bs:0", "pool:0"], value="1ms"),
        fault(0, "throttle", "pool:1", value="1GB/s"),
    ]
    run = runner.virtual(scheme="none", faults=harmless, **keys)
    carried = sum(int(row["size"]) for row in run.table())
    assert carried / run.report["requests"]["seconds"] == pytest.approx(1e6, rel=0.02)


def test_fill_that_takes_longer_than_the_deadline_ends_and_late_requests_fail(runner):
    keys = {"testbed__deadline": 0.3, "links__backhaul__delay": 0.2, "learning__epoch": 200}
    run = runner.virtual(scheme="adaptive", network__bs_cache="1%", network__device_cache="5%", **keys)
    run.assert_accounted(600)
    assert run.report["plans"] == 3
    assert not any(int(row["origin_bytes"]) or float(row["latency_ms"] or 0) >= 400 for row in run.table())


def test_plans_come_into_force_even_if_epochs_are_shorter_than_a_refill(runner):
    keys = {"links__backhaul__delay": "300ms", "learning__epoch": 40, "testbed__rate": 50}
    report = runner.virtual(scheme="adaptive", workload__drift=0.5, **keys).report
    in_force = [event["time"] for event in report["events"] if "is in force" in event["text"]]
    assert any(time < 11 for time in in_force)  # the requests take 12 s


def test_closed_loop_waits_for_its_only_pool_to_return(runner):
    keys = {"testbed__device_pools": 1, "workload__requests": 5000, "testbed__payload_scale": 0.01}
    run = runner.virtual(scheme="mpc", faults=[fault(0.005, "kill", "pool:0", 0.2)], **keys)
    run.assert_accounted(5000)
    assert 0 < run.report["requests"]["failed"] <= 2048
