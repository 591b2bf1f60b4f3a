import pytest

from launch.results.sweep_tables import Row, estimate, figures, read_points, summarize, write_points
from protocol.errors import InputError
from tests.launch.results.test_summary import REPORT


def test_the_interval_is_students():
    # The standard error is 1/√3, and printed tables give t = 4.303 for 2 degrees of freedom.
    assert estimate([1, 2, 3]) == (3, 2, pytest.approx(4.303 / 3**0.5, abs=1e-3))
    assert estimate([5]) == (1, 5, None)


def test_a_failed_point_is_in_no_mean():
    rows = [
        Row({"scheme": "lru", "seed": seed}, status, {"traffic_offload": value})
        for seed, status, value in (("1", "done", 0.2), ("2", "failed", 0.9), ("3", "done", 0.4))
    ]
    assert summarize(rows)["lru",]["traffic_offload"][:2] == (2, pytest.approx(0.3))


def test_the_levels_are_sums_of_their_tiers():
    found = figures(REPORT)
    assert [found[name] for name in ("device_offload", "station_offload", "station_supported")] == [
        0.15,
        0.6,
        0.6,
    ]


def test_the_table_reads_back_and_holds_no_formula(tmp_path):
    row = Row({"scheme": "lru", "workload.log": "a,b.csv", "seed": "1"}, "failed", {"failed": 2}, "=cause")
    write_points(tmp_path / "points.csv", [row])
    assert read_points(tmp_path / "points.csv") == [row._replace(error="'=cause")]


def test_a_foreign_table_is_refused(tmp_path):
    (tmp_path / "points.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="not the table that a sweep wrote"):
        read_points(tmp_path / "points.csv")
