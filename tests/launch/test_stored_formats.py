"""Files that a release wrote must open in every later one. A new format adds a file to `stored`."""

import json
from pathlib import Path

from core.state import load_state
from launch import api
from launch.testbed.cluster_file import read_access

STORED = Path(__file__).parent / "stored"


def test_report_of_format_1_opens_as_its_scenario():
    path = STORED / "report-1.json"
    opened = api.load_scenario(path).model_dump(mode="json")
    for table, stored in json.loads(path.read_text())["scenario"].items():
        assert (
            stored.items() <= opened[table].items() if isinstance(stored, dict) else stored == opened[table]
        )


def test_core_state_of_format_1_opens():
    state = load_state(STORED / "core-1.state")
    assert (state.plan, state.placement.stored.tolist()) == (3, [[1, 3, 0], [0, 2, 7]])


def test_cluster_file_of_format_1_opens():
    assert read_access(STORED / "cluster-1.json").launcher == "tcp://127.0.0.1:40123"
