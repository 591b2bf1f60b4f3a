from pathlib import Path

import pytest

from launch.scenario.load import load_scenario
from launch.scenario.scenario import Scenario
from launch.sweep.grid import build_points, check_simulated, parse_axes
from protocol.errors import InputError
from tests.runs import fault


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("2%, 5%", ["2%", "5%"]),
        ("1,2.5,true", [1, 2.5, True]),
        ('["1%", "2%"],[0, 0]', [["1%", "2%"], [0, 0]]),
        ('"a,b.csv",ada\'s.csv,c', ["a,b.csv", "ada's.csv", "c"]),
        ('{delay = "1ms", loss = 0},{}', [{"delay": "1ms", "loss": 0}, {}]),
    ],
)
def test_values_split_at_the_outer_commas(text, values):
    assert parse_axes([f"Key={text}"]) == {"key": values}


def test_each_combination_is_one_point(small):
    axes = parse_axes(["scheme=lru,LRU,mpc", "network.bs_cache=1%,2%", "seed=4,7,4"])
    scenarios = [point.scenario for point in build_points(load_scenario(small), axes)]
    assert sorted((each.scheme, each.network.bs_cache, each.seed) for each in scenarios) == [
        (scheme, cache, seed) for scheme in ("lru", "mpc") for cache in ("1%", "2%") for seed in (4, 7)
    ]


def test_a_whole_table_does_not_undo_a_key_within_it(small):
    axes = {"faults.0.at": [2, 3], "faults": [[fault(1, "kill", "core")]], "testbed": [{"rate": 5}]}
    scenarios = [point.scenario for point in build_points(load_scenario(small), axes, virtual=True)]
    assert [(each.faults[0].at, each.testbed.rate, each.testbed.clock) for each in scenarios] == [
        (2, 5, "virtual"),
        (3, 5, "virtual"),
    ]


def test_a_path_is_labelled_as_it_was_given(trace):
    (point,) = build_points(load_scenario(trace), {"workload.log": [Path("logs/a.csv")]})
    assert point.labels["workload.log"] == "logs/a.csv"


@pytest.mark.parametrize(
    ("varied", "cause"),
    [
        (["seed"], "write KEY=A,B,C"),
        (["seed=1,,2"], "write KEY=A,B,C"),
        (["seed=1", "seed=2"], "twice"),
        (["network.bs_cash=1%"], "did you mean 'bs_cache'"),
        (["network.bs_cache=1%,lots"], "network.bs_cache=lots"),
        (
            [f"{key}={','.join(map(str, range(150)))}" for key in ("seed", "workload.requests")],
            "22,500 points",
        ),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(small, varied, cause):
    with pytest.raises(InputError, match=cause):
        build_points(load_scenario(small), parse_axes(varied))


def test_a_simulated_sweep_tells_what_it_cannot_measure():
    axes = parse_axes(
        [
            "testbed.heartbeat=1,2",
            "faults.0.at=1,2",
            "testbed.device_pools=1,2",
            "radio.model=none,macro",
            "seed=1",
        ]
    )
    assert [note.split()[0] for note in check_simulated(axes, ["failed"], [])] == [
        "testbed.heartbeat",
        "faults.0.at",
    ]
    with pytest.raises(InputError, match="--plot detect_seconds: a simulation does not measure"):
        check_simulated(axes, ["detect_seconds"], [])


def test_d2d_links_have_an_effect_on_a_simulation_with_contacts():
    axes = parse_axes(["links.d2d.bandwidth=1Mbps,2Mbps", "links.bs.delay=1ms,2ms"])
    points = build_points(Scenario(workload={"d2d": "contacts"}, testbed={"rate": "max"}), axes)
    assert [note.split()[0] for note in check_simulated(axes, [], points)] == ["links.bs.delay"]
