"""One base station with no device caches, against libcachesim at its defaults."""

import numpy as np
import pytest

from launch import api
from launch.simulator.simulate import simulate
from launch.workloads.build import build_workload
from tests.protocol.caching.test_eviction import LIBCACHESIM

libcachesim = pytest.importorskip("libcachesim")


def differences(source, *overrides, names=tuple(LIBCACHESIM)):
    """For each policy, our traffic offload less that of libcachesim, which is given sizes in slots."""
    scenario = api.load_scenario(
        source, overrides=["network.base_stations=1", "network.device_cache=0", *overrides]
    )
    workload = build_workload(scenario)
    content = np.concatenate([workload.warmup.content, workload.requests.content])
    size, scored = workload.planner_input.size[content], slice(len(workload.warmup), None)
    later, requests = {}, []
    for time, (number, weight) in reversed(
        list(enumerate(zip(content, -(-size // scenario.network.packet_size), strict=True)))
    ):
        requests.append(
            libcachesim.Request(obj_id=number, obj_size=weight, next_access_vtime=later.get(number, 2**62))
        )
        later[number] = time
    found = {}
    for name in names:
        oracle_name, _ = LIBCACHESIM[name]
        oracle = getattr(libcachesim, oracle_name)(int(workload.planner_input.station_slots[0]), hashpower=16)
        hit = np.array([oracle.get(request) for request in reversed(requests)])
        report = simulate(api.change_scenario(scenario, {"scheme": name}), workload).report
        found[name] = report["measured"]["traffic_offload"] - np.average(hit[scored], weights=size[scored])
    return found


def test_every_policy_is_within_a_point_on_a_synthetic_log():
    found = differences("demo", "workload.requests=3000", "network.bs_cache=20%", "network.packet_size=4KiB")
    assert found == pytest.approx(dict.fromkeys(found, 0), abs=0.01)


def test_every_policy_is_within_a_tenth_of_a_point_on_the_nasa_log(shared):
    found = differences(shared / "scenarios/nasa.toml")
    assert found == pytest.approx(dict.fromkeys(found, 0), abs=0.001)


def test_gdsf_is_within_a_tenth_of_a_point_on_the_edgar_log(shared):
    assert abs(differences(shared / "scenarios/edgar.toml", names=["gdsf"])["gdsf"]) < 0.001
