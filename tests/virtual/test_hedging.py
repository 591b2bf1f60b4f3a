"""Hedging in whole runs. The rules themselves are tested beside the agents' parts."""

from pathlib import Path

import pytest

from tests.runs import fault

EXAMPLE = Path(__file__).parents[2] / "examples/hedging.toml"
QUICK = {"testbed__payload_scale": 0.001, "network__device_cache": 0, "seed": 4}


def extra_share(report):
    return report["hedging"]["extra_bytes"] / sum(tier["bytes"] for tier in report["tiers"].values())


def test_hedging_hides_a_dead_and_a_slow_station_for_few_extra_bytes(runner):
    plain, hedged = (runner.virtual(EXAMPLE, testbed__hedge=hedge, **QUICK) for hedge in (False, True))
    hedged.assert_accounted(2400)
    for before, after in zip(plain.report["faults"], hedged.report["faults"], strict=True):
        assert after["during"]["latency_ms"]["p99"] <= 0.4 * before["during"]["latency_ms"]["p99"]
    assert plain.report["hedging"] == {"requests": 0, "extra_bytes": 0}
    assert hedged.report["hedging"]["requests"] > 0 == hedged.report["requests"]["failed"]
    assert 0 < extra_share(hedged.report) <= 0.1
    assert hedged.report["coding"]["decoded_from_parity"] > plain.report["coding"]["decoded_from_parity"]


def test_hedging_adds_little_without_faults(runner):
    report = runner.virtual(EXAMPLE, testbed__hedge=True, faults=[], workload__requests=1200, **QUICK).report
    assert extra_share(report) < 0.02


OVERLOAD = {"scheme": "mpc", "testbed__rate": 100, "testbed__deadline": 2, "workload__requests": 900}


def delivered_without_and_with_hedging(runner, **keys):
    runs = [
        runner.virtual(testbed__hedge=hedge, links__preset="lte", **OVERLOAD, **keys)
        for hedge in (False, True)
    ]
    return [run.report["requests"]["delivered"] for run in runs]


def test_hedging_delivers_no_fewer_when_the_cells_are_overloaded(runner):
    keys = {"links__cellular__bandwidth": "150kB/s", "testbed__arrivals": "poisson"}
    plain, hedged = delivered_without_and_with_hedging(runner, **keys)
    assert plain < 700
    assert hedged >= plain


@pytest.mark.parametrize("link", ["cellular", "backhaul"])
def test_hedging_stops_soon_when_all_links_are_throttled_at_once(runner, link):
    """The first late replies look like one slow station, so a few hedges go out before it stops."""
    plain, hedged = delivered_without_and_with_hedging(
        runner, faults=[fault(2, "throttle", link, value="50kB/s")]
    )
    assert plain < 700
    assert hedged >= 0.95 * plain
