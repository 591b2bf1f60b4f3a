"""A scenario, and the sweep that version 0.1.0 made of it, must open in every later version."""

import json
import shutil
from pathlib import Path

import pytest

from launch import api
from launch.commands import plot, sweep
from launch.results.sweep_folder import read_sweep
from protocol.errors import InputError

STORED = Path(__file__).parents[1] / "stored"
REPORTS = {
    (report["scheme"], report["seed"]): (path, report)
    for path in (STORED / "sweep-1" / "points").iterdir()
    for report in [json.loads(path.read_text())]
}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED / "sweep-1", tmp_path / "old")


def holds(opened, stored):
    """Whether every stored value is there. Later versions add keys."""
    if isinstance(stored, dict):
        return all(holds(opened[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(opened) == len(stored) and all(map(holds, opened, stored))
    return opened == stored


def test_the_scenario_and_each_point_mean_what_they_meant():
    for path, report in [*REPORTS.values(), (STORED / "scenario-1.toml", REPORTS["paper", 7][1])]:
        assert holds(api.load_scenario(path).model_dump(mode="json"), report["scenario"])


def test_the_sweep_opens_whole_and_its_paper_is_called_paper_printed(folder, capsys, figures):
    rows = read_sweep(folder).rows
    old_names = {"paper-printed": "paper", "mpc": "mpc"}
    assert len(rows) == len(REPORTS)
    for row in rows:
        measured = REPORTS[old_names[row.labels["scheme"]], int(row.labels["seed"])][1]["measured"]
        assert {name: row.figures[name] for name in measured} == pytest.approx(measured)
    plot.command([folder], plot=["net_offload"])
    assert "paper-printed" in capsys.readouterr().out
    assert [path.name for path in folder.glob("*.png")] == ["net_offload.png"]


def test_its_points_are_not_mixed_with_corrected_ones(folder):
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    with pytest.raises(InputError, match=r"a sweep of version 0\.1\.0, whose points cannot be mixed"):
        sweep.command(STORED / "scenario-1.toml", ["paper,mpc"], ["network.bs_cache=10%"], 2, out=folder)
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before


def test_repeating_its_point_of_paper_notes_that_it_was_paper_printed():
    report = api.simulate(api.load_scenario(REPORTS["paper", 7][0]))
    assert any("was what is now `paper-printed`" in note for note in report["notes"])
