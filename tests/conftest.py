from pathlib import Path

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.runs", "tests.fault_schedules", "tests.e2e.harness")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def shared():
    """The folder of real traces and the independent plan checker, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the folder of real traces, ../shared, is absent")
    return folder


@pytest.fixture
def runner(tmp_path):
    from tests.runs import Runner

    return Runner(tmp_path)
