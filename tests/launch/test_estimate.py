"""The estimated latency, against queueing theory and the virtual clock, and the warning of a full link."""

import re

import numpy as np
import pytest

import edgecache
from edgecache import InputError
from launch.results.estimate import notes_on_estimate
from protocol.network.memory import HOP_SECONDS
from protocol.notes import warnings_among
from tests.runs import fault

LOADED = {
    "testbed__rate": 100,
    "testbed__arrivals": "poisson",
    "links__preset": "lte",
    "planner__devices": "mpc",
}
NARROW = LOADED | {"links__bs__bandwidth": "400kbps", "scheme": "huec"}


def fullest(report):
    return report["estimate"]["links"][0]


def test_one_backhaul_is_a_processor_sharing_queue(runner):
    scenario = runner.load(
        scheme="none",
        network__base_stations=1,
        workload__min_size=10_000,
        workload__max_size=10_000,
        testbed__rate=60,
        links__backhaul={"bandwidth": "1MB/s", "delay": "10ms"},
    )
    expected = pytest.approx(1000 * (10_000 / (1e6 - 60 * 10_000) + 2 * 0.01 + 4 * HOP_SECONDS))
    assert edgecache.plan(scenario).estimate.latency_ms == expected
    links = [{"name": "core→bs:0", "load": pytest.approx(0.6)}]
    assert edgecache.simulate(scenario)["estimate"] == {"latency_ms": expected, "links": links}


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "huec", "links__bs__bandwidth": "3Mbps", "links__tcp": "new", "links__forwarding": True},
        {"scheme": "lru", "topology__graph": "ring", "links__bs": {"bandwidth": "9Mbps", "delay": "8ms"}},
        {"scheme": "mpc", "radio__model": "macro", "radio__spectrum": "6MHz", "links__d2d__delay": "30ms"},
    ],
)
def test_the_estimate_is_near_the_virtual_clock(runner, keys):
    scenario = runner.load(**LOADED | keys)
    estimate, run = edgecache.simulate(scenario)["estimate"], edgecache.run(scenario, "virtual").report
    assert estimate["latency_ms"] == pytest.approx(run["latency_ms"]["mean"], rel=0.12)
    busy = {
        link["name"]: link["busy"] * run["requests"]["seconds"] / 6 for link in run["links"]
    }  # of 600 / 100 s
    assert estimate["links"][0]["load"] == pytest.approx(busy[estimate["links"][0]["name"]], rel=0.1)
    if keys["scheme"] != "lru":
        assert edgecache.plan(scenario).estimate.latency_ms == pytest.approx(
            run["latency_ms"]["mean"], rel=0.15
        )


def test_a_sample_of_many_requests_gives_what_all_of_them_do(runner, monkeypatch):
    scenario = runner.load(**LOADED, scheme="lru", workload__requests=20_000)
    sampled = edgecache.simulate(scenario)["estimate"]["latency_ms"]
    monkeypatch.setattr("launch.simulator.traffic._SAMPLED", 1.0)
    whole = edgecache.simulate(scenario)["estimate"]["latency_ms"]
    assert whole != sampled == pytest.approx(whole, rel=0.02)


def test_an_overloaded_link_is_named_and_the_advised_capacity_relieves_it(runner):
    report = edgecache.simulate(runner.load(**NARROW))
    [warning] = [note for note in report["warnings"] if fullest(report)["name"] in note]
    assert report["estimate"]["latency_ms"] is None and "fastest" in warning
    advised = re.search(r'network.link_capacity to "(\S+)"', warning)[1]
    relieved = edgecache.plan(runner.load(**NARROW, network__link_capacity=advised)).estimate
    assert 0.5 < relieved.links[0].load < 0.8 and relieved.warning is None


def test_no_capacity_is_advised_that_would_only_move_the_overload_to_the_backhaul(runner):
    report = edgecache.simulate(runner.load(**NARROW, links__backhaul__bandwidth="1.8Mbps"))
    [warning] = [note for note in report["warnings"] if fullest(report)["name"] in note]
    assert fullest(report)["name"].startswith("bs:") and "link_capacity" not in warning


def test_a_note_tells_when_the_requests_pass_the_capacity_that_a_plan_kept_to(runner, tmp_path):
    def notes(later):
        """The learning part has a request each second, and the rest one at this interval."""
        times = [*range(200), *(200 + later * n for n in range(200))]
        rows = [f"{time},u{n % 7},c{n % 4},1000\n" for n, time in enumerate(times)]
        (tmp_path / "log.csv").write_text("".join(["time,user,content,size\n", *rows]))
        keys = {
            "workload": {"kind": "trace", "log": str(tmp_path / "log.csv")},
            "network": {"base_stations": 2, "packet_size": 1000, "bs_cache": 2000, "link_capacity": 600},
        }
        report = edgecache.simulate(edgecache.Scenario.model_validate(keys | {"scheme": "huec"}))
        return [note for note in report["warnings"] if "beyond network.link_capacity" in note]

    assert notes(0.1) and not notes(1)


def test_a_run_warns_before_its_first_request(runner):
    report = edgecache.run(runner.load(**NARROW, workload__requests=20), "virtual").report
    [event] = [event for event in report["events"] if "fastest" in event["text"]]
    assert event["time"] <= 0 and event["text"] in report["warnings"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, None),
        ({"faults": [fault(1, "kill", "bs:1")]}, "faults"),
        ({"rate_changes": [{"at": 1, "rate": 5}]}, "changes of rate"),
        ({"testbed__arrivals": "workload"}, "bursts"),
        ({"network__base_stations": 1, "links__cellular__bandwidth": "7Mbps"}, "over 70% full"),
        ({"links__cellular__loss": 1}, "testbed.deadline"),
    ],
)
def test_the_estimate_says_when_it_does_not_hold(runner, keys, cause):
    warnings = edgecache.simulate(runner.load(**LOADED | keys, scheme="belady"))["warnings"]
    found = [note for note in warnings if "does not hold" in note]
    assert cause in found[0] if cause else not found


@pytest.mark.parametrize("keys", [{"workload__d2d": "contacts"}, {"learning__shrink": False}])
def test_a_plan_says_when_its_estimate_is_too_hopeful(runner, keys):
    scenario = runner.load(**LOADED | keys, scheme="mpc")
    notes = notes_on_estimate(scenario, edgecache.plan(scenario).estimate, "plan")
    assert len([note for note in warnings_among(notes) if "`simulate`" in note]) == 1


def test_a_plan_that_knows_no_demand_has_no_estimate(runner):
    assert edgecache.plan(runner.load(**LOADED, scheme="mpc", workload__learn=0)).estimate is None


@pytest.mark.parametrize("keys", [{"testbed__rate": 100}, {"links__preset": "lte"}])
def test_without_links_or_a_rate_there_is_no_estimate_and_fastest_says_so(runner, keys):
    assert edgecache.simulate(runner.load(**keys, scheme="lru"))["estimate"] is None
    with pytest.raises(InputError, match=r"needs links.*testbed\.rate"):
        runner.load(**keys, scheme="fastest")
    with pytest.raises(InputError, match=r"needs links.*testbed\.rate"):
        edgecache.PlacementEnv(runner.load(**keys), reward="latency")


def test_the_environment_can_reward_a_low_latency(runner):
    def reward(score, **keys):
        env = edgecache.PlacementEnv(runner.load(**LOADED | keys, learning__epoch=600), reward="latency")
        _, reward, *_, info = env.step(score * (env.reset()[0]["requests"] > 1))
        return reward, info["estimated_latency_ms"]

    empty = edgecache.simulate(runner.load(**LOADED, planner__stations="none"))["estimate"]["latency_ms"]
    assert reward(0) == pytest.approx((-empty / 1000, empty))
    assert reward(1)[0] > -empty / 1000
    assert reward(0, links__backhaul__bandwidth="1kbps") == (-10, None)


def test_fastest_avoids_narrow_links_and_plans_again_without_a_lost_station(runner):
    keys = NARROW | {"scheme": "fastest", "planner__devices": None, "testbed__replan_after": 0.2}
    scenario = runner.load(
        **{key: value for key, value in keys.items() if value}, faults=[fault(1, "kill", "bs:1")]
    )
    report = edgecache.run(scenario, "virtual").report
    assert max(link["busy"] for link in report["links"]) < 0.9
    assert report["plans"] == 2 and not report["requests"]["failed"]
    assert np.isfinite(report["faults"][0]["recover_seconds"])


def test_a_simulated_sweep_over_the_rate_gives_a_rising_latency(runner, recwarn):
    scenario = runner.load(**LOADED, scheme="none", links__backhaul__bandwidth="10Mbps")
    points = edgecache.sweep(scenario, vary={"testbed.rate": [10, 100, 10_000]}, seeds=1, jobs=1)
    low, high, overloaded = points["estimated_latency_ms"].to_list()
    assert low < high and overloaded is None
    assert not [each for each in recwarn if "no effect" in str(each.message)]
