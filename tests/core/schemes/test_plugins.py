"""Policies from other packages, found by their entry points."""

import runpy
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from launch.api import DevicePlan, Holdings, Routes, RunError, StationPlan
from tests.core.schemes.instances import model, settings, solve

EXAMPLE = Path(__file__).parents[3] / "examples" / "custom_policy"
MODEL = model([200, 200], [[1, 2], [2, 1]], [200, 0], None, [3, 3], capacity=100)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leave what pip leaves of a package's entry points."""

    def install(groups):
        folder = tmp_path / "policies-1.0.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text("Name: policies\nVersion: 1.0\n")
        lines = [
            f"[{group}]\n{name} = {target}\n" for group in groups for name, target in groups[group].items()
        ]
        (folder / "entry_points.txt").write_text("".join(lines))
        monkeypatch.syspath_prepend(tmp_path)

    return install


def test_the_example_plans_and_measures_what_it_predicts(install, monkeypatch, capsys, tmp_path):
    install(tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"])
    monkeypatch.syspath_prepend(EXAMPLE)
    scenario = tmp_path / "small.toml"
    scenario.write_text(
        "network = {base_stations = 3, device_cache = '3%'}\nworkload = {users = 8, contents = 60}"
    )
    monkeypatch.setattr(sys, "argv", ["compare.py", str(scenario)])
    runpy.run_path(str(EXAMPLE / "compare.py"))
    rows = [line.split()[2:] for line in capsys.readouterr().out.splitlines()[1:]]
    predicted, measured = np.array(rows, float).T
    assert 0 < predicted[0] < predicted[1]
    assert measured == pytest.approx(predicted, abs=0.06)


def fail(problem, job):
    raise ZeroDivisionError("no luck")


def enlarge_the_caches(problem, job):
    problem.slots[:] = 4
    return StationPlan(np.full((2, 2), 2))


def giving(result):
    return lambda problem, job: result


HELD = np.array([[2, 0], [0, 0]])


@pytest.mark.parametrize(
    ("level", "policy", "message"),
    [
        ("devices", fail, "failed: ZeroDivisionError: no luck"),
        ("devices", giving(None), "NoneType, not a DevicePlan"),
        ("devices", giving(DevicePlan([(0, 0)])), "list, not Holdings"),
        ("devices", giving(DevicePlan(Holdings.of([0, 0], [0, 1]))), r"device 0 holds 400 bytes .* \(11b\)"),
        ("devices", giving(DevicePlan(Holdings.of([0, 0], [1, 1]))), "content 1 twice"),
        ("devices", giving(DevicePlan(Holdings.of([0], [-1]))), "no content -1"),
        ("devices", giving(DevicePlan(Holdings.of(), float("nan"))), "bound is nan"),
        ("devices", giving(DevicePlan(Holdings.of([0], [1]), 1.0)), "bound.*wrong side"),
        ("stations", enlarge_the_caches, r"4 packets in 3 slots \(23b\)"),
        ("stations", giving(StationPlan(HELD[0])), "shape"),
        ("stations", giving(StationPlan(HELD / 4)), "not whole numbers"),
        ("stations", giving(StationPlan(HELD * 3 // 2)), r"\(23f\)"),
        ("stations", giving(StationPlan(HELD, Routes.of([1], [1], [0], [1]))), r"\(23d\)"),
        (
            "stations",
            giving(StationPlan(HELD, Routes.of([1], [0], [0], [2]))),
            r"from base station 0 to 1.*23c",
        ),
        ("stations", giving(StationPlan(HELD, None, 1e9)), "bound.*wrong side"),
    ],
)
def test_a_bad_result_names_the_policy_and_the_cause(install, monkeypatch, level, policy, message):
    monkeypatch.setattr(sys.modules[__name__], "POLICY", policy, raising=False)
    install({f"edgecache.{level}": {"mine": f"{__name__}:POLICY"}})
    with pytest.raises(RunError, match=f"policy 'mine'.*{message}"):
        solve(MODEL, settings("none", **{level: "mine"}))


def test_a_policy_that_cannot_be_imported_is_named(install):
    install({"edgecache.stations": {"mine": "no_such_module:place"}})
    with pytest.raises(RunError, match=r"'mine'.*No module named 'no_such_module'"):
        solve(MODEL, settings("none", stations="mine"))
