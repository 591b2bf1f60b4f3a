from contextlib import nullcontext
from itertools import count
from types import SimpleNamespace

import pytest

from launch.commands import plot
from launch.scenario.load import load_scenario
from launch.sweep.grid import build_points
from launch.sweep.pool import PointResult
from launch.sweep.store import Store
from launch.sweep.sweep import work_through
from protocol.errors import InputError


def sweep(source, seeds=(1, 2), overrides=(), force=False, by="simulate", failing=(), stop_after=None):
    """Sweep with a stand-in for the work, and return the seeds that were worked out."""
    worked = []

    def run(tasks):
        for key, task in tasks.items():
            if len(worked) == stop_after:
                raise KeyboardInterrupt
            worked.append(seed := task.scenario["seed"])
            yield key, PointResult({"measured": {"traffic_offload": seed / 10}}, "broken" * (seed in failing))

    store = Store(build_points(load_scenario(source, None, overrides), {"seed": list(seeds)}), by)
    with store.opened(source.parent / "out", "sweep", force):
        work_through(store, run)
    return worked


def test_a_sweep_resumes_with_what_is_missing_failed_or_new(small):
    with pytest.raises(KeyboardInterrupt):
        sweep(small, (1, 2, 3), failing={2}, stop_after=2)
    table = small.parent / "out" / "points.csv"
    assert [line.split(",")[2] for line in table.read_text().splitlines()[1:]] == [
        "done",
        "failed",
        "pending",
    ]
    assert sweep(small, (1, 2, 3, 4)) == [2, 3, 4]
    assert sweep(small, (1, 2, 3, 4)) == []
    assert "mpc,1,done,0.1," in table.read_text()


def test_pictures_of_a_stopped_sweep_say_what_they_lack(small, figures, capsys):
    with pytest.raises(KeyboardInterrupt):
        sweep(small, (1, 2, 3), failing={2}, stop_after=2)
    plot.command([small.parent / "out"])
    assert "Warning 2 of 3 points are failed or pending" in capsys.readouterr().out


def test_a_damaged_point_is_worked_out_again(small):
    sweep(small)
    next((small.parent / "out" / "points").iterdir()).write_text('{"point": ')
    assert len(sweep(small)) == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"overrides": ["network.bs_cache=9%"]}, "network.bs_cache has changed from '5%' to '9%'"),
        ({"by": "run"}, "--by has changed"),
        ({"seeds": [1]}, "seed=2 is not in this one"),
    ],
)
def test_another_sweep_is_never_mixed_in_or_overwritten(small, change, cause):
    sweep(small)
    out = small.parent / "out"
    (out / "points" / "mine.json").touch()
    before = (out / "points.csv").read_bytes()
    with pytest.raises(InputError, match=cause):
        sweep(small, **change)
    assert (out / "points.csv").read_bytes() == before
    assert sweep(small, force=True, **change) == change.get("seeds", [1, 2])
    assert (out / "points" / "mine.json").exists()


def test_an_input_counts_by_its_bytes_and_not_by_its_place(trace):
    sweep(trace)
    moved = (trace.parent / "log.csv").rename(trace.parent / "moved.csv")
    assert sweep(trace, overrides=[f"workload.log={moved}"]) == []
    with pytest.raises(InputError, match=r"workload\.log: cannot read"):
        sweep(trace)
    (trace.parent / "log.csv").write_text(moved.read_text().replace("u1", "u2"))
    with pytest.raises(InputError, match=r"the input workload\.log has changed"):
        sweep(trace)


def test_a_users_file_of_the_same_name_is_kept(small):
    (small.parent / "out").mkdir()
    (small.parent / "out" / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        sweep(small)


def test_two_sweeps_cannot_share_a_folder(small):
    first = Store(build_points(load_scenario(small), {}), "simulate")
    with first.opened(small.parent / "out", "sweep", False), pytest.raises(InputError, match="another sweep"):
        sweep(small, force=True)


def test_a_point_from_a_worker_with_another_version_fails(small):
    store = Store(build_points(load_scenario(small), {}), "simulate")
    with store.opened(small.parent / "out", "sweep", False):
        store.add(store.keys[0], PointResult({"versions": {"edgecache": "0.1.0"}, "net_offload": 0.5}))
    (row,) = store.rows()
    assert (row.status, row.figures, "edgecache 0.1.0" in row.error) == ("failed", {}, True)
    assert not list((small.parent / "out" / "points").iterdir())


def test_the_time_left_follows_the_pace_of_this_start_alone(small, monkeypatch):
    sweep(small, (1, 2))
    steps, ticks = [], count(0, 30)
    monkeypatch.setattr("launch.sweep.sweep.time", SimpleNamespace(monotonic=lambda: next(ticks)))
    monkeypatch.setattr(
        "launch.sweep.sweep.progress_display", lambda shown: nullcontext(lambda step, _: steps.append(step))
    )
    sweep(small, range(1, 7))
    steps = [step for step in steps if "points" in step]
    assert steps[:3] == ["2 of 6 points", "3 of 6 points, about 1:30 left", "4 of 6 points, about 1:00 left"]
