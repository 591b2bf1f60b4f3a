import pickle
from copy import deepcopy
from dataclasses import fields
from pathlib import Path

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.runs", "tests.fault_schedules", "tests.e2e.harness")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

QUICK_FOLDERS = (
    "protocol",
    "bs_agent",
    "device_agent",
    "core/model",
    "launch/scenario",
    "launch/results",
    "manual",
)
"""Their tests run no testbed and take little time. `make test-quick` runs them, and those marked `quick`."""


def pytest_itemcollected(item):
    if any(item.path.is_relative_to(Path(__file__).parent / folder) for folder in QUICK_FOLDERS):
        item.add_marker("quick")


@pytest.fixture
def shared():
    """The folder of real traces, which is not part of the project. No rule may rest on it alone."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the folder of real traces, ../shared, is absent")
    return folder


_DEVICE_PLANS = {}


@pytest.fixture
def runner(tmp_path, monkeypatch):
    """Algorithm 1 takes far longer than a run of the small scenario, so each model is solved once."""
    from core.schemes.paper import groups
    from tests.runs import Runner

    place_devices = groups.place_devices

    def remembered(model, job):
        key = pickle.dumps([job.seed, *(getattr(model, field.name) for field in fields(model))])
        if key in _DEVICE_PLANS and not job.expired:
            return deepcopy(_DEVICE_PLANS[key])
        plan = place_devices(model, job)
        if not job.expired:
            _DEVICE_PLANS[key] = deepcopy(plan)
        return plan

    monkeypatch.setattr(groups, "place_devices", remembered)
    return Runner(tmp_path)
