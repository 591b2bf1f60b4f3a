import os
from pathlib import Path

import psutil
import pytest

from launch.scenario.load import load_scenario
from launch.sweep import cluster, worker
from launch.sweep.grid import build_points
from launch.sweep.inputs import inputs_of
from launch.sweep.pool import PointTask
from launch.sweep.store import Store
from launch.sweep.sweep import runner, work_through
from protocol.errors import InputError
from tests.launch.sweep.test_sweep import living, task
from tests.launch.telemetry.brokers import wait_until

distributed = pytest.importorskip("distributed")


def in_this_process(tasks):
    return ((key, worker._simulate(each)) for key, each in tasks.items())


def table(source, folder, run):
    store = Store(build_points(load_scenario(source), {"seed": [1, 2]}), "simulate")
    with store.opened(folder, "sweep", False):
        assert [row.status for row in work_through(store, run)] == ["done", "done"]
    return (folder / "points.csv").read_text()


def test_a_cluster_gives_the_local_table_without_the_launchers_files(trace, tmp_path, dask, monkeypatch):
    local = table(trace, tmp_path / "local", in_this_process)
    read = cluster._pieces

    def read_and_remove(source):
        yield from read(source)
        source.paths[0].unlink()

    monkeypatch.setattr(cluster, "_PIECE_BYTES", 1000)
    monkeypatch.setattr(cluster, "_pieces", read_and_remove)
    with runner(dask.scheduler_address, 2) as run:
        assert table(trace, tmp_path / "spread", run) == local


def test_a_library_arrives_whole(small, tmp_path, monkeypatch):
    files = {"a": b"1" * 25, "deep/er/b": b"2", os.fsdecode(b"\xff"): b"3" * 10}
    for name, content in files.items():
        (tmp_path / "library" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "library" / name).write_bytes(content)
    monkeypatch.setattr(cluster, "_PIECE_BYTES", 10)
    sent = task(small, f"workload.library={tmp_path / 'library'}")
    moved = cluster._unpack(sent, list(cluster._pieces(*inputs_of(sent.scenario))), tmp_path / "far")
    folder = Path(moved.scenario["workload"]["library"])
    assert folder.is_relative_to(tmp_path / "far")
    assert {name: (folder / name).read_bytes() for name in files} == files


def test_stopping_the_sweep_stops_its_points_on_the_cluster(small, dask):
    before = set(psutil.Process().children())
    tasks = {
        "quick": task(small, "network.packet_size=2"),
        "endless": task(small, "testbed.rate=0.01", by="run"),
    }
    with runner(dask.scheduler_address, 2) as run:
        assert next(run(tasks))[0] == "quick"
        started = wait_until(lambda: living(set(psutil.Process().children()) - before))
    wait_until(lambda: not living(started))


def test_the_files_of_a_log_arrive_in_order_though_their_names_collide(tmp_path):
    for number, name in enumerate(("z/access.log.1", "z/access.log", "a/access.log")):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(str(number))
    sent = PointTask("simulate", {"workload": {"log": [f"{tmp_path}/z/access*", f"{tmp_path}/a"]}})
    moved = cluster._unpack(sent, list(cluster._pieces(*inputs_of(sent.scenario))), tmp_path / "far")
    assert [Path(copy).read_text() for copy in moved.scenario["workload"]["log"]] == ["0", "1", "2"]


def test_a_worker_with_another_version_is_refused_before_any_work(dask, monkeypatch):
    # These workers share our process, and so our version; only their answer can differ.
    monkeypatch.setattr(distributed.Client, "run", lambda *_, **__: {"one": "0.1.0"})
    refusal = pytest.raises(InputError, match=r"on the worker one, which has 0\.1\.0")
    with refusal, runner(dask.scheduler_address, None):
        pass
