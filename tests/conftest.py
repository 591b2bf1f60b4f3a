from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def shared():
    """The folder of real traces and the independent plan checker, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the folder of real traces, ../shared, is absent")
    return folder


def pytest_addoption(parser):
    parser.addoption("--fault-schedules", type=int, default=2, help="how many random fault schedules to run")


def pytest_generate_tests(metafunc):
    if "fault_seed" in metafunc.fixturenames:
        metafunc.parametrize("fault_seed", range(1, metafunc.config.getoption("--fault-schedules") + 1))
