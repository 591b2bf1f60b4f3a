"""A preset never replaces a key of `[links]` that the user wrote, wherever the scenario has been stored."""

import json
import math

import pytest

from launch import api
from launch.scenario.writing import scenario_text
from launch.sweep.pool import PointTask

OWN = {"links": {"cellular": {"loss": 0, "bandwidth": "unlimited"}, "backhaul": {"delay": "80ms"}}}
TINY = {"scheme": "none", "workload__requests": 5, "workload__history": 0}


def report_of(scenario, path):
    path.write_text(json.dumps(api.simulate(scenario)))
    return path


def replay_of(scenario, path):
    path.write_text(scenario_text(scenario))
    return path


@pytest.mark.parametrize(
    "store",
    [
        report_of,
        replay_of,
        lambda scenario, path: report_of(api.load_scenario(report_of(scenario, path)), path),
        lambda scenario, path: report_of(PointTask.of("simulate", scenario).load(), path),
    ],
    ids=["report", "replay", "report of a report", "point of a sweep"],
)
def test_own_keys_outlast_a_preset_though_they_repeat_their_defaults(runner, store):
    path = store(runner.load(**OWN, **TINY), runner.folder / "stored")
    for scenario in (
        api.load_scenario(path, overrides=["links.preset=lte"]),
        api.change_scenario(path, {"links.preset": "lte"}),
    ):
        cell, backhaul = scenario.links.cellular, scenario.links.backhaul
        assert (cell.loss, cell.bandwidth, backhaul.delay) == (0, math.inf, 0.08)
        assert (cell.delay, backhaul.bandwidth) == (0.01, 25e6)
        assert not scenario.notes


def test_report_that_does_not_say_which_keys_were_own_gets_a_warning(runner):
    report = api.simulate(runner.load(**OWN, **TINY))
    del report["own_link_keys"]
    (path := runner.folder / "report.json").write_text(json.dumps(report))
    assert "which keys of [links]" in str(api.load_scenario(path, overrides=["links.preset=lte"]).notes)
    assert not api.load_scenario(path).notes
