import pytest

from tests.e2e.harness import Lab, wait_for


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    try:
        yield lab
        wait_for(lambda: not lab.processes(), seconds=15)
    finally:
        lab.close()
