"""Settings that are legal but absurd are warned of before the work starts."""

import re
import warnings

import pytest
from typer.testing import CliRunner

from launch import api
from launch.cli import build_app
from launch.workloads.build import build_workload
from launch.workloads.setting_warnings import setting_warnings
from tests.runs import fault

QUICK = {"scheme": "lru", "workload__requests": 20, "workload__history": 0}


def warned(runner, **keys):
    scenario = runner.load(**QUICK | keys)
    return setting_warnings(scenario, build_workload(scenario))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"network__bs_cache": 0.05}, r'network.bs_cache = 0.05 means 0 bytes.*"5%"'),
        ({"network__bs_cache": ["1MB", "0.07", 0]}, r'network.bs_cache = 0.07 .*"7%"'),
        ({"network__device_cache": 5}, r'network.device_cache = 5 means 5 bytes.*"5%"'),
        ({"network__bs_cache": "3500B"}, r"No content fits a BS's .* 4.0 KiB in packets.*network.bs_cache"),
        ({"network__device_cache": "0.000001%"}, r"No content fits a device's .*network.device_cache"),
        ({"links__backhaul__bandwidth": 10}, r'links.backhaul.bandwidth = 10 means 10 bytes a .*"10Mbps"'),
        ({"links__pairs": [{"between": ["core", "bs:0"], "bandwidth": 100}]}, r"links.pairs.0.bandwidth"),
        ({"links__d2d__bandwidth": 2000, "testbed__deadline": 1}, r"links.d2d.bandwidth .* no content"),
        ({"network__link_capacity": 1000}, r"network.link_capacity = 1000 means"),
        ({"faults": [fault(1, "throttle", "all", value=5)]}, r"faults.0.value = 5 means"),
        ({"links__cellular__delay": 20}, r'links.cellular.delay is 20 s.*"20ms"'),
    ],
)
def test_warning_names_the_key_and_what_was_probably_meant(runner, keys, words):
    (note,) = warned(runner, **keys)
    assert re.search(words, note)


def test_sensible_settings_and_caches_that_are_turned_off_get_none(runner):
    assert not warned(runner, links__preset="lte", network__link_capacity=0)
    assert not warned(runner, network__bs_cache=0, network__device_cache="0%", network__packet_size="1MiB")
    assert not warned(runner, network__packet_size="1MiB", scheme="none")
    demo = api.load_scenario("demo")
    assert not setting_warnings(demo, build_workload(demo))


def test_advised_packet_size_lets_a_cache_of_the_whole_library_hit(runner):
    keys = {"workload__min_size": 2000, "workload__max_size": 2000, "workload__history": 5000}
    keys |= {"network__bs_cache": "100%", "network__base_stations": 1, "workload__requests": 300}
    keys |= {"scheme": "lru", "network__device_cache": 0, "workload__contents": 50}
    padded = api.simulate(runner.load(**keys, network__packet_size="64KiB"))
    advised = re.search(r"up to 97% .* network.packet_size = (\d+)", padded["warnings"][0])[1]
    better = api.simulate(runner.load(**keys, network__packet_size=int(advised)))
    assert padded["measured"]["traffic_offload"] < 0.2 and better["measured"]["traffic_offload"] == 1
    assert not better["warnings"]


@pytest.mark.parametrize(
    "work",
    [api.plan, api.simulate, api.run, api.sweep, lambda scenario: api.Testbed(scenario).start()],
    ids=["plan", "simulate", "run", "sweep", "Testbed"],
)
def test_python_warns_before_the_work_starts(runner, work):
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match='write "5%"'):
        work(runner.load(**QUICK, network__bs_cache=0.05))


@pytest.mark.parametrize("command", ["plan", "simulate"])
def test_commands_warn_on_standard_error(runner, command):
    options = ["--scheme=lru", "--set=network.bs_cache=0.05", f"--out={runner.new_folder()}"]
    result = CliRunner().invoke(build_app(), [command, str(runner.scenario), *options])
    assert result.exit_code == 0
    assert result.stderr.startswith("Warning: network.bs_cache = 0.05 means 0 bytes.")
