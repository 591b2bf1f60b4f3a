"""Hedging in whole runs. The rules themselves are tested beside the agents' parts."""

from pathlib import Path

import pytest

from tests.runs import fault

EXAMPLE = Path(__file__).parents[2] / "examples/hedging.toml"
QUICK = {"testbed__payload_scale": 0.001, "network__device_cache": 0, "seed": 4, "links__preset": "lte"}


def delivered_bytes(report):
    return sum(tier["bytes"] for tier in report["tiers"].values())


def extra_share(report):
    return report["hedging"]["extra_bytes"] / delivered_bytes(report)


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


@pytest.mark.parametrize(
    "keys",
    [
        {"links__cellular__bandwidth": "150kB/s", "testbed__arrivals": "poisson"},
        {"links__backhaul__bandwidth": "100kB/s"},
        {"faults": [fault(2, "throttle", "cellular", value="50kB/s")]},
        {"faults": [fault(2, "throttle", "backhaul", value="50kB/s")]},
    ],
)
def test_hedging_costs_at_most_a_hundredth_of_the_goodput_under_overload(runner, keys):
    keys |= {"scheme": "mpc", "testbed__rate": 100, "testbed__deadline": 2, "workload__requests": 900}
    plain, hedged = (
        runner.virtual(testbed__hedge=hedge, links__preset="lte", **keys).report for hedge in (False, True)
    )
    assert plain["requests"]["failed"] > 50
    assert delivered_bytes(hedged) >= 0.99 * delivered_bytes(plain)
