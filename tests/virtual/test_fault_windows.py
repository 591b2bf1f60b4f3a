"""Which requests a fault is blamed for."""

from random import Random

import numpy as np
import pytest

from tests.runs import fault

FAR = {"scheme": "none", "network__base_stations": 1, "links__backhaul__delay": "700ms"}
FAR |= {"testbed__rate": 10, "testbed__deadline": 4, "workload__requests": 160, "workload__history": 0}
FAULTS = [
    ("kill", "core", None),
    ("kill", "pool:0", None),
    ("pause", "bs:0", None),
    ("pause", "pool:1", None),
    ("partition", "backhaul", None),
    ("delay", "cellular", "2s"),
    ("loss", "all", 0.5),
    ("throttle", "backhaul", "1kB/s"),
    ("corrupt", "all", 0.5),
]


@pytest.mark.parametrize("seed", range(3))
def test_before_is_the_same_for_all_faults_of_one_start_and_duration(runner, seed):
    random = Random(seed)
    at, duration = round(random.uniform(2, 3), 2), round(random.uniform(0.5, 2.5), 2)
    keys = FAR | {"seed": seed, "workload__requests": 50, "links__preset": "lte", "testbed__window": 4}
    keys |= {"links__backhaul__delay": random.uniform(0.2, 0.4)}
    keys |= [{"testbed__arrivals": "poisson"}, {"testbed__rate": "max"}, {}][seed]
    found = [
        runner.virtual(faults=[fault(at, kind, target, duration, value)], **keys).report["faults"][0][
            "before"
        ]
        for kind, target, value in FAULTS[seed::3] + FAULTS[seed + 1 :: 4]
    ]
    assert found[0]["requests"] > 5 and found[0]["failed"] == 0
    assert found == found[:1] * len(found)


def test_requests_that_a_fault_catches_under_way_have_a_window_of_their_own(runner):
    """Each request takes 1.4 s, so 14 are under way, and 20 have ended in the last 2 s."""
    run = runner.virtual(faults=[fault(5.05, "partition", "backhaul", 2)], **FAR)
    (entry,) = run.report["faults"]
    earlier = [row["outcome"] for row in run.table() if float(row["time"]) < 5.05]
    assert [entry[name]["requests"] for name in ("before", "under_way", "during")] == [20, 14, 20]
    assert entry["before"]["failed"] == 0 < entry["under_way"]["failed"] == earlier.count("deadline")


def test_settling_is_judged_by_the_latency_that_holds_without_the_fault(runner):
    keys = FAR | {"links__backhaul__delay": "200ms", "links__backhaul__bandwidth": "150kB/s"}
    keys |= {"workload__min_size": "10kB", "workload__max_size": "10kB", "workload__contents": 5000}
    keys |= {"testbed__deadline": 30, "workload__requests": 250}
    run = runner.virtual(faults=[fault(3.05, "partition", "backhaul", 3)], **keys)
    time, latency = (np.array([float(row[key]) for row in run.table()]) for key in ("time", "latency_ms"))
    limit = 2 * (400 + 1000 * 10 / 150)
    calm = next(
        t for t in time[time > 6] if np.percentile(latency[(time >= t) & (time < t + 3)], 95) <= limit
    )
    assert calm > 8
    assert run.report["faults"][0]["settle_seconds"] == pytest.approx(calm - 6.05, abs=0.21)


@pytest.mark.parametrize(("kind", "duration"), [("kill", 1), ("kill", 0.01), ("pause", 2.85), ("pause", 3.3)])
def test_pool_that_has_recovered_serves_every_later_request(runner, kind, duration):
    keys = {"scheme": "lru", "workload__history": 0, "testbed__rate": 50, "testbed__deadline": 0.5}
    keys |= {"workload__requests": 40, "testbed__repeat": 6}
    run = runner.virtual(faults=[fault(0.5, kind, "pool:0", duration)], **keys)
    run.assert_accounted(240)
    (entry,) = run.report["faults"]
    down = [float(row["time"]) for row in run.table() if row["outcome"] == "device_down"]
    assert 0.5 <= min(down) <= max(down) <= entry["end"] + entry["recover_seconds"]


def test_a_fault_that_was_never_due_gives_a_warning(runner):
    report = runner.virtual(scheme="none", faults=[{"at": "1h", "kind": "kill", "target": "bs:0"}]).report
    assert "The workload ended before 1 of its 1 faults were due." in report["warnings"]
