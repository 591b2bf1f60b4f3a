"""What a report says of failures, faults and links, in runs whose figures are known beforehand."""

import re
from random import Random

import numpy as np
import pytest

from launch.results.summary import summary_text
from launch.results.sweep_metrics import metrics_of
from launch.scenario.links import LinksSettings
from launch.testbed import agent_config
from launch.testbed.hosts.virtual import VirtualHosts
from launch.testbed.link_totals import LinkTotals
from launch.testbed.state import RunState
from protocol.links import Links, LinkUse
from protocol.messages.control import Status
from protocol.names import agent_names
from tests.runs import TIERS, fault

SMALL = {"scheme": "mpc", "testbed__rate": 100, "workload__requests": 300}
LONG = SMALL | {"testbed__rate": 50}


def test_links_carry_the_bytes_of_their_tiers_and_are_busy_for_bytes_over_bandwidth(runner):
    rates = {f"links__{kind}__bandwidth": "8Mbps" for kind in ("backhaul", "bs", "cellular", "d2d")}
    run = runner.virtual(**SMALL, **rates)
    links, seconds = {link["name"]: link for link in run.report["links"]}, run.report["requests"]["seconds"]
    for station in range(3):
        rows = [row for row in run.table() if row["bs"] == str(station)]
        sent = sum(int(row[f"{tier}_bytes"]) for row in rows for tier in ("bs", "peer", "origin"))
        assert links[f"bs:{station}→cell"]["bytes"] == pytest.approx(sent, abs=1)
        assert links[f"bs:{station}→cell"]["busy"] == pytest.approx(sent / 1e6 / seconds)
        assert links[f"core→bs:{station}"]["bytes"] > 0
    assert links["d2d"]["bytes"] == run.report["tiers"]["d2d"]["bytes"]
    assert links["bs:0→bs:1"] == {"name": "bs:0→bs:1", "bytes": 0, "busy": 0}


def test_large_network_lists_its_idle_cells_and_backhauls_and_sums_the_quietest_links():
    agents, totals = agent_names(256, 2), LinkTotals(lambda: 0.0)
    for station in range(5):
        used = tuple(LinkUse(f"bs:{station}→bs:{peer}", 10, 0.1, 0) for peer in range(5, 256))
        totals.status_changed(f"bs:{station}", None, Status(1, {}, (), 0, links=used))
    links = {
        each["name"]: each
        for each in totals.report(agents, Links(LinksSettings(preset="lte").rules()), [], 1)
    }
    assert len(links) == 256 + 256 + 1 + 1000 + 1
    assert links["bs:255→cell"]["bytes"] == links["core→bs:255"]["bytes"] == links["d2d"]["bytes"] == 0
    assert sum(each["bytes"] for each in links.values()) == 5 * 251 * 10


def test_saturated_link_stands_in_the_summary_and_not_the_planning_figure(runner):
    report = runner.virtual(**SMALL, links__backhaul__bandwidth="50kB/s", testbed__admission=False).report
    assert len(report["links"]) == 6  # three backhauls, both ways
    assert max(link["busy"] for link in report["links"]) > 0.9
    assert re.search(r"Busiest link +core→bs:\d used (9\d|100)", summary_text(report))
    assert "utilization" not in summary_text(report)


@pytest.mark.parametrize("seed", range(4))
def test_no_fault_raises_the_offload_of_a_fixed_plan_beyond_what_the_edge_served(runner, seed):
    random = Random(seed)
    lasting = fault(random.uniform(0, 2), random.choice(["kill", "partition"]), ["core", "pool:0"][seed % 2])
    keys = SMALL | {"seed": seed, "testbed__replan": False, "testbed__deadline": 1}
    run = runner.virtual(faults=[lasting], random_faults__count=3, **keys)
    rows, report = run.table(), run.report

    def served_by_the_edge(rows):
        return sum(int(row[tier]) for row in rows for tier in TIERS[:4]) / sum(
            int(row["size"]) for row in rows
        )

    assert report["requests"]["failed"] > 0
    assert report["measured"]["traffic_offload"] == pytest.approx(served_by_the_edge(rows))
    assert report["measured"]["cost_reduction"] <= served_by_the_edge(rows) + 1e-9
    hits = sum(row["outcome"] == "delivered" and row["origin_bytes"] == "0" for row in rows)
    assert report["measured"]["supported_requests"] == pytest.approx(hits / len(rows))
    swept = metrics_of(report)
    assert swept["device_offload"] + swept["station_offload"] == pytest.approx(served_by_the_edge(rows))
    assert swept["device_supported"] + swept["station_supported"] == pytest.approx(hits / len(rows))
    (entry,) = (each for each in report["faults"] if each["end"] is None)
    during = [row for row in rows if float(row["time"]) >= lasting["at"]]
    assert entry["during"]["traffic_offload"] == pytest.approx(served_by_the_edge(during))


def test_users_settle_only_when_the_backlog_of_an_outage_is_gone(runner):
    keys = LONG | {"links__backhaul__bandwidth": "300kB/s", "testbed__deadline": 30, "testbed__rate": 50}
    run = runner.virtual(faults=[fault(3, "pause", "core", 4)], **keys | {"workload__requests": 900})
    (entry,), rows = run.report["faults"], run.table()
    time, latency = (np.array([float(row[key]) for row in rows]) for key in ("time", "latency_ms"))
    limit = 2 * np.percentile(latency[time + latency / 1000 < 3], 95)
    calm = next(
        t for t in time[time >= 7] if np.percentile(latency[(time >= t) & (time < t + 3)], 95) <= limit
    )
    assert entry["settle_seconds"] == pytest.approx(calm - 7, abs=0.1)
    assert entry["settle_seconds"] > 1 > 0.3 > entry["recover_seconds"]
    assert run.report["latency_ms"]["mean"] == pytest.approx(latency.mean(), abs=0.001)


def times(entry):
    return entry["detect_seconds"], entry["recover_seconds"]


def test_partition_has_its_own_times_though_another_station_is_dead(runner):
    other = fault(0.2, "kill", "bs:0")
    keys, cut = LONG | {"scheme": "femtor"}, fault(2, "partition", "bs:1", 2)
    (alone,) = runner.virtual(faults=[cut], **keys).report["faults"]
    both = {each["kind"]: each for each in runner.virtual(faults=[other, cut], **keys).report["faults"]}
    assert times(both["partition"]) == pytest.approx(times(alone), abs=0.2)
    assert both["kill"]["detect_seconds"] == pytest.approx(1.1, abs=0.11)


def test_harmless_delay_is_not_detected_through_another_fault_nor_waits_for_its_recovery(runner):
    faults = [fault(0.2, "delay", "bs:1", 2.5, "1ms"), fault(1, "partition", "bs:1", 3)]
    delay, partition = runner.virtual(faults=faults, **LONG).report["faults"]
    assert times(delay) == (None, 0)
    assert partition["detect_seconds"] > 1


def test_wait_for_a_dead_core_is_no_part_of_a_stations_recovery(runner):
    faults = [fault(0.5, "kill", "bs:1", 1), fault(1, "pause", "core", 3)]
    assert runner.virtual(faults=faults, **LONG).report["faults"][0]["recover_seconds"] < 1


def test_no_time_depends_on_when_the_regular_statuses_come(runner, monkeypatch):
    faults = [fault(0.33, "pause", "bs:2", 0.3), fault(0.7, "kill", "bs:1", 1.9), fault(3.1, "kill", "bs:0")]
    keys, found = LONG | {"faults": faults, "testbed__replan_after": 0, "scheme": "femtor"}, []
    for seconds in (0.25, 2.0):
        monkeypatch.setitem(agent_config._ON_THE_VIRTUAL_CLOCK, "status_seconds", seconds)
        found.append([time for each in runner.virtual(**keys).report["faults"] for time in times(each)])
    assert found[0] == pytest.approx(found[1], abs=0.002)
    assert found[0][:2] == [None, 0]
    assert None not in found[0][2:]


def test_freeze_in_a_closed_loop_shows_during_the_fault(runner):
    keys = SMALL | {"testbed__rate": "max", "testbed__window": 4, "links__cellular__delay": "10ms"}
    (entry,) = runner.virtual(faults=[fault(0.5, "pause", "core", 5)], **keys).report["faults"]
    assert entry["before"]["latency_ms"]["p99"] < 100
    assert entry["during"]["latency_ms"]["p99"] > 4900


@pytest.mark.parametrize(
    ("void", "keys"),
    [
        (fault(0.5, "partition", "bs", 1), {"network__base_stations": 1}),
        (fault(0.5, "loss", ["bs:0", "bs:1"], 1, 0.5), {"network__link_capacity": 0}),
        (fault(0.5, "throttle", "backhaul", 1, "1Gbps"), {"links__preset": "lte"}),
    ],
)
def test_fault_that_touches_nothing_is_warned_of_and_has_no_times(runner, void, keys):
    report = runner.virtual(faults=[void], **SMALL | keys).report
    assert times(report["faults"][0]) == (None, None)
    assert "changes no link" in summary_text(report)
    assert [event["kind"] for event in report["events"] if event["kind"] in ("warning", "recovered")] == [
        "warning"
    ]


def test_d2d_partition_is_detected_with_one_pool(runner):
    report = runner.virtual(
        faults=[fault(0.5, "partition", "d2d", 2)], testbed__device_pools=1, **LONG
    ).report
    detect, recover = times(report["faults"][0])
    assert 1 <= detect <= 1.5
    assert 0 < recover <= 0.25
    assert {"pool:0 suspects its D2D links", "recovered from partition d2d"} <= {
        event["text"] for event in report["events"]
    }


def test_throttle_is_felt_when_a_link_refuses(runner):
    report = runner.virtual(faults=[fault(1, "throttle", "backhaul", 1, "100B/s")], **SMALL).report
    assert report["messages"]["refused"] > 0
    assert report["faults"][0]["detect_seconds"] <= 0.3


def test_notes_say_where_a_comparison_is_unfair_or_void(runner):
    keys = SMALL | {"scheme": "lru", "workload__history": 100}
    for run in (runner.simulate, runner.virtual):
        notes = str(run(network__link_capacity=0.001, network__device_cache="1KiB", **keys).report["notes"])
        assert "lru loaded a BS-BS link beyond" in notes
        assert "No content fits" in notes
    assert not re.search("beyond|fits", str(runner.simulate(network__device_cache=0, **keys).report["notes"]))


def test_processes_are_announced_even_if_a_report_has_seen_them_first(runner, monkeypatch):
    announce, announced = RunState.announce, []
    monkeypatch.setattr(RunState, "announce", lambda run: (run.processes(), announce(run)))
    monkeypatch.setattr(VirtualHosts, "announce", lambda hosts, processes, whole: announced.append(whole))
    runner.virtual(scheme="none", workload__requests=10)
    assert announced[-1]
