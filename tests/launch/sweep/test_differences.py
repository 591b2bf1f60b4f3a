import json

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import ttest_rel

from launch import api
from launch.results.sweep_differences import differences
from launch.results.sweep_tables import Row, read_points, row_of, write_points


def test_the_differences_are_those_of_a_paired_t_test(small, tmp_path, figures):
    vary, scenario = (
        {"workload.zipf_skew": [0.6, 1.2]},
        api.change_scenario(small, {"learning.shrink": False}),
    )
    points = api.sweep(scenario, ["mpc", "none"], vary, 3, out=tmp_path / "out", baseline="None", jobs=1)
    stored = pl.read_csv(tmp_path / "out" / "differences.csv")
    assert stored.columns == ["scheme", *vary, "metric", "baseline", "seeds", "mean", "ci95_low", "ci95_high"]
    assert_frame_equal(api.differences(points, "none"), stored, abs_tol=1e-8)
    assert json.loads((tmp_path / "out" / "sweep.json").read_text())["baseline"] == "none"

    points = points.with_columns(traffic_offload=pl.col("traffic_offload") + pl.col("seed") ** 2 / 50)
    found = api.differences(points.reverse().sort("scheme")).filter(metric="traffic_offload")
    assert found.select("scheme", "baseline", "seeds").rows() == [("none", "mpc", 3)] * 2
    for row in found.iter_rows(named=True):
        at = points.filter(pl.col("workload.zipf_skew") == row["workload.zipf_skew"]).sort("seed")
        test = ttest_rel(*(at.filter(scheme=name)["traffic_offload"].to_numpy() for name in ("none", "mpc")))
        assert (row["ci95_low"], row["ci95_high"]) == pytest.approx(tuple(test.confidence_interval()))


def test_a_baseline_that_is_not_in_the_sweep_is_refused_before_any_work(small, tmp_path):
    with pytest.raises(api.InputError, match="'lur' is not a scheme of this sweep; did you mean 'lru'"):
        api.sweep(small, ["mpc", "lru"], baseline="lur", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(api.InputError, match="the table that sweep returned"):
        api.differences(pl.DataFrame({"a": [1]}))


def test_a_seed_counts_only_if_both_schemes_finished_it():
    points = [
        ("a", "done", 1),
        ("b", "done", 3),
        ("a", "failed", 0),
        ("b", "done", 50),
        ("a", "done", 0),
        ("b", "failed", 70),
    ]
    rows = [
        Row({"scheme": name, "seed": str(at // 2)}, status, {"failed": value})
        for at, (name, status, value) in enumerate(points)
    ]
    assert differences(rows, "a") == {("b",): {"failed": (1, 2, None)}}


def test_the_share_of_failed_bytes_is_known_for_a_sweep_that_did_not_store_it(tmp_path):
    tiers = {name: {"bytes": 0, "requests": 0} for name in ("local", "d2d", "bs", "peer")}
    tiers["origin"] = {"bytes": 610, "requests": 993}
    report = {"tiers": tiers, "requests": {"issued": 1000, "failed": 7, "failed_bytes": 390}}
    row = row_of({"scheme": "=a", "seed": "1"}, report)
    assert (row.figures["failed_share"], row.figures.pop("failed_byte_share")) == (0.007, 0.39)
    del report["requests"]["failed_bytes"]  # as before 0.3.0, when the shares were of the delivered bytes
    write_points(tmp_path / "points.csv", [row, row_of(row.labels, report)])
    known, unknown = read_points(tmp_path / "points.csv")
    assert (known.labels, known.figures["failed_byte_share"]) == (row.labels, pytest.approx(0.39))
    assert "failed_byte_share" not in unknown.figures
