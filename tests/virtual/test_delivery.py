"""The agents against the simulator and the model."""

from pathlib import Path

import pytest

from tests.runs import TIERS
from tests.tables import NARROW_LINKS, random_tables

LOG = Path(__file__).parents[2] / "examples/access.log.gz"
ONE_AT_A_TIME = {"testbed__window": 1, "workload__history": 400}


@pytest.mark.quick
@pytest.mark.parametrize(
    ("scheme", "keys"),
    [
        ("paper", {}),
        (
            "optimized",
            {"workload__d2d": "contacts", "testbed__payload_scale": 0.01, "testbed__device_pools": 3},
        ),
        ("lru", ONE_AT_A_TIME),
        ("sieve", ONE_AT_A_TIME),
        ("random", ONE_AT_A_TIME | {"seed": 5}),
        ("lfu", ONE_AT_A_TIME | {"online__copies": "one", "network__bs_cache": ["20%", "30%", "4%"]}),
        ("arc", ONE_AT_A_TIME | {"online__copies": "one", "network__link_capacity": [[0, 1e9, 0]] * 3}),
        ("adaptive", ONE_AT_A_TIME | {"learning__spare": 0.3}),
        ("adaptive", ONE_AT_A_TIME | {"workload__drift": 0.5}),
    ],
)
def test_run_and_simulate_agree_on_every_request(runner, scheme, keys):
    live, simulated = runner.virtual(scheme=scheme, **keys), runner.simulate(scheme=scheme, **keys)
    live.assert_accounted(600)
    assert live.tiers() == simulated.tiers()
    assert live.report["placement_bytes"] == simulated.report["placement_bytes"]
    assert live.report["measured"] == pytest.approx(simulated.report["measured"])
    assert all(any(int(row[tier]) for row in live.table()) for tier in TIERS)
    assert (live.report["plans"] > 1) == (scheme == "adaptive")


def test_real_log_gives_the_same_bytes_as_simulated(runner, shared):
    scenario = shared / "scenarios/nasa.toml"
    live, simulated = runner.virtual(scenario), runner.simulate(scenario)
    live.assert_accounted(len(simulated.table()))
    assert len(simulated.table()) > 13_000
    assert live.tiers() == simulated.tiers()


def test_example_log_gives_the_same_bytes_as_simulated(runner):
    scenario = runner.folder / "log.toml"
    scenario.write_text(f"[network]\nbase_stations = 3\n[workload]\nkind = 'trace'\nlog = '{LOG}'\n")
    keys = {"scheme": "mpc", "workload__requests": 400, "testbed__payload_scale": 0.01}
    live, simulated = runner.virtual(scenario, **keys), runner.simulate(scenario, **keys)
    live.assert_accounted(400)
    assert live.tiers() == simulated.tiers()


def test_measured_metrics_match_the_prediction(runner):
    """In the simulator, which the agents equal. The standard error of 200,000 requests is near 0.001."""
    scenario = random_tables(runner.folder, seed=1, link_capacity=NARROW_LINKS)
    report = runner.simulate(scenario, scheme="paper", workload__requests=200_000).report
    assert report["measured"] == pytest.approx(report["predicted"], abs=0.01)
    assert min(report["measured"].values()) > 0.3


def test_adaptive_plans_the_same_for_any_number_of_pools(runner):
    keys = {"scheme": "adaptive", "workload__drift": 0.5, "learning__epoch": 150, "learning__spare": 0}
    keys |= {"network__device_cache": "15%", "network__bs_cache": "2%"}
    few, many = (runner.simulate(testbed__device_pools=pools, **keys) for pools in (1, 8))
    assert few.tiers() == many.tiers()
    assert (
        few.report["placement_bytes"]["backhaul_refill"] < many.report["placement_bytes"]["backhaul_refill"]
    )
