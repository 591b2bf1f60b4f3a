"""Passes and changes of rate, against times that are worked out by hand."""

import numpy as np
import pytest

from launch import api
from launch.workloads.build import build_workload
from launch.workloads.passes import Passes
from launch.workloads.schedule import due_times, own_arrival_times


def due(runner, **keys):
    scenario = runner.load(**keys)
    return due_times(scenario, build_workload(scenario))


def test_a_change_of_rate_carries_over_the_part_of_a_gap_that_has_passed(runner):
    changes = [
        {"at": 5, "rate": 0.5},
        {"at": "2.5s", "rate": 1},
        {"at": 1, "rate": 1},
        {"at": 2.75, "rate": 2},
    ]
    keys = {"workload__requests": 4, "testbed__repeat": 3, "testbed__rate": 2, "rate_changes": changes}
    assert due(runner, **keys) == pytest.approx(
        [0, 0.5, 1, 2, 2.875, 3.375, 3.875, 4.375, 4.875, 6.5, 8.5, 10.5]
    )


@pytest.mark.parametrize("arrivals", ["poisson", "workload"])
def test_uneven_arrivals_have_each_rate_as_their_mean(runner, arrivals):
    keys = {"workload__requests": 50, "testbed__repeat": 400, "testbed__rate": 100}
    times = due(runner, **keys, testbed__arrivals=arrivals, rate_changes=[{"at": 100, "rate": 1000}])
    assert (np.diff(times) >= 0).all()
    # Four standard deviations of a Poisson count.
    assert np.histogram(times, [0, 100, 105])[0] == pytest.approx([10_000, 5000], abs=400)


def test_passes_and_a_flash_crowd_are_the_same_requests_on_the_virtual_clock_and_simulated(runner):
    keys = {"scheme": "mpc", "workload__requests": 50, "testbed__repeat": 3, "testbed__rate": 20}
    keys["rate_changes"] = [{"at": 1, "rate": 100}, {"at": 2, "rate": 10}]
    run, simulation = runner.virtual(**keys), runner.simulate(**keys)
    run.assert_accounted(150)
    one_pass = {"workload__requests": 150, "testbed__repeat": 1}
    assert run.tiers() == simulation.tiers() == runner.simulate(**keys | one_pass).tiers()
    assert run.report["measured"] == pytest.approx(simulation.report["measured"])
    for each in (run, simulation):
        assert np.bincount([int(float(row["time"])) for row in each.table()]).tolist() == [
            20,
            100,
            10,
            10,
            10,
        ]


def test_caches_and_epochs_go_on_from_pass_to_pass(runner):
    keys = {"workload__requests": 100, "testbed__repeat": 2, "testbed__window": 1}
    roomy = runner.virtual(**keys, scheme="lru", network__bs_cache="100%", workload__history=0).table()
    assert sum(row["origin_bytes"] != "0" for row in roomy) == len({row["content"] for row in roomy})
    keys |= {"scheme": "adaptive", "learning__epoch": 70, "workload__history": 200}
    run = runner.virtual(**keys)
    assert (run.report["plans"], run.tiers()) == (3, runner.simulate(**keys).tiers())


@pytest.mark.parametrize("keys", [{}, {"workload__d2d": "contacts", "workload__drift": 2}])
def test_generated_passes_are_the_requests_of_one_long_workload(runner, keys):
    scenario = runner.load(**keys, workload__requests=7000, testbed__repeat=5)
    passes = Passes(scenario, build_workload(scenario), 35_000)
    for stop in (1, 20_000, 35_000):
        passes.draw_until(stop)
    found, long = (
        passes.workload.requests,
        build_workload(runner.load(**keys, workload__requests=35_000)).requests,
    )
    for column in ("time", "user", "content", "station", "peer_start"):
        assert np.array_equal(getattr(found, column), getattr(long, column))
    assert np.array_equal(found.peers[: len(long.peers)], long.peers)
    assert found.seconds == pytest.approx(long.seconds)


def test_log_that_repeats_is_warned_of(runner):
    (runner.folder / "log.csv").write_text("user,content,size\nann,/a,9000\nann,/b,9000\n")
    keys = {"workload": {"kind": "trace", "log": str(runner.folder / "log.csv"), "learn": 0}, "scheme": "lru"}
    for by in (runner.simulate, runner.virtual):
        run = by(**keys, testbed__repeat=2)
        assert [row["content"] for row in run.table()] == ["/a", "/b"] * 2
        assert "The log's 2 requests repeat" in str(run.report["warnings"])
    assert "requests repeat" not in str(runner.simulate(**keys).report["notes"])


def test_the_rate_can_change_to_and_from_max(runner):
    changes = [{"at": 1, "rate": "max"}, {"at": 2, "rate": 10}]
    keys = {"scheme": "none", "testbed__window": 1, "links__cellular__delay": "10ms", "testbed__rate": 5}
    run = runner.virtual(**keys, workload__requests=70, rate_changes=changes)
    run.assert_accounted(70)
    times = np.array([float(row["time"]) for row in run.table()])
    assert times[:5] == pytest.approx(np.arange(5) / 5)
    assert 10 < ((times > 1) & (times < 2)).sum() <= 50  # one at a time, each a round trip of 20 ms
    assert np.diff(times[times > 2.1]) == pytest.approx(0.1)


def test_more_passes_than_can_be_held_are_refused(runner):
    with pytest.raises(api.InputError, match=r"testbed\.repeat: .* the most is"):
        runner.simulate(testbed__repeat=10**9)


def test_whole_seconds_are_spread_in_order_by_the_seed(trace):
    seconds = [0] * 50 + [1] + [5] * 50
    workload = trace("time,url\n" + "".join(f"{1000 + second},/a\n" for second in seconds))
    times = own_arrival_times(workload, 1)
    assert np.floor(times).tolist() == workload.requests.time.tolist() == seconds
    assert (np.diff(times) > 0).all() and times[0] < 0.2 and times[49] > 0.8
    assert (
        times.tolist() == own_arrival_times(workload, 1).tolist() != own_arrival_times(workload, 2).tolist()
    )


def test_finer_and_generated_times_stay_as_they_are(trace, build):
    assert own_arrival_times(trace("time,url\n7,/a\n7,/a\n7.5,/a\n"), 1).tolist() == [0, 0, 0.5]
    assert own_arrival_times(build(users=60, requests=3), 1).tolist() == [0, 1, 2]
