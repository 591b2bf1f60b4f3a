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


def test_named_scenarios_and_the_values_of_a_key_are_paired_by_seed_too(small):
    plain = api.change_scenario(small, {"learning.shrink": False})
    roomy = api.change_scenario(plain, {"network.bs_cache": "30%", "seed": 40})
    points = api.sweep({"1": plain, "roomy": roomy}, vary={"workload.zipf_skew": [0.6, 1]}, jobs=1)
    assert points.columns[:4] == ["scheme", "scenario", "workload.zipf_skew", "seed"]

    def offloads(scenario, skew):
        each = (api.change_scenario(scenario, {"workload.zipf_skew": skew, "seed": n}) for n in (1, 2, 3))
        return [api.simulate(one)["measured"]["traffic_offload"] for one in each]

    for key, baseline, base in (("scenario", "1", (plain, 0.6)), ("workload.zipf_skew", 1, (roomy, 1))):
        found = api.differences(points, baseline, key).filter(metric="traffic_offload", scenario="roomy")
        found = found.filter(pl.col("workload.zipf_skew") == 0.6).select("ci95_low", "ci95_high")
        interval = ttest_rel(offloads(roomy, 0.6), offloads(*base)).confidence_interval()
        assert found.rows() == [pytest.approx(tuple(interval))]
    with pytest.raises(
        api.InputError, match="'rooomy' is not a value of scenario in this sweep; did you mean 'roomy'"
    ):
        api.differences(points, "rooomy", "scenario")
    with pytest.raises(api.InputError, match="'seed' is not one that this sweep varies"):
        api.differences(points, 1, "seed")
    with pytest.raises(api.InputError, match="give each scenario a name"):
        api.sweep({"": plain})


def test_a_baseline_that_is_not_in_the_sweep_is_refused_before_any_work(small, tmp_path):
    with pytest.raises(api.InputError, match="'lur' is not a scheme of this sweep; did you mean 'lru'"):
        api.sweep(small, ["mpc", "lru"], baseline="lur", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(api.InputError, match="the table that sweep returned"):
        api.differences(pl.DataFrame({"a": [1]}))


def test_rows_that_only_an_added_column_tells_apart_are_refused():
    """Each would otherwise count as one more seed, and be paired with the other network's baseline."""
    points = pl.DataFrame({"scheme": ["a", "b"], "seed": 1, "status": "done", "failed": 0.0, "error": ""})
    both = pl.concat(points.with_columns(network=pl.lit(name)) for name in ("mesh", "ring"))
    with pytest.raises(api.InputError, match="scheme=a, seed=1"):
        api.differences(both)
    found = api.differences(both.select("scheme", "network", pl.exclude("scheme", "network")))
    assert found.filter(metric="failed").select("network", "seeds").rows() == [("mesh", 1), ("ring", 1)]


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
