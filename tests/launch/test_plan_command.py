import csv
import json

import pytest

from launch.commands.plan import command
from protocol.errors import InputError


def test_a_refusal_leaves_earlier_results(tmp_path):
    (tmp_path / "report.json").write_text("earlier")
    with pytest.raises(InputError, match="too large for exact"):
        command("demo", "exact", tmp_path, ["network.base_stations=40"], force=True)
    assert (tmp_path / "report.json").read_text() == "earlier"


def test_routes_are_listed_only_where_there_is_demand(tmp_path):
    for name, text in {
        "catalog.csv": "content,size\na,100\nb,100",
        "demand.csv": "user,content,rate\nann,a,2\nbob,a,1\nbob,b,3",
        "sharing.csv": "provider,requester,probability",
        "association.csv": "user,bs,probability\nann,0,1\nbob,1,1",
        "s.toml": "network = {base_stations = 2, packet_size = 100, bs_cache = 100, device_cache = 0}\n"
        "workload = {kind = 'tables', directory = '.'}",
    }.items():
        (tmp_path / name).write_text(text)
    out = tmp_path / "plan"
    command(tmp_path / "s.toml", out=out)
    assert list(csv.reader((out / "routes.csv").read_text().splitlines()))[1:] == [["1", "a", "0", "1"]]
    assert json.loads((out / "report.json").read_text())["planner"]["station_cost"] == pytest.approx(10)
    with pytest.raises(InputError, match="--force"):
        command(tmp_path / "s.toml", out=out)


@pytest.mark.parametrize(
    ("scheme", "changes", "files", "unplanned"),
    [
        ("lru", [], 0, "the devices (lru) and the base stations (lru)"),
        ("belady", [], 0, "the devices (belady) and the base stations (belady)"),
        ("mpc", ["planner.stations=sieve"], 3, "the base stations (sieve),"),
    ],
)
def test_caches_that_fill_online_are_explained(tmp_path, capsys, scheme, changes, files, unplanned):
    command("demo", scheme, tmp_path, ["workload.history=300", *changes])
    assert len(list(tmp_path.glob("*.csv"))) == files
    assert f"no placement for {unplanned}" in json.loads((tmp_path / "report.json").read_text())["notes"][-1]
    assert "simulate" in capsys.readouterr().out
