import pytest

from launch.results.sweep_metrics import metrics_of
from launch.results.sweep_tables import Row, points_frame, read_points, seed_mean, summarize, write_points
from protocol.errors import InputError
from tests.launch.results.test_summary import REPORT


def test_the_interval_is_students():
    # The standard error is 1/√3, and printed tables give t = 4.303 for 2 degrees of freedom.
    assert seed_mean([1, 2, 3]) == (3, 2, pytest.approx(4.303 / 3**0.5, abs=1e-3))
    assert seed_mean([5]) == (1, 5, None)


def test_a_failed_point_is_in_no_mean():
    rows = [
        Row({"scheme": "lru", "seed": seed}, status, {"traffic_offload": value})
        for seed, status, value in (("1", "done", 0.2), ("2", "failed", 0.9), ("3", "done", 0.4))
    ]
    assert summarize(rows)["lru",]["traffic_offload"][:2] == (2, pytest.approx(0.3))


def test_the_levels_are_sums_of_their_tiers():
    found = metrics_of(REPORT)
    assert [found[name] for name in ("device_offload", "station_offload", "station_supported")] == [
        0.15,
        0.6,
        600 / 1003,
    ]


def test_the_table_reads_back_and_holds_no_formula(tmp_path):
    row = Row({"scheme": "lru", "workload.log": "a,b.csv", "seed": "1"}, "failed", {"failed": 2}, "=cause")
    write_points(tmp_path / "points.csv", [row])
    assert read_points(tmp_path / "points.csv") == [row._replace(error="'=cause")]


def test_varied_faults_stay_apart_from_their_count_and_a_number_stays_one(tmp_path):
    path, keys = tmp_path / "points.csv", {"faults": '[{"at": 1}]', "parameters.bias": "-1e-05"}
    row = Row({"scheme": "lru", **keys, "seed": "1"}, "done", {"faults": 1})
    write_points(path, [row])
    assert read_points(path) == [row]
    assert points_frame(path, keys).select(*keys, "faults_count").row(0) == ('[{"at": 1}]', -0.00001, 1)
    path.write_text(path.read_text().replace("faults_count", "faults"))  # as 0.2.0 wrote it
    assert read_points(path) == [row]


def test_a_foreign_table_is_refused(tmp_path):
    (tmp_path / "points.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="not the table that a sweep wrote"):
        read_points(tmp_path / "points.csv")


def test_the_times_of_faults_are_means_over_those_that_have_them():
    faults = [{"detect_seconds": 1.0, "recover_seconds": None}, {"detect_seconds": 2.0}, {}]
    during = {"requests": 40, "failed": 2, "traffic_offload": 0.5, "latency_ms": {"p99": 900.0}}
    assert metrics_of({"faults": faults, "during_faults": during}) == {
        **{"fault_latency_p99_ms": 900, "fault_offload": 0.5, "fault_requests": 40, "fault_failed": 2},
        **{"detect_seconds": 1.5, "faults": 3, "faults_detected": 2, "faults_recovered": 0},
        **{"fault_failed_share": 0.05, "faults_settled": 0},
    }


def test_the_overhead_of_hedges_is_a_share_of_the_bytes_delivered():
    assert metrics_of(REPORT)["hedge_overhead"] == 0.05
