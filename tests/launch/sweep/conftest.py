import pytest

SMALL = """
scheme = "mpc"
[network]
base_stations = 3
[workload]
users = 12
contents = 60
requests = 300
"""
TRACE = """
scheme = "mpc"
[network]
base_stations = 2
bs_cache = "40%"
packet_size = 100
[workload]
kind = "trace"
log = "log.csv"
"""


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path / "small.toml"


@pytest.fixture
def trace(tmp_path):
    rows = [f"{n},u{n % 5},c{n * n % 17},{100 + n * n % 17}\n" for n in range(200)]
    (tmp_path / "log.csv").write_text("".join(["time,user,content,size\n", *rows]))
    (tmp_path / "trace.toml").write_text(TRACE)
    return tmp_path / "trace.toml"
