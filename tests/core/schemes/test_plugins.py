"""Policies from other packages, found by their entry points."""

import runpy
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from launch import api
from launch.api import DevicePlan, EvictionPolicy, Holdings, Routes, RunError, SchemePlan, StationPlan
from protocol.caching.eviction.fifo import Fifo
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
            f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in entries.items())
            for group, entries in groups.items()
        ]
        (folder / "entry_points.txt").write_text("".join(lines))
        monkeypatch.syspath_prepend(tmp_path)

    return install


@pytest.fixture
def install_as(install, monkeypatch):
    def install_as(group, name, function):
        monkeypatch.setattr(sys.modules[__name__], "POLICY", function, raising=False)
        install({f"edgecache.{group}": {name: f"{__name__}:POLICY"}})

    return install_as


@pytest.fixture
def scenario(install, monkeypatch, tmp_path):
    """A small scenario, with the example package installed."""
    install(tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"])
    monkeypatch.syspath_prepend(EXAMPLE)
    path = tmp_path / "small.toml"
    path.write_text(
        "network = {base_stations = 3, device_cache = '3%'}\nworkload = {users = 8, contents = 60}"
    )
    return path


def test_the_examples_eviction_policy_and_scheme_beat_their_plain_forms(scenario):
    def offload(scheme, *changes):
        return api.simulate(api.load_scenario(scenario, scheme, changes))["measured"]["traffic_offload"]

    assert offload("second-chance") > offload("fifo")
    assert offload("top-down") > offload("mpc", "planner.devices=selfish", "planner.stations=selfish")


@pytest.mark.usefixtures("short_searches")
def test_the_example_plans_and_measures_what_it_predicts(scenario, monkeypatch, capsys):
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
def test_a_bad_result_names_the_policy_and_the_cause(install_as, level, policy, message):
    install_as(level, "mine", policy)
    with pytest.raises(RunError, match=f"policy 'mine'.*{message}"):
        solve(MODEL, settings("none", **{level: "mine"}))


def test_a_policy_that_cannot_be_imported_is_named(install):
    install({"edgecache.stations": {"mine": "no_such_module:place"}})
    with pytest.raises(RunError, match=r"'mine'.*No module named 'no_such_module'"):
        solve(MODEL, settings("none", stations="mine"))


ONE_DEVICE = DevicePlan(Holdings.of([0], [1]))
BOTH = SchemePlan(ONE_DEVICE, StationPlan(HELD))


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (fail, "failed: ZeroDivisionError"),
        (giving((ONE_DEVICE, StationPlan(HELD))), "tuple, not a SchemePlan"),
        (giving(SchemePlan(DevicePlan(Holdings.of([1], [0])), StationPlan(HELD))), r"device 1 .*\(11b\)"),
        (giving(SchemePlan(ONE_DEVICE, StationPlan(np.full((2, 2), 2)))), r"\(23b\)"),
        (giving(SchemePlan(ONE_DEVICE, HELD)), "ndarray, not a StationPlan"),
    ],
)
def test_a_whole_scheme_is_checked_at_both_levels(install_as, scheme, message):
    install_as("schemes", "Mine", scheme)
    with pytest.raises(RunError, match=f"scheme 'Mine'.*{message}"):
        solve(MODEL, settings("mine"))


def test_in_an_outage_a_whole_scheme_cannot_change_the_devices(install_as):
    # Its route is empty enough only if device 0 holds content 1, so it must be found again.
    stations = StationPlan(np.array([[0, 2], [0, 0]]), Routes.of([1], [1], [0], [2]))
    install_as("schemes", "mine", giving(SchemePlan(ONE_DEVICE, stations)))
    assert solve(MODEL, settings("mine")).placement.routes.packets.tolist() == [2]
    placement = solve(MODEL, settings("mine"), devices=Holdings.of([0], [0])).placement
    assert (placement.devices.content.tolist(), len(placement.routes)) == ([0], 0)


@pytest.mark.parametrize(
    ("group", "name", "used"),
    [
        *(("stations", name, True) for name in ("fifo", "belady", "joint", "paper-printed", "adaptive")),
        ("stations", "lru", False),
        ("schemes", "joint", True),
        ("schemes", "none", False),
    ],
)
def test_an_installed_policy_keeps_a_name_that_was_built_in_later(install_as, group, name, used):
    install_as(group, name, giving(BOTH if group == "schemes" else BOTH.stations))
    plan = solve(MODEL, settings(name) if group == "schemes" else settings("none", stations=name))
    assert np.array_equal(plan.placement.stored, HELD) == used
    if name != "adaptive":  # which has never been a policy for one level
        assert f"{name!r} is {'your installed' if used else 'the built-in'}" in plan.stats.notes[0]


def test_a_policy_that_outlasts_the_budget_marks_the_plan(install_as):
    install_as("stations", "mine", giving(StationPlan(HELD)))
    assert solve(MODEL, settings("none", stations="mine", time_budget=0)).stats.cut_short
    assert not solve(MODEL, settings("none", stations="mine")).stats.cut_short


class Newest(EvictionPolicy):
    def __init__(self, capacity):
        self.stack = []

    def insert(self, content, weight):
        self.stack.append(content)

    def evict(self):
        return self.stack.pop()


class Forgetful(Newest):
    def evict(self):
        return self.stack[-1]


class Silent(Fifo):
    def miss(self, content, weight):
        pass


class Crashing(Fifo):
    def hit(self, content):
        raise KeyError(content)


class Unfinished(EvictionPolicy):
    pass


@pytest.mark.parametrize(("name", "used"), [("sieve", True), ("lru", False)])
def test_an_eviction_policy_takes_over_a_name_by_the_same_rule(install_as, name, used):
    install_as("eviction", name, Newest)
    plan = solve(MODEL, settings(name))
    assert plan.placement.online.station_eviction == (f"installed:{name}" if used else name)
    assert f"{name!r} is {'your installed' if used else 'the built-in'}" in plan.stats.notes[0]


@pytest.mark.parametrize(
    ("target", "problem"),
    [
        ("Forgetful", "from evict, which is not in the cache"),
        ("Silent", "returned None from miss"),
        ("Crashing", "failed in hit: KeyError.*test_plugins.py, line"),
        ("Unfinished", "failed in __init__: TypeError"),
        ("fail", "is not a subclass"),
        ("Absent", "failed in its import"),
    ],
)
def test_an_eviction_policy_that_misbehaves_is_named(install, target, problem):
    install({"edgecache.eviction": {"mine": f"{__name__}:{target}"}})
    with pytest.raises(RunError, match=f"the eviction policy 'mine' .*{problem}"):
        solve(MODEL, settings("mine"))
