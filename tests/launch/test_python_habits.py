"""The API as researchers use it: with NumPy's values, in threads, and in forked workers."""

import gc
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info
from typer.testing import CliRunner

import edgecache
from launch.cli import build_app
from launch.results.sweep_tables import Row, points_frame, write_points
from tests.runs import SMALL, Output, fault


def test_numpy_values_are_taken_as_pythons_own():
    def changes(whole, fraction, array, truth):
        return {
            "seed": whole(3),
            "network.bs_cache": whole(10**6),
            "network.link_capacity": array([[0, 9], [9, 0]]),
            "network.base_stations": whole(2),
            "workload.alpha": array([1.0, 0.5, 0.25]),
            "testbed": {"rate": fraction(2.5), "hedge": truth(True)},
            "faults": [fault(whole(1), "loss", "bs:0", fraction(0.5), fraction(0.25))],
        }

    with_numpy = edgecache.change_scenario("demo", changes(np.int64, np.float32, np.array, np.bool_))
    assert with_numpy == edgecache.change_scenario("demo", changes(int, float, list, bool))
    with pytest.raises(edgecache.InputError, match="true is not a number"):
        edgecache.change_scenario("demo", {"seed": np.True_})


def log_scenario(folder, ids):
    rows = [f"{time},{name},{name},{1000 + len(name)}\n" for time, name in enumerate(ids * 2)]
    (folder / "log.csv").write_text("".join(["time,user,content,size\n", *rows]))
    path = folder / "log.toml"
    path.write_text("""scheme = "mpc"
        planner.devices = "mpc"
        network = { bs_cache = "1MB", device_cache = "2KB" }
        workload = { kind = "trace", log = "log.csv", learn = 0.5 }""")
    return path


def test_ids_come_back_as_given_though_the_file_guards_them_from_spreadsheets(tmp_path):
    ids = ["@ada", "'@ada", "''=1+1", "-x", "-12", "'-12", "'tis", "'"]
    scenario = edgecache.change_scenario(log_scenario(tmp_path, ids), {"testbed.trace": True})
    requests = edgecache.run(scenario, "virtual", tmp_path / "out").requests
    assert requests["user"].to_list() == requests["content"].to_list() == ids
    assert Output(tmp_path / "out").table()[0]["user"] == "'@ada"
    explained = CliRunner().invoke(build_app(), ["explain", str(tmp_path / "out"), "--request=0"])
    assert "Request 0: @ada asked for @ada" in explained.output


def test_a_sweeps_values_come_back_as_given(tmp_path):
    labels = {"scheme": "@lab/mine.py:Mine", "parameters.sign": "+", "seed": "1"}
    write_points(tmp_path / "points.csv", [Row(labels, "done", {})])
    assert points_frame(tmp_path / "points.csv", ["parameters.sign"]).row(0)[:2] == ("@lab/mine.py:Mine", "+")


def test_runs_in_overlapping_threads_leave_the_collector_and_blas_as_they_were(runner):
    def settings():
        blas = {
            each["filepath"]: each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"
        }
        return gc.get_threshold(), gc.get_freeze_count(), blas

    def start(threads):
        """A run that has begun, and ends only once its event is set."""
        begun, may_end = threading.Event(), threading.Event()

        class Waiting(edgecache.PlacementAgent):
            def act(self, observation):
                begun.set()
                assert may_end.wait(100)
                return observation["stored"]

        keys = {"scheme": Waiting, "planner.devices": "mpc", "workload.requests": 5}
        run = threads.submit(edgecache.run, edgecache.change_scenario(runner.scenario, keys), "virtual")
        assert begun.wait(100)
        return run, may_end

    *before, blas = settings()
    during = set()
    with ThreadPoolExecutor(2) as threads:
        for run, may_end in [start(threads), start(threads)]:  # the first to begin is the first to end
            during |= {settings()[2][library] for library in blas}
            may_end.set()
            run.result()
    *after, blas_after = settings()
    assert (after, during - {1}) == (before, set())
    assert blas_after.items() >= blas.items()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers by default")
def test_forked_workers_give_the_same_results_and_never_hang(tmp_path):
    (generated := tmp_path / "generated.toml").write_text(
        SMALL.replace('"optimized"', '"mpc"').replace("600", "50")
    )
    script = [sys.executable, Path(__file__).with_name("forked_trials.py")]
    done = subprocess.run(
        [*script, log_scenario(tmp_path, ["a", "bb"]), generated], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_a_policys_exception_reaches_a_traceback_short_and_with_no_escape_code(runner):
    def plan(model, job):
        raise ValueError("\x1b[2J" + "x" * 10**6)

    with pytest.raises(edgecache.RunError, match=r"ValueError: '\\x1b\[2Jx{,500}\.\.\.' \(.*line \d+\)$"):
        edgecache.plan(edgecache.change_scenario(runner.scenario, {"scheme": plan}))
