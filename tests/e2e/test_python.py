"""The Python API on real processes: in this process, in a plain script and in a notebook."""

import signal
import sys
import tempfile
import threading
from pathlib import Path

import nbformat
import numpy as np
import psutil
import pytest
from nbclient import NotebookClient

import edgecache
from launch.workloads import schedule
from tests.e2e.harness import wait_for

TINY = {"scheme": "lru", "network__base_stations": 1, "testbed__device_pools": 1, "workload__history": 20}
SCRIPT = """
import signal, sys, psutil, edgecache
def mine(*arguments): pass
signal.signal(signal.SIGTERM, mine)
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    edgecache.run(edgecache.load_scenario(sys.argv[1], overrides=sys.argv[2:]))
except KeyboardInterrupt:
    print("left:", psutil.Process().children(recursive=True), signal.getsignal(signal.SIGTERM) is mine)
"""


@pytest.fixture
def leaves_nothing(tmp_path, monkeypatch, capfd):
    """No output, process, thread or file."""
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.chdir(scratch)
    before = psutil.Process().children()
    yield
    assert (psutil.Process().children(), list(scratch.iterdir())) == (before, [])
    assert capfd.readouterr() == ("", "")
    wait_for(lambda: "launcher" not in [thread.name for thread in threading.enumerate()])


async def test_a_loop_is_steered_from_within_a_running_event_loop(runner, leaves_nothing):
    scenario = runner.load(**TINY, workload__requests=30, testbed__rate=50)
    with edgecache.Testbed(scenario, loop=True) as testbed:
        testbed.fault("delay", "bs:0", "core", value="5ms")
        wait_for(lambda: testbed.snapshot().delivered > 30)
        testbed.fault("heal")
        testbed.set_rate(np.int64(200))
        wait_for(lambda: testbed.snapshot().delivered > 150)
        content = testbed.contents[0]
        assert testbed.get(content, user=testbed.users[1]) == testbed.get(content) != b""
        for refused, cause in (
            (lambda: testbed.fault("kill", "bs:7"), "there is no bs:7"),
            (lambda: testbed.fault("delay", "bs:0"), "needs a value"),
            (lambda: testbed.set_rate(0), "above 0"),
            (lambda: testbed.get("nothing"), "no content"),
            (testbed.wait, "does not end"),
            (lambda: testbed.result, "no result until"),
        ):
            with pytest.raises(edgecache.InputError, match=cause):
                refused()
    report, requests = testbed.result.report, testbed.result.requests
    assert (report["status"], [fault["target"] for fault in report["faults"]]) == ("done", ["bs:0-core"])
    one_long_pass = edgecache.run(runner.load(**TINY, workload__requests=150), "simulate").requests
    assert requests["content"][:150].equals(one_long_pass["content"])
    times, (change,) = requests["time"].to_numpy(), report["rate_changes"]
    assert np.diff(times[times < change["at"]]) == pytest.approx(1 / 50, abs=1e-5)
    assert np.diff(times[times > change["at"]]) == pytest.approx(1 / 200, abs=1e-5)
    with pytest.raises(edgecache.RunError, match="not running"):
        testbed.get(content)


def test_a_loop_stops_at_its_limit_and_an_exception_ends_its_processes(runner, monkeypatch, leaves_nothing):
    monkeypatch.setattr(schedule, "MAX_LOOPED_REQUESTS", 100)
    testbed = edgecache.Testbed(runner.load(**TINY, workload__requests=30), loop=True)
    with pytest.raises(ZeroDivisionError), testbed:
        wait_for(lambda: testbed.snapshot().phase == "idle")
        with pytest.raises(edgecache.InputError, match="has ended"):
            testbed.set_rate(5)
        raise ZeroDivisionError
    assert testbed.result.report["requests"]["delivered"] == 100
    assert "stopped at its limit of 100 requests" in repr(testbed.result)


def test_ctrl_c_in_a_plain_script_leaves_no_process_and_its_handlers_as_they_were(lab):
    (lab.folder / "script.py").write_text(SCRIPT)
    (scratch := lab.folder / "scratch").mkdir()
    lab.environment["TMPDIR"] = str(scratch)
    keys = ["scheme=none", "network.base_stations=1", "testbed.device_pools=1", "testbed.rate=1"]
    script = lab.spawn([sys.executable, "script.py", lab.scenario, *keys])
    script.until(lambda: list(scratch.glob("*/cluster.json")))
    script.process.send_signal(signal.SIGINT)
    assert (script.finish().output, list(scratch.iterdir())) == ("left: [] True\n", [])


def test_the_notebook_runs_in_a_real_kernel(lab):
    notebook = nbformat.read(Path(__file__).parents[2] / "examples" / "outage.ipynb", as_version=4)
    client = NotebookClient(notebook, timeout=200, resources={"metadata": {"path": lab.folder}})
    client.execute(env=lab.environment | {"IPYTHONDIR": str(lab.folder / "ipython")})
    shown = [output.data for cell in notebook.cells for output in cell.get("outputs", ()) if "data" in output]
    assert sum("image/png" in each for each in shown) == 3
    assert "kill bs:1" in shown[0]["text/html"]
    assert all(clock in shown[2]["text/plain"] for clock in ("virtual", "real"))
