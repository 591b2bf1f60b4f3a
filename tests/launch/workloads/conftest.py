import os

import pytest

from launch.scenario.load import change_scenario
from launch.scenario.scenario import Scenario
from launch.workloads.build import build_workload

# On files of a few rows, more threads only wait for each other.
os.environ.setdefault("POLARS_MAX_THREADS", "1")


@pytest.fixture
def build():
    """A workload from `[workload]` keys. Keys of other tables are dotted, and go in `others`."""

    def build(others=None, **keys):
        changes = {f"workload.{key}": value for key, value in keys.items()} | (others or {})
        return build_workload(change_scenario(Scenario(), changes))

    return build


@pytest.fixture
def trace(tmp_path, build):
    """A trace workload from the text or bytes of its files, all replayed, with no generated contacts."""

    def trace(log="user,content\nann,a\n", others=None, **keys):
        keys = {"log": log, "learn": 0, "neighbors": 0} | keys
        for key in {"log", "contacts", "ties", "association", "positions", "sites"} & set(keys):
            data, keys[key] = keys[key], tmp_path / key
            keys[key].write_bytes(data.encode() if isinstance(data, str) else data)
        return build(others, kind="trace", **keys)

    return trace
