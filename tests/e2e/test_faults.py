import json

import pytest

from tests.e2e.harness import EDGECACHE

STEADY = {"testbed__rate": 200}


def fault(at, kind, target, duration=None, value=None):
    keys = {"at": at, "kind": kind, "duration": duration, "value": value}
    keys["between" if isinstance(target, list) else "target"] = target
    return {key: given for key, given in keys.items() if given is not None}


def test_every_request_is_delivered_through_every_kind_of_fault(lab):
    faults = [
        fault(1, "kill", "bs:1", 2.5),
        fault(4, "pause", "bs:2", 2.5),
        fault(7, "partition", "bs:0", 2.5),
        fault(0, "corrupt", "all", 14, 0.2),
        fault(0, "loss", "all", 14, 0.05),
        fault(11, "kill", "core", 2),
    ]
    run = lab.run(faults=faults, workload__requests=3600, network__base_stations=4, **STEADY)
    run.assert_accounted(3600)
    assert run.report["requests"]["delivered"] == 3600
    assert run.report["messages"]["damaged"] > 0 < run.report["messages"]["lost"]
    assert any("recovered plan" in event["text"] for event in run.report["events"])
    # On a busy machine agents wait longer before they suspect, so a short outage can pass unnoticed.
    assert sum(each["detect_seconds"] is not None for each in run.report["faults"]) >= 3
    for each in run.report["faults"]:
        assert each["during"]["requests"] > 0 < each["after"]["requests"]
    assert run.report["placement_bytes"]["backhaul_refill"] > 0


def test_random_faults_leave_every_request_accounted_for(lab, fault_seed):
    scheme = ("optimized", "lru", "adaptive", "paper")[fault_seed % 4]
    keys = {"random_faults__count": 8, "random_faults__within": 6, "testbed__deadline": 4, **STEADY}
    run = lab.run(seed=fault_seed, scheme=scheme, workload__requests=1600, testbed__replan_after=0.5, **keys)
    run.assert_accounted(1600)
    assert len(run.report["faults"]) == 8
    assert run.report["malformed"] == 0
    assert run.report["requests"]["delivered"] > 400


def test_killed_pool_fails_only_its_own_requests_and_refills(lab):
    run = lab.start(
        "--keep", faults=[fault(1, "kill", "pool:1", 1)], workload__requests=800, **STEADY
    ).served()
    run.assert_accounted(800)
    users = sorted({row["user"] for row in run.table()}, key=lambda user: (len(user), user))
    failed = [row for row in run.table() if row["outcome"] != "delivered"]
    assert {row["outcome"] for row in failed} == {"device_down"}
    assert {row["user"] for row in failed} <= set(users[1::2])
    held = next(row for row in run.table("devices.csv") if row["user"] in users[1::2])

    watcher = lab.spawn([*EDGECACHE, "watch", run.folder])
    watcher.until(lambda: "recovered from kill pool:1" in watcher.output)
    assert "own cache" in lab.call("get", run.folder, held["content"], "--user", held["user"])
    run.process.terminate()
    run.finish()


def test_edge_serves_what_it_holds_while_the_core_is_gone(lab):
    run = lab.run(faults=[fault(0, "kill", "core")], testbed__deadline=3, **STEADY)
    run.assert_accounted(600)
    for live, usual in zip(run.table()[20:], lab.simulate().table()[20:], strict=True):
        assert live["outcome"] == ("deadline" if int(usual["origin_bytes"]) else "delivered")


def test_core_plans_again_for_a_station_that_stays_away_and_pushes_only_the_difference(lab):
    keys = {"workload__requests": 50_000, "testbed__replan_after": 0, "network__device_cache": 0, **STEADY}
    run = lab.start(faults=[fault(0.5, "kill", "bs:0")], **keys).serving()
    run.until(lambda: any(each["recover_seconds"] for each in run.report["faults"]))
    run.process.terminate()
    report = run.finish(130).report
    assert report["plans"] >= 2
    assert set(report["requests"]["reasons"]) <= {"interrupted"}
    assert report["faults"][0]["recover_seconds"] > report["faults"][0]["detect_seconds"] >= 0
    placed = report["placement_bytes"]
    two_caches = (placed["backhaul"] - placed["backhaul_refill"]) * 2 / 3
    assert 0 < placed["backhaul_refill"] < 0.75 * two_caches


def test_parity_keeps_the_offload_when_a_station_dies(lab):
    keys = {"network__base_stations": 8, "network__survive": 1, "network__bs_cache": "5%"}
    keys |= {"network__packet_size": 512, "testbed__replan": False, "workload__requests": 1200, **STEADY}
    run, usual = lab.run(faults=[fault(0.5, "kill", "bs:2")], **keys), lab.simulate(**keys)
    run.assert_accounted(1200)
    assert run.report["requests"]["failed"] == 0
    assert run.report["measured"]["traffic_offload"] > usual.report["measured"]["traffic_offload"] - 0.01
    assert run.report["coding"]["decoded_from_parity"] > 0
    assert run.report["plans"] == 1


def test_backhaul_delay_reaches_only_requests_that_need_the_origin(lab):
    rows = lab.run("--scheme=mpc", links__backhaul__delay="40ms", **STEADY).table()

    def latencies(needs_origin):
        return sorted(
            float(row["latency_ms"]) for row in rows if bool(int(row["origin_bytes"])) == needs_origin
        )

    # A busy machine can only add to a latency, so the quickest requests show the link.
    assert 80 <= latencies(True)[0] <= 88
    assert latencies(False)[20] < 40


def test_a_link_shares_its_bandwidth_among_all_that_crosses_it(lab):
    keys = {"network__base_stations": 1, "links__cellular__bandwidth": "1MB/s", "testbed__payload_scale": 0.1}
    harmless = [
        fault(0, "delay", ["bs:0", "pool:0"], value="1ms"),
        fault(0, "throttle", "pool:1", value="1GB/s"),
    ]
    run = lab.run("--scheme=none", faults=harmless, **keys)
    carried = sum(int(row["size"]) for row in run.table())
    assert carried / run.report["requests"]["seconds"] == pytest.approx(1e6, rel=0.1)


def test_overload_is_counted_and_blamed_on_the_machine(lab):
    run = lab.run("--scheme=none", workload__requests=200_000, testbed__rate=200_000, testbed__deadline=1)
    run.assert_accounted(200_000)
    assert run.report["requests"]["reasons"]["overload"] > 0
    assert run.report["machine_bound"]
    assert not any(event["kind"] == "suspected" for event in run.report["events"])


def test_fill_that_takes_longer_than_the_deadline_ends_and_late_requests_fail(lab):
    keys = {"testbed__deadline": 0.3, "links__backhaul__delay": 0.2, "learning__epoch": 200}
    run = lab.run("--scheme=adaptive", network__bs_cache="1%", network__device_cache="5%", **keys)
    run.assert_accounted(600)
    assert run.report["plans"] == 3
    assert not any(int(row["origin_bytes"]) or float(row["latency_ms"] or 0) >= 400 for row in run.table())


def test_closed_loop_waits_for_its_only_pool_to_return(lab):
    keys = {"testbed__device_pools": 1, "workload__requests": 20_000, "testbed__payload_scale": 0.01}
    run = lab.run("--scheme=mpc", faults=[fault(0.05, "kill", "pool:0", 0.2)], **keys)
    run.assert_accounted(20_000)
    assert 0 < run.report["requests"]["failed"] <= 2048


def test_station_gets_its_devices_lists_back_once_it_can_be_reached(lab):
    run = lab.start("--keep", "--scheme=mpc").served()

    def known_to_station():
        stations = json.loads(lab.call("lists", run.folder, "--json"))["stations"]
        return [
            entry["device"] for station in stations if station["bs"] == 1 for entry in station["device_lists"]
        ]

    everyone = known_to_station()
    lab.call("fault", run.folder, "partition", "bs:1", "pool:0")
    lab.call("fault", run.folder, "kill", "bs:1", "--duration=0.1")
    run.until(lambda: 0 < len(known_to_station()) < len(everyone))
    lab.call("fault", run.folder, "heal")
    run.until(lambda: known_to_station() == everyone)
    run.process.terminate()
    run.finish()
