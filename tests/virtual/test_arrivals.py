import numpy as np
import pytest

from launch import api
from tests.runs import fault


def times(output):
    return np.array([float(row["time"]) for row in output.table()])


@pytest.fixture
def bursts(tmp_path):
    """A log of whole seconds: 30 requests in second 100, 30 in second 101 and one in second 120."""
    seconds = [100] * 30 + [101] * 30 + [120]
    rows = [f"{1_700_000_000 + second},u{row % 5},/c{row},1000" for row, second in enumerate(seconds)]
    (tmp_path / "log.csv").write_text("\n".join(["time,user,content,size", *rows]))
    path = tmp_path / "bursts.toml"
    path.write_text(
        'scheme = "none"\n[network]\nbase_stations = 1\n'
        '[workload]\nkind = "trace"\nlog = "log.csv"\nlearn = 0\n'
    )
    return path


def test_poisson_gaps_are_exponential_and_the_same_in_a_run_and_a_simulation(runner):
    keys = {
        "scheme": "none",
        "testbed__rate": 200,
        "testbed__arrivals": "poisson",
        "workload__requests": 2000,
    }
    due = times(runner.virtual(**keys))
    assert (
        due.tolist()
        == times(runner.simulate(**keys)).tolist()
        != times(runner.simulate(seed=2, **keys)).tolist()
    )
    gaps = np.diff(due)
    assert (due[0], gaps.mean(), gaps.std()) == pytest.approx((0, 1 / 200, 1 / 200), rel=0.1)
    assert (gaps > 1 / 200).mean() == pytest.approx(np.exp(-1), abs=0.04)


def test_workloads_own_spacing_is_kept_at_its_own_speed_or_scaled_to_the_rate(runner, bursts):
    run = runner.virtual(bursts, testbed__rate="workload", faults=[fault(5, "pause", "bs:0", 10)])
    own = times(run)
    assert [row["content"] for row in run.table()] == [f"/c{row}" for row in range(61)]
    assert (np.diff(own) > 0).all() and own[29] < 1 and own[59] < 2 and 19 < own[60] < 21
    assert (run.report["faults"][0]["during"], run.report["faults"][0]["after"]["requests"]) == (None, 1)
    scaled = times(runner.simulate(bursts, testbed__rate=30, testbed__arrivals="workload"))
    assert scaled == pytest.approx(own * 2 / own[-1], abs=1e-5)


def test_bursts_queue_where_evenly_spaced_requests_do_not(runner, bursts):
    keys = {"testbed__rate": 3, "links__cellular__bandwidth": "10kB/s"}  # a tenth of a second for each
    assert runner.virtual(bursts, **keys).report["latency_ms"]["p95"] < 130
    assert runner.virtual(bursts, testbed__arrivals="workload", **keys).report["latency_ms"]["p95"] > 3000


def test_closed_loop_has_no_arrivals():
    with pytest.raises(api.InputError, match="needs a rate"):
        api.load_scenario("demo", overrides=["testbed.rate=max", "testbed.arrivals=poisson"])
