"""The command, on real worker processes."""

import csv
import json
import signal
import subprocess
import sys
import threading

import numpy as np
import psutil
import pytest

from launch import api
from launch.commands.sweep import command
from launch.scenario.load import load_scenario
from launch.simulator.simulate import simulate
from launch.sweep.pool import PointTask, local_results
from launch.workloads.build import build_workload
from protocol.errors import InputError, RunError
from tests.launch.telemetry.brokers import wait_until
from tests.runs import fault, overrides

ONE_OF_EACH = ("--set=network.base_stations=1", "--set=testbed.device_pools=1")


def start(*arguments):
    command = [sys.executable, "-m", "launch", "sweep", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def points(folder):
    with (folder / "points.csv").open() as file:
        return list(csv.DictReader(file))


def living(processes):
    def lives(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(lives, processes))


def task(source, *changes, by="simulate"):
    return PointTask(by, load_scenario(source, None, changes).model_dump(mode="json"))


def test_points_equal_single_simulations_and_a_failed_one_fails_the_sweep(small, tmp_path, capsys, figures):
    # A content cannot be cut into so many 2-byte packets, which shows only once its size is drawn.
    grid = {"scheme": ["lru,mpc"], "vary": ["network.packet_size=2,64KiB"], "seeds": 2}
    with pytest.raises(RunError, match="4 of 8 points failed") as failure:
        command(
            small,
            **grid,
            plot=["traffic_offload"],
            jobs=2,
            overrides=["links.bs.delay=1", "testbed.rate=max"],
            out=tmp_path / "out",
        )
    assert "scheme=mpc, network.packet_size=2, seed=2: content" in str(failure.value)
    output = capsys.readouterr().out
    assert "±" in output
    for place in (output, (tmp_path / "out" / "sweep.json").read_text()):
        assert place.count("A simulation ignores links and faults") == 1
    done = [row for row in points(tmp_path / "out") if row["status"] == "done"]
    assert len(done) == 4
    for row in done:
        scenario = load_scenario(small, row["scheme"], [f"seed={row['seed']}"])
        alone = simulate(scenario, build_workload(scenario)).report["measured"]
        assert {name: float(row[name]) for name in alone} == pytest.approx(alone)
    assert list(figures) == ["traffic_offload"]


@pytest.mark.parametrize(("by", "ending"), [("simulate", signal.SIGINT), ("run", signal.SIGKILL)])
def test_no_process_outlives_a_stopped_sweep(small, tmp_path, by, ending):
    options = ("--by", by, "--seeds", 30, "--jobs", 1, "--set", "testbed.rate=1", *ONE_OF_EACH)
    with start(small, *options, "--out", tmp_path / "out") as sweep:
        parent = psutil.Process(sweep.pid)
        wait_until(lambda: len(parent.children(recursive=True)) >= (5 if by == "run" else 1), 120)
        started = parent.children(recursive=True)
        sweep.send_signal(ending)
        errors = sweep.communicate()[1]
    wait_until(lambda: not living(started))
    if ending == signal.SIGINT:
        assert (sweep.returncode, "To resume" in errors) == (130, True)


def test_a_point_whose_process_is_killed_fails_alone(small):
    before = psutil.Process().children()
    results = local_results({name: task(small, "network.packet_size=2") for name in "abc"}, 1)
    assert "packets" in next(results)[1].error
    (worker,) = set(psutil.Process().children()) - set(before)
    worker.suspend()
    threading.Timer(0.2, worker.kill).start()
    assert "was killed" in next(results)[1].error
    assert "packets" in next(results)[1].error
    results.close()


def test_a_scheme_that_waits_for_typing_fails_its_point_and_does_not_hang(small, tmp_path):
    (tmp_path / "mine.py").write_text("def asking(model, job):\n    input()\n")
    with pytest.raises(RunError, match="EOFError"):
        api.sweep(small, [f"{tmp_path}/mine.py:asking"], seeds=1)


def test_a_point_by_run_has_the_bytes_of_its_simulation_and_a_latency(small):
    changes = ["testbed.rate=max", "network.base_stations=2", "testbed.device_pools=1"]
    ((_, (report, error)),) = local_results({"one": task(small, *changes, by="run")}, 1)
    assert report["measured"] == pytest.approx(api.simulate(load_scenario(small, None, changes))["measured"])
    assert (report["latency_ms"]["p50"] > 0, error) == (True, "")


def test_virtual_points_in_one_worker_equal_single_runs_and_have_the_faults_metrics(
    runner, tmp_path, capsys, figures
):
    keys = {"workload__requests": 140, "testbed__rate": 40, "faults": [fault(1, "kill", "bs:1", 2)]}
    grid = {"vary": ["testbed.heartbeat=300ms"], "seeds": 1, "out": tmp_path / "out"}
    command(
        runner.scenario,
        ["none,lru"],
        **grid,
        by="virtual",
        plot=["detect_seconds"],
        jobs=1,
        overrides=overrides(**keys),
    )
    rows = points(tmp_path / "out")
    # A peer is suspected after five beats of silence, which began up to one beat before the kill.
    assert [float(row["detect_seconds"]) for row in rows] == pytest.approx([1.5, 1.5], abs=0.4)
    alone = runner.virtual(**keys, scheme="lru", testbed__heartbeat="300ms").table()
    during = [float(row["latency_ms"]) for row in alone if 1 <= float(row["time"]) < 3]
    assert int(rows[-1]["fault_requests"]) == len(during) == 80
    assert float(rows[-1]["fault_latency_p99_ms"]) == pytest.approx(np.percentile(during, 99), abs=0.01)
    assert "During faults" in capsys.readouterr().out
    assert json.loads((tmp_path / "out" / "sweep.json").read_text())["by"] == "virtual"

    # The key is the long form of the option, so this resumes the sweep, with nothing left to do.
    command(
        runner.scenario,
        ["none,lru"],
        **grid,
        plot=["faults"],
        overrides=overrides(**keys, testbed__clock="virtual"),
    )
    assert "2 of 2 points done" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"vary": ["testbed.clock=real"]}, "not both"), ({"scheme": ["lru,belady"]}, "agents cannot")],
)
def test_what_cannot_run_on_the_virtual_clock_is_refused_before_any_work(small, tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        command(small, by="virtual", out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_only_real_processes_get_more_than_a_core_each(small):
    assert task(small, by="run").on_real_processes
    assert not task(small, "testbed.clock=virtual", by="run").on_real_processes
    assert not task(small).on_real_processes
