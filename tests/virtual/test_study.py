"""The script of docs/results/real-networks.md, at a small size."""

import importlib.util
from pathlib import Path

import polars as pl
import pytest

import edgecache
from launch.sweep.worker import _work

SCRIPT = Path(__file__).parents[2] / "examples" / "real_networks.py"
SMALL = {"workload.users": 16, "workload.contents": 100, "workload.requests": 60, "workload.history": 200}


def in_this_process(tasks, width):
    """Starting the workers of seven sweeps would take longer than their points."""
    return ((key, _work(task)) for key, task in tasks.items())


def test_the_study_gives_each_schemes_lead_over_bss_that_do_not_cooperate(tmp_path, monkeypatch):
    study = importlib.util.module_from_spec(spec := importlib.util.spec_from_file_location("study", SCRIPT))
    spec.loader.exec_module(study)
    settings = [study.NETWORKS, study.FAULTS, study.RETUNED, study.OTHER_WORKLOADS, *study.CURVES.values()]
    for keys in (keys for each in settings for keys in each.values()):
        edgecache.change_scenario(study.TREE, keys)

    def first(named, count=1):
        return dict(list(named.items())[:count])

    study.TREE, study.SEEDS = edgecache.change_scenario(study.TREE, SMALL), 2
    study.NETWORKS, study.RETUNED = {"tree": {}}, first(study.RETUNED)
    study.CURVES = {name: {1: {}} for name in first(study.CURVES, 2)}
    study.D2D_MBPS, study.OTHER_WORKLOADS = [100], {"small": {}}
    study.CUT.update(at="100ms", duration="300ms")
    study.FAULTS = {"cut": study.RING | {"faults": [study.CUT | {"between": ["node:0", "node:1"]}]}}
    study.SCHEMES = ["none", "mpc", "paper", "optimized"]
    monkeypatch.setattr("launch.sweep.sweep.local_results", in_this_process)
    monkeypatch.setattr("launch.plots.sweep._plot_metric", lambda *_: None)
    with study.plt.rc_context(), pl.Config():
        study.main(tmp_path)

    def mean(changes):
        runs = (edgecache.change_scenario(study.TREE, changes | {"seed": seed}) for seed in (1, 2))
        return sum(edgecache.run(each, "virtual").requests["latency_ms"].mean() for each in runs) / 2

    [row] = pl.read_csv(tmp_path / "cooperation.csv").filter(scheme="mpc", scenario="tree").to_dicts()
    expected = mean({"scheme": "mpc"}) - mean({"scheme": "optimized", "network.link_capacity": 0})
    assert row["ms_change"] == pytest.approx(expected, abs=0.01)
    assert len(list(tmp_path.glob("*.png"))) == 3
