import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

import edgecache
from core import planning
from core.planner import PlanRequest
from launch import api
from launch.cli import build_app
from launch.testbed.launcher import Launcher, RunOptions
from tests.runs import Output

SMALL = ["workload.users=12", "workload.contents=60", "workload.requests=20000", "workload.learn=all"]


def test_a_plan_measures_what_it_predicts():
    scenario = api.load_scenario("demo", "paper", [*SMALL, "network.device_cache=4%"])
    plan = api.plan(scenario)
    assert api.evaluate(scenario, plan.placement) == plan.predicted
    assert api.simulate(scenario)["measured"]["traffic_offload"] == pytest.approx(
        plan.predicted.traffic_offload, abs=0.02
    )


def test_a_placement_that_does_not_fit_is_refused():
    scenario = api.load_scenario("demo", "mpc", SMALL)
    placement = api.plan(scenario).placement
    with pytest.raises(api.InputError, match="23b"):
        api.evaluate(api.change_scenario(scenario, {"network.bs_cache": 0}), placement)
    with pytest.raises(api.InputError, match="shape"):
        api.evaluate(scenario, replace(placement, stored=placement.stored[1:]))


@pytest.mark.parametrize(("preset", "skew"), [("paper", 2.28), ("paper-wide", 0.8)])
def test_the_presets_have_the_papers_settings(preset, skew):
    scenario = api.load_scenario(preset)
    workload, network = scenario.workload, scenario.network
    assert (workload.users, workload.contents, workload.requests) == (9514, 188_447, 2_107_100)
    assert (workload.zipf_plateau, workload.zipf_skew) == (1.5, skew)
    assert (network.base_stations, network.packet_size, network.device_cache) == (10, 65536, 10**9)


def test_edgecache_names_what_the_api_holds():
    assert edgecache.__all__ == api.__all__
    assert all(getattr(edgecache, name) is getattr(api, name) for name in api.__all__)


@pytest.mark.parametrize(
    ("mine", "module"),
    [("core.py", "launch.api"), ("launch.py", "edgecache"), ("protocol/__init__.py", "edgecache")],
)
def test_a_file_that_hides_one_of_our_packages_is_named(tmp_path, mine, module):
    (tmp_path / mine).parent.mkdir(exist_ok=True)
    (tmp_path / mine).write_text("raise SystemExit('it was run')")
    (tmp_path / "script.py").write_text(f"import {module}")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert f"{tmp_path / mine.removesuffix('/__init__.py')} hides edgecache's own package" in done.stderr


def files(folder):
    """Each file's bytes, without the seconds that planning and simulating took on this machine."""
    found = {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    return {name: re.sub(rb'"seconds": [\d.e-]+', b"", data) for name, data in found.items()}


@pytest.mark.parametrize(
    ("by", "command"),
    [("virtual", ["run", "--virtual"]), ("simulate", ["simulate"])],
    ids=["run", "simulate"],
)
def test_run_gives_the_commands_files_and_reads_them_back(runner, tmp_path, capfd, by, command):
    options = [str(runner.scenario), "--scheme=mpc", f"--out={tmp_path / 'command'}"]
    assert CliRunner().invoke(build_app(), [*command, *options]).exit_code == 0
    capfd.readouterr()
    result = edgecache.run(runner.load(scheme="mpc"), by, tmp_path / "api")
    assert capfd.readouterr() == ("", "")
    assert files(tmp_path / "api") == files(tmp_path / "command")
    stored, output = edgecache.load_result(str(tmp_path / "api")), Output(tmp_path / "api")
    assert result.report == stored.report == output.report
    assert result.requests.equals(stored.requests)
    assert result.requests.select("user", "size").rows() == [
        (r["user"], int(r["size"])) for r in output.table()
    ]
    with pytest.raises(edgecache.InputError, match="earlier results"):
        edgecache.run(runner.scenario, by, tmp_path / "api")


def test_a_sweep_warns_of_a_key_that_its_simulations_ignore(runner):
    with pytest.warns(UserWarning, match="testbed.hedge has no effect"):
        edgecache.sweep(runner.scenario, ["none"], {"testbed.hedge": [True]}, seeds=1, jobs=1)


def test_sweep_gives_the_commands_files(runner, tmp_path, figures):
    options = [
        "--scheme=none",
        "--vary=network.base_stations=1,2",
        "--seeds=1",
        "--jobs=1",
        "--plot=net_offload",
    ]
    command = ["sweep", str(runner.scenario), *options, f"--out={tmp_path / 'command'}"]
    assert CliRunner().invoke(build_app(), command).exit_code == 0
    vary, out = {"network.base_stations": np.arange(1, 3)}, tmp_path / "api"
    points = edgecache.sweep(runner.scenario, ["none"], vary, 1, out=out, jobs=1, plot=["net_offload"])
    assert points.select("scheme", "network.base_stations", "traffic_offload").rows() == [
        ("none", 1, 0.0),
        ("none", 2, 0.0),
    ]
    assert files(out) == files(tmp_path / "command")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: edgecache.run({"seed": 1}), "is not a Scenario"),
        (lambda: edgecache.run("demo", by="real"), "not one of run, virtual, simulate"),
        (lambda: edgecache.sweep("demo", vary={"testbed.rate": 50}), "needs a list"),
        (lambda: edgecache.sweep("demo", vary={"testbed.rat": [50]}), "did you mean 'rate'"),
        (lambda: edgecache.sweep("demo", seeds=0), "not a count"),
        (lambda: edgecache.load_result("nowhere"), "cannot read"),
        (lambda: edgecache.Testbed("demo").wait(1), "has not started"),
        (lambda: edgecache.Testbed(api.change_scenario("demo", {"testbed.clock": "virtual"})), "real time"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(call, cause):
    with pytest.raises(edgecache.InputError, match=cause):
        call()


def test_without_a_folder_the_error_carries_the_agents_log(runner, monkeypatch):
    monkeypatch.setattr(PlanRequest, "solve", lambda *arguments: 1 // 0)
    with pytest.raises(edgecache.RunError, match="core crashed") as failure:
        edgecache.run(runner.scenario, by="virtual")
    assert "Traceback" in failure.value.__notes__[0]


def test_a_run_says_while_its_planner_is_being_compiled(runner, monkeypatch):
    make_plan, shown = planning.make_plan, []

    def compile_and_plan(*arguments, **keywords):
        arguments[5]("placing", 0.5)
        numba.njit(lambda: 1)()
        return make_plan(*arguments, **keywords)

    monkeypatch.setattr(planning, "make_plan", compile_and_plan)
    scenario = runner.load(scheme="mpc", testbed__clock="virtual", workload__requests=1)
    with Launcher(scenario, runner.new_folder(), RunOptions()) as launcher:
        launcher.run(lambda snapshot: shown.append(snapshot.detail))
    placing = shown.index("placing")
    assert (shown[placing + 1].startswith("compiling"), shown[placing + 2]) == (True, "placing")
