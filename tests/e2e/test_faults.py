"""Faults for which real processes are the point. The others are in `tests/virtual`."""

import json

import pytest

from tests.runs import fault
from tests.virtual.traffic import goodput, scenario_of


def test_real_processes_are_killed_paused_and_cut_off_and_every_request_is_delivered(lab):
    faults = [
        fault(0.5, "kill", "bs:1", 1.5),
        fault(2.5, "pause", "bs:2", 1.5),
        fault(4.5, "kill", "core", 0.5),
        fault(0, "corrupt", "all", 6, 0.2),
        fault(0, "loss", "all", 6, 0.05),
    ]
    keys = {"testbed__rate": 100, "testbed__deadline": 60, "workload__requests": 700, "scheme": "paper"}
    run = lab.run(faults=faults, **keys)
    run.assert_accounted(700)
    assert run.report["requests"]["delivered"] == 700
    assert run.report["messages"]["damaged"] > 0 < run.report["messages"]["lost"]
    assert any("recovered plan" in event["text"] for event in run.report["events"])
    assert run.report["malformed"] == 0


def test_overload_is_counted_and_blamed_on_the_machine(lab):
    run = lab.run("--scheme=none", workload__requests=200_000, testbed__rate=200_000, testbed__deadline=1)
    run.assert_accounted(200_000)
    assert run.report["requests"]["reasons"]["overload"] > 0
    assert run.report["machine_bound"]
    assert not any(event["kind"] == "suspected" for event in run.report["events"])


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


def test_full_backhaul_keeps_its_goodput_between_real_processes(lab):
    keys = {"links__backhaul__bandwidth": "5MB/s", "testbed__rate": 20, "workload__requests": 100}
    run = lab.run(scenario=scenario_of(lab.folder, [500_000]), testbed__deadline=3, **keys)
    assert goodput(run) >= 0.9 * 5e6
    assert run.report["requests"]["reasons"]["overload"] > 10


def test_real_processes_agree_with_the_virtual_clock_on_why_a_request_was_slow(lab):
    keys = {
        "links__backhaul__delay": "150ms",
        "testbed__rate": 10,
        "workload__requests": 50,
        "scheme": "none",
    }
    keys |= {"faults": [fault(2, "kill", "bs:1")], "testbed__trace": True, "network__device_cache": 0}
    for run in (lab.virtual(**keys), lab.run(**keys)):
        found = json.loads(lab.call("explain", run.folder, "--json"))
        typical = found["groups"]["typical"]["parts_ms"]
        assert max(found["parts_ms"], key=found["parts_ms"].get) == "timeout"
        assert (max(typical, key=typical.get), round(typical["delay"])) == ("delay", 300)
        for row, parts in zip(run.table(), run.table("parts.csv"), strict=True):
            assert sum(map(float, parts.values())) == pytest.approx(float(row["latency_ms"]), rel=0.01)


def test_real_processes_send_at_each_users_rate(lab):
    keys = {
        "radio__model": "macro",
        "testbed__rate": 4,
        "testbed__arrivals": "even",
        "workload__requests": 12,
    }
    scenario = scenario_of(lab.folder, [200_000])
    real, virtual = lab.run(scenario=scenario, **keys), lab.virtual(scenario, **keys)
    assert [row["rate_mbps"] for row in real.table()] == [row["rate_mbps"] for row in virtual.table()]
    assert all(float(row["latency_ms"]) > 1600 / float(row["rate_mbps"]) for row in real.table())
