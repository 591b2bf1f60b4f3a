"""A run that the machine disturbs says so."""

import re
import signal
import time

import psutil
import pytest

SMALL = {"scheme": "none", "network__base_stations": 1, "testbed__device_pools": 1, "workload__history": 0}


def hold(pid, seconds):
    """The stop is the disturbance under test, so this sleep waits for nothing."""
    process = psutil.Process(pid)
    process.send_signal(signal.SIGSTOP)
    time.sleep(seconds)
    process.send_signal(signal.SIGCONT)


def test_stop_of_the_launcher_is_an_event_and_its_requests_are_warned_of(lab):
    run = lab.start("--loop", **SMALL, testbed__rate=20, testbed__deadline=1).serving()
    hold(run.process.pid, 2)
    run.until(lambda: run.report["requests"]["failed"])
    run.process.send_signal(signal.SIGINT)
    report = run.finish().report
    assert any(re.match(r"the launcher was stopped for \d", event["text"]) for event in report["events"])
    touched, failed = re.search(
        r"Of the (\d+) requests .* then, (\d+) failed", str(report["warnings"])
    ).groups()
    assert int(touched) >= 40 and 10 <= int(failed) <= report["requests"]["failed"]
    assert "Ctrl-Z" in run.output


def test_machine_ms_is_what_a_run_takes_beyond_its_model(lab):
    """Each request takes 100 ms on the backhaul, and four hops of 0.4 ms."""
    keys = {"links__backhaul__delay": "50ms", "testbed__rate": 300, "testbed__deadline": 60}
    run = lab.start("--loop", **SMALL, **keys).serving()
    hold(run.pids["bs:0"], 0.8)
    issued = run.report["requests"]["issued"]
    run.until(lambda: run.report["requests"]["issued"] > issued + 300)
    run.process.send_signal(signal.SIGINT)
    report = run.finish().report
    assert report["machine_ms"] == pytest.approx(report["latency_ms"]["mean"] - 101.6, rel=0.25)
    assert report["machine_bound"] == (report["machine_ms"] > report["latency_ms"]["mean"] / 10)
