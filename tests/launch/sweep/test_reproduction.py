import pytest

from launch import api
from launch.commands import reproduce
from launch.results.sweep_folder import read_sweep
from launch.results.sweep_tables import read_points
from launch.sweep.reproduction import paper_scenario
from protocol.errors import InputError

TINY = ["workload.users=12", "workload.contents=200", "workload.requests=600"]


@pytest.mark.parametrize(("preset", "skew"), [("paper", 2.28), ("paper-wide", 0.8)])
def test_the_reduced_world_keeps_the_papers_proportions(preset, skew):
    full, reduced = (paper_scenario(preset, full, ()) for full in (True, False))
    assert (full.workload.users, full.workload.contents, full.workload.requests) == (9514, 188_447, 2_107_100)
    assert reduced.workload.zipf_skew == skew
    assert reduced.workload.requests / reduced.workload.users == pytest.approx(2_107_100 / 9514, rel=0.01)
    assert reduced.workload.requests / reduced.workload.contents == pytest.approx(
        2_107_100 / 188_447, rel=0.01
    )
    assert reduced.network.link_capacity / reduced.workload.requests == pytest.approx(125e6 / 2_107_100)


def test_the_calibrated_load_about_fills_the_links_and_a_month_leaves_them_idle():
    peak = ["scheme=paper", "network.bs_cache=7.5%"]
    plan = api.plan(paper_scenario("paper-wide", False, peak))
    assert 0.88 < plan.predicted.link_utilization < 0.98
    month = paper_scenario("paper-wide", False, peak, calibrated=False)
    days = month.workload.requests * month.workload.request_interval / month.workload.users / 86400
    assert days == pytest.approx(29, rel=0.01)
    assert api.evaluate(month, plan.placement).link_utilization < 0.002


def test_reproduce_draws_six_figures_from_its_two_sweeps(tmp_path):
    reproduce.command(scheme=["mpc"], seeds=1, jobs=1, overrides=TINY, out=tmp_path)
    figures = {f"figure{number}.{kind}" for number in range(5, 11) for kind in ("png", "pdf")}
    assert {path.name for path in tmp_path.glob("figure*")} == figures
    by_stations = [row.figures for row in read_points(tmp_path / "bs_cache" / "points.csv")]
    assert len({row["device_offload"] for row in by_stations}) == 1
    assert by_stations[0]["station_offload"] < by_stations[-1]["station_offload"]

    with pytest.raises(InputError, match="zipf_skew has changed"):
        reproduce.command(popularity="stated", scheme=["mpc"], seeds=1, overrides=TINY, out=tmp_path)
    # The first sweep varies this key, so only the second refuses it.
    changed = [*TINY, "network.bs_cache=9%"]
    with pytest.raises(InputError, match="bs_cache has changed"):
        reproduce.command(scheme=["mpc"], seeds=1, overrides=changed, out=tmp_path)
    assert [row.figures for row in read_sweep(tmp_path / "bs_cache").rows] == by_stations
