import pytest
from msgspec.structs import replace

from launch import api

SMALL = ["workload.users=12", "workload.contents=60", "workload.requests=20000", "workload.learn=all"]


def test_a_plan_measures_what_it_predicts():
    scenario = api.load_scenario("demo", "paper", [*SMALL, "network.device_cache=4%"])
    plan = api.plan(scenario)
    assert api.evaluate(scenario, plan.placement) == plan.predicted
    assert api.simulate(scenario)["measured"]["traffic_offload"] == pytest.approx(
        plan.predicted.traffic_offload, abs=0.02
    )


def test_a_placement_that_does_not_fit_is_refused():
    scenario = api.load_scenario("demo", "mpc", SMALL)
    placement = api.plan(scenario).placement
    with pytest.raises(api.InputError, match="23b"):
        api.evaluate(api.change_scenario(scenario, {"network.bs_cache": 0}), placement)
    with pytest.raises(api.InputError, match="shape"):
        api.evaluate(scenario, replace(placement, stored=placement.stored[1:]))


@pytest.mark.parametrize(("preset", "skew"), [("paper", 2.28), ("paper-wide", 0.8)])
def test_the_presets_have_the_papers_settings(preset, skew):
    scenario = api.load_scenario(preset)
    workload, network = scenario.workload, scenario.network
    assert (workload.users, workload.contents, workload.requests) == (9514, 188_447, 2_107_100)
    assert (workload.zipf_plateau, workload.zipf_skew) == (1.5, skew)
    assert (network.base_stations, network.packet_size, network.device_cache) == (10, 65536, 10**9)
