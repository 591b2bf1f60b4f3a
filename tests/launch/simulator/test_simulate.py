import csv
import dataclasses
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from core.schemes.table import schemes
from launch.bench.simulate import plain_lru
from launch.cli import build_app
from launch.scenario.load import change_scenario, load_scenario
from launch.scenario.scenario import Scenario
from launch.simulator.simulate import simulate
from launch.workloads.build import build_workload
from tests.core.inputs import input_of
from tests.launch.simulator.reference import Reference
from tests.launch.simulator.test_caches import requests_of

SMALL = {
    "network.base_stations": 3,
    "network.device_cache": "2%",
    "workload.users": 20,
    "workload.contents": 150,
    "workload.requests": 1000,
    "workload.drift": 0.5,
}


def small(scheme, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return change_scenario(Scenario(), SMALL | {"scheme": scheme} | changes)


@pytest.mark.parametrize("d2d", ["draw", "contacts"])
@pytest.mark.parametrize("scheme", ["optimized", "lru", "adaptive"])
def test_a_simulation_follows_the_plain_rules(scheme, d2d):
    scenario = small(scheme, workload__d2d=d2d, learning__epoch=1000, learning__spare=0.2)
    workload = build_workload(scenario)
    simulation = simulate(scenario, workload)
    reference = Reference(workload.planner_input, scenario.network.build(), 2)
    reference.install(simulation.plan.placement, refill=False)
    if scheme != "optimized":
        reference.serve_all(workload.warmup, slice(0, len(workload.warmup)))
    assert simulation.served.tier_bytes.tolist() == reference.serve_all(workload.requests, slice(0, 1000))
    assert simulation.served.tier_bytes.any(axis=0).all()


@pytest.mark.parametrize("scheme", [name for name in schemes() if name not in ("exact", "belady", "fastest")])
def test_changing_the_future_changes_nothing_before_it(scheme, tmp_path):
    """The log itself is changed, so that a leak in reading or dealing it would show too."""
    rng = np.random.default_rng(0)
    user = np.concatenate([np.arange(8), rng.integers(0, 8, 1392)])
    content = np.concatenate([np.arange(40), (rng.zipf(1.4, 1360) + np.arange(1360) // 90) % 40])
    results = []
    for future in (content[1020:], 39 - content[1020:]):
        rows = enumerate(zip(user, [*content[:1020], *future], strict=True))
        lines = [f"{1_000_000_000 + time},u{who},c{what},{1000 + 90 * what}\n" for time, (who, what) in rows]
        (tmp_path / "log.csv").write_text("time,user,content,size\n" + "".join(lines))
        network = {"base_stations": 2, "packet_size": 500, "bs_cache": "10%", "device_cache": "4%"}
        log = {"kind": "trace", "log": tmp_path / "log.csv"}
        scenario = Scenario(scheme=scheme, network=network, workload=log, learning={"epoch": 160})
        results.append(simulate(scenario, build_workload(scenario)))
    one, other = results
    assert np.array_equal(one.plan.placement.stored, other.plan.placement.stored)
    assert np.array_equal(one.served.tier_bytes[:320], other.served.tier_bytes[:320])
    assert not np.array_equal(one.served.tier_bytes[320:], other.served.tier_bytes[320:])


def test_the_lists_of_an_epoch_end_just_before_its_first_request(monkeypatch):
    from core.planning import make_plan

    seen = []

    def watched(planner_input, *others, **named):
        seen.append((len(planner_input.demand), planner_input.now))
        return make_plan(planner_input, *others, **named)

    monkeypatch.setattr("launch.simulator.simulate.make_plan", watched)
    scenario = small("adaptive", learning__epoch=400)
    workload = build_workload(scenario)
    assert simulate(scenario, workload).report["plans"] == 3
    assert seen == [(2000 + start, workload.requests.time[start]) for start in (0, 400, 800)]


@pytest.mark.parametrize("learn", [0.5, 0])
def test_adaptive_beats_the_baselines_when_popularity_drifts(learn):
    changes = {"workload__learn": learn, "workload__requests": 3000, "workload__contents": 400}
    workload = build_workload(small("none", **changes))
    names = ("adaptive", "lru", "mpc", "femtor", "huec")
    adaptive, *others = (simulate(small(scheme, **changes), workload).report for scheme in names)
    assert adaptive["placement_bytes"]["backhaul_refill"] > 0
    assert adaptive["net_offload"] > max(report["measured"]["traffic_offload"] for report in others)


def test_with_room_for_everything_adaptive_misses_only_first_requests():
    scenario = small("adaptive", network__bs_cache="200%", workload__learn=0)
    workload = build_workload(scenario)
    simulation = simulate(scenario, workload)
    first = np.unique(workload.requests.content, return_index=True)[1]
    assert np.flatnonzero(simulation.served.tier_bytes[:, 4]).tolist() == sorted(first)
    assert simulation.report["placement_bytes"]["backhaul_refill"] == 0


def test_one_lru_has_the_hits_of_an_ordered_dict():
    scenario = small("lru", network__base_stations=1, network__device_cache=0, workload__learn=0)
    workload = build_workload(scenario)
    content, planner_input = workload.requests.content, workload.planner_input
    hits = plain_lru(
        content.tolist(), (-(-planner_input.size[content] // 65536)).tolist(), planner_input.station_slots[0]
    )
    assert simulate(scenario, workload).report["measured"]["supported_requests"] == hits / 1000 > 0


def offload(scheme, **changes):
    scenario = small(scheme, **changes)
    return simulate(scenario, build_workload(scenario)).report["measured"]["traffic_offload"]


@pytest.mark.parametrize("policy", ["lru", "sieve", "s3fifo"])
def test_one_copy_in_stations_smaller_than_the_contents_matches_one_pooled_cache(policy):
    keys = {"network__device_cache": 0, "network__packet_size": "1KiB", "workload__max_size": "2MiB"}
    pooled = offload(policy, network__base_stations=1, network__bs_cache="20%", **keys)
    keys |= {"network__base_stations": 10, "network__bs_cache": "2%"}
    assert offload(policy, online__copies="one", **keys) == pytest.approx(pooled, abs=0.02)
    assert offload(policy, **keys) < pooled - 0.05


@pytest.mark.parametrize("copies", ["everywhere", "one"])
def test_hindsight_beats_the_other_policies_at_both_levels(copies):
    assert offload("belady", online__copies=copies) > max(
        offload(policy, online__copies=copies) for policy in ("lru", "lfu", "arc")
    )


def test_belady_simulates_a_workload_without_requests():
    scenario = small("belady", workload__requests=0, workload__history=0)
    assert simulate(scenario, build_workload(scenario)).report["requests"]["issued"] == 0


def test_belady_in_a_device_is_told_its_own_users_future():
    """With room for two, user 0 must drop content 1, although user 1 asks for it next."""
    requests = requests_of([0, 0, 0, 1, 0, 0], [0, 1, 2, 1, 0, 2], [0] * 6)
    scenario = small("belady", network__base_stations=1)
    lists, nothing = input_of(2, [10] * 3, [0], capacity=20), requests_of([], [], [])
    workload = dataclasses.replace(
        build_workload(scenario), planner_input=lists, warmup=nothing, requests=requests
    )
    assert simulate(scenario, workload).served.tier_bytes[:, 0].tolist() == [0, 0, 0, 0, 10, 10]


def test_later_plans_that_ran_out_of_time_are_reported():
    scenario = small("adaptive", planner__time_budget=0, learning__epoch=400)
    report = simulate(scenario, build_workload(scenario)).report
    assert any("cut 2 of the 2 later plans short" in note for note in report["notes"])


def test_time_is_the_asked_rates_or_else_the_workloads():
    workload = build_workload(small("none"))
    assert simulate(small("none", testbed__rate=4), workload).served.time[:3].tolist() == [0, 0.25, 0.5]
    assert np.array_equal(
        simulate(small("none", testbed__rate="max"), workload).served.time, workload.requests.time
    )


def test_a_note_says_that_links_are_ignored():
    workload = build_workload(small("none"))
    plain, slow = (
        simulate(small("none", **keys), workload).report
        for keys in ({}, {"links__bs__delay": "5ms", "testbed__rate": "max"})
    )
    assert [note for note in slow["notes"] if note not in plain["notes"]] == [
        "A simulation ignores links and faults; `run` and `sweep --by virtual` apply them."
    ]


def test_no_requests_give_a_report_with_no_metrics():
    workload = build_workload(small("adaptive"))
    none = {name: getattr(workload.requests, name)[:0] for name in ("time", "user", "content", "station")}
    workload = dataclasses.replace(workload, requests=dataclasses.replace(workload.requests, **none))
    assert simulate(small("adaptive"), workload).report["measured"] is None


def test_the_command_writes_a_report_that_its_rows_add_up_to(tmp_path):
    settings = [part for key, value in SMALL.items() for part in ("--set", f"{key}={value}")]
    (tmp_path / "empty.toml").touch()
    command = ["simulate", str(tmp_path / "empty.toml"), "--scheme", "mpc", "--out", str(tmp_path / "out")]
    assert CliRunner().invoke(build_app(), [*command, *settings]).exit_code == 0
    report = json.loads((tmp_path / "out/report.json").read_text())
    rows = list(csv.DictReader((tmp_path / "out/requests.csv").read_text().splitlines()))
    origin, size = (sum(int(row[column]) for row in rows) for column in ("origin_bytes", "size"))
    assert report["measured"]["traffic_offload"] == pytest.approx(1 - origin / size)
    assert (len(rows), report["latency_ms"]) == (1000, None)
    assert (tmp_path / "out/stations.csv").exists()


def test_progress_moves_while_a_policy_in_python_serves(runner):
    scenario, shares = load_scenario(runner.scenario, "fifo", ["workload.requests=140000"]), []
    simulate(scenario, build_workload(scenario), lambda *step: shares.append(step))
    assert 0.9 < max(share for step, share in shares if step == "serving requests") < 1
