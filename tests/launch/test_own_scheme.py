"""Schemes from a user's file or class, and their `[parameters]`."""

import hashlib
import importlib
import json
import sys

import pytest

import edgecache
from edgecache import InputError, RunError
from launch.scenario.own_scheme import as_file
from protocol.user_code import find_code
from tests.runs import SMALL

MINE = """\
from collections import OrderedDict
from pathlib import Path

import numpy as np

import edgecache
from edgecache import DevicePlan, Holdings, SchemePlan, StationPlan

Path(__file__).with_name("loaded").touch()
OLDEST = False


class Queue(edgecache.EvictionPolicy):
    def __init__(self, capacity, Renew):
        self.queue, self.renew = OrderedDict(), Renew

    def hit(self, content):
        if self.renew:
            self.queue.move_to_end(content)

    def insert(self, content, weight):
        self.queue[content] = weight

    def evict(self):
        return self.queue.popitem(OLDEST)[0]


def first(model, job, count=1):
    stored = np.zeros((len(model.station_slots), len(model.size)), int)
    stored[:, :count] = model.packets[:count]
    return SchemePlan(DevicePlan(Holdings.of()), StationPlan(stored))
"""
ONE_AT_A_TIME = ["testbed.window=1", "workload.history=300", "workload.requests=300"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "Mine.py").write_text(MINE)
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path


def load(scheme, *changes):
    return edgecache.load_scenario("small.toml", scheme, [*ONE_AT_A_TIME, *changes])


def tiers(report):
    return {name: tier["bytes"] for name, tier in report["tiers"].items()}


def test_a_function_gets_its_parameters_and_built_in_schemes_ignore_them():
    stored = edgecache.plan(load("Mine.py:first", "parameters.count=3")).placement.stored
    assert stored.nonzero()[1].tolist() == [0, 1, 2] * 3
    assert edgecache.plan(load("mpc", "parameters.count=3")).placement.stored.any()


@pytest.mark.parametrize("by", ["virtual", "run"])
def test_agents_run_the_file_as_it_was_named_whose_hash_the_report_has(folder, by):
    scenario = load("Mine.py:Queue", "parameters.renew=true")
    (folder / "Mine.py").write_text(MINE.replace("OLDEST = False", "OLDEST = True"))
    report = edgecache.run(scenario, by).report
    assert tiers(report) == tiers(edgecache.simulate(load("lru")))
    sha256 = hashlib.sha256(MINE.encode()).hexdigest()
    assert report["scheme_file"] == {"path": str(folder / "Mine.py"), "sha256": sha256}
    assert tiers(edgecache.simulate(load("Mine.py:Queue", "parameters.renew=true"))) != tiers(report)


def test_a_sweep_varies_a_parameter_and_keeps_no_point_of_an_older_file(folder):
    def sweep():
        schemes, vary = ["Mine.py:Queue,fifo", "lru"], {"parameters.renew": [False, True]}
        return edgecache.sweep(load("none"), schemes, vary, seeds=1, out="sweep", jobs=1)

    mine, fifo, lru, renewing, _, _ = sweep()["traffic_offload"]
    assert mine == fifo != renewing == lru
    (folder / "Mine.py").write_text(MINE + "# changed")
    with pytest.raises(InputError, match="the hash of the scheme's file has changed"):
        sweep()


def test_nothing_that_is_stored_runs_code(folder):
    edgecache.run(load("Mine.py:first"), "simulate", out="theirs")
    (folder / "loaded").unlink()
    (folder / "Mine.py").write_text(MINE + "# a version that this process has not loaded")
    (folder / "theirs.toml").write_text(SMALL.replace('"optimized"', '"Mine.py:first"'))
    for source in ("theirs.toml", "theirs/report.json"):
        for use in (edgecache.simulate, edgecache.sweep):
            with pytest.raises(InputError, match=r"add --scheme \S*Mine.py:first$"):
                use(source)
    unchecked = edgecache.Scenario(**json.loads((folder / "theirs/report.json").read_text())["scenario"])
    for use in (edgecache.simulate, edgecache.sweep, lambda given: edgecache.change_scenario(given, {})):
        with pytest.raises(InputError, match="is not known"):
            use(unchecked)
    assert edgecache.load_result("theirs").report["scheme"] == "Mine.py:first"
    edgecache.simulate(edgecache.load_scenario("theirs.toml", "none"))
    with pytest.raises(InputError, match="not started with the scheme"):
        find_code(f"{folder / 'Mine.py'}:Queue@{hashlib.sha256(b'as a plan names it').hexdigest()}")
    assert not (folder / "loaded").exists()
    assert "differs from the file" in edgecache.load_scenario("theirs/report.json", "Mine.py:first").notes[0]


@pytest.mark.parametrize(
    ("scheme", "change", "error", "message"),
    [
        ("Mine.py", (), InputError, "as in Mine.py:NAME"),
        ("gone.py:Queue", (), InputError, "cannot read gone.py"),
        ("Mine.py:queue", (), InputError, "does not define 'queue'"),
        ("Mine.py:Path", (), InputError, "must be a subclass"),
        ("Mine.py:Queue", ("Renew", "new"), InputError, "unexpected keyword argument 'renew'"),
        ("Mine.py:Queue", ("Renew)", "Renew, more)"), InputError, "missing a required argument: 'more'"),
        ("Mine.py:Queue", ("= False", "= = False"), RunError, r"SyntaxError.*Mine.py, line 10"),
        ("Mine.py:Queue", ("numpy", "nothing"), RunError, r"No module named 'nothing' .*Mine.py, line 4"),
        ("Mine.py:Queue", ("(OLDEST)", "(1, 2)"), RunError, r"in evict: TypeError.*Mine.py, line 25"),
        ("Mine.py:first", ("count=1", "renew, count=-0.5"), RunError, r"TypeError.*Mine.py, line 30"),
    ],
)
def test_a_mistake_is_named_with_its_place(folder, scheme, change, error, message):
    (folder / "Mine.py").write_text(MINE.replace(*change) if change else MINE)
    with pytest.raises(error, match=message):
        edgecache.plan(load(scheme, "parameters.renew=1"))


def test_a_class_goes_to_other_processes_only_as_its_file_defines_it(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "Mine", raising=False)
    module = importlib.import_module("Mine")

    class Local(module.Queue):
        pass

    scenario, local = (load(given, "parameters.renew=false") for given in (module.Queue, Local))
    assert tiers(edgecache.run(local, "virtual").report) == tiers(edgecache.simulate(load("fifo")))
    assert as_file(scenario.code).file.source == MINE.encode()
    with pytest.raises(InputError, match="not defined at the top level"):
        edgecache.run(local)
    module.OLDEST = True
    with pytest.raises(InputError, match=r"differs from what .*Mine.py defines"):
        edgecache.sweep(scenario)
