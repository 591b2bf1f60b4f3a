import pytest

from launch.bench.planner import Size, command
from protocol.errors import InputError


def test_no_caching_costs_everything(capsys):
    command([Size.tiny], ["none"])
    row = next(line.split() for line in capsys.readouterr().out.splitlines() if "none" in line)
    assert row[1:3] == ["1.0000", "0.0000"]
    assert int(row[-1].replace(",", "")) > 10


def test_a_scheme_without_a_plan_is_refused():
    with pytest.raises(InputError, match="plans ahead"):
        command(schemes=["lru"])
