"""TCP and forwarding in whole runs, against times worked out by hand."""

import numpy as np
import pytest

from tests.runs import fault
from tests.virtual.traffic import columns, scenario_of

HOP = 0.0004
# 100 KB are 70 segments. Windows of 10, 20 and 40 carry them, and the headers need a fourth round.
SIZE, STALLED_ROUNDS = 100_000, 3


def lone(runner, size=SIZE, stations=1, **keys):
    """The seconds that one request takes, and its parts."""
    scenario = scenario_of(runner.folder, [size], users=1, stations=stations, cells=[stations - 1])
    keys = {"workload__requests": 1, "testbed__trace": True, "testbed__arrivals": "even"} | keys
    run = runner.virtual(scenario, **keys)
    parts = {key[:-3]: float(ms) / 1000 for key, ms in run.table("parts.csv")[0].items()}
    latency = columns(run)[2][0]
    assert np.isnan(latency) or sum(parts.values()) == pytest.approx(latency, abs=2e-6)
    return latency, parts


ON_ONE_LINK = {
    "cell": {"scheme": "mpc", "links__cellular__delay": 0.05},
    "radio": {
        "scheme": "mpc",
        "links__cellular__delay": 0.05,
        "radio": {"model": "macro", "spectrum": 1e11, "power_dbm": 100},
    },
    "backhaul": {"links__backhaul__delay": 0.05},
    "graph": {"topology__graph": "tree", "links__bs__delay": 0.02, "links__backhaul__delay": 0.01},
    "fault": {"faults": [fault(0, "delay", "backhaul", value=0.05)]},
}


@pytest.mark.parametrize("link", ON_ONE_LINK)
@pytest.mark.parametrize(
    ("tcp", "rounds"), [("ideal", 0), ("kept", STALLED_ROUNDS), ("new", STALLED_ROUNDS + 1)]
)
def test_slow_start_and_handshake_each_take_whole_round_trips(runner, link, tcp, rounds):
    latency, parts = lone(runner, links__tcp=tcp, **ON_ONE_LINK[link])
    assert (latency, parts["tcp"]) == pytest.approx((0.1 + 0.1 * rounds, 0.1 * rounds), abs=0.003)


def test_d2d_starts_slowly_too(runner):
    scenario = scenario_of(runner.folder, [SIZE], users=2, sharing=["u0,u1,1"])
    keys = {"network__device_cache": ["1MB", 0], "scheme": "optimized", "links__d2d__delay": 0.05}
    run = runner.virtual(scenario, links__tcp="kept", workload__requests=10, **keys)
    assert np.nanmax(columns(run)[2]) == pytest.approx(0.1 * (1 + STALLED_ROUNDS) + 2 * HOP)


def test_long_transfer_under_loss_has_about_the_rate_of_mathis_formula(runner):
    """1.22 segments over the round trip and the root of the loss. Here CUBIC does as Reno does."""
    keys = {"scheme": "mpc", "links__tcp": "kept", "links__cellular__delay": 0.01, "testbed__deadline": 100}
    by_link, _ = lone(runner, 10_000_000, links__cellular__loss=0.01, **keys)
    by_fault, _ = lone(runner, 10_000_000, faults=[fault(0, "loss", "cellular", value=0.01)], **keys)
    assert [by_link, by_fault] == pytest.approx([1e7 / (1.22 * 1448 / 0.02 / 0.1)] * 2, rel=0.35)


def test_stall_follows_a_fault_that_ends_meanwhile(runner):
    keys = {"scheme": "mpc", "links__tcp": "kept", "links__cellular__delay": 0.01}
    assert 0.9 < lone(runner, 5_000_000, faults=[fault(0, "loss", "cellular", 0.9, 0.1)], **keys)[0] < 1.15


@pytest.mark.parametrize(
    ("stop", "part"),
    [(fault(0.1, "partition", "cellular", 0.5), "retry"), (fault(0.1, "pause", "bs:0", 0.5), "timeout")],
)
def test_stall_stands_still_through_a_partition_or_a_pause(runner, stop, part):
    latency, parts = lone(runner, links__tcp="kept", faults=[stop], **ON_ONE_LINK["cell"])
    assert (latency, parts["tcp"], parts[part]) == pytest.approx((0.9, 0.3, 0.5), abs=0.003)


@pytest.mark.parametrize(("deadline", "delivered"), [(0.52, True), (0.48, False)])
def test_link_refuses_only_what_handshake_and_slow_start_would_make_late(runner, deadline, delivered):
    keys = {"links__tcp": "new", "links__cellular__bandwidth": "10Gbps", "testbed__deadline": deadline}
    latency, parts = lone(runner, **ON_ONE_LINK["cell"], **keys)
    assert (not np.isnan(latency), sum(parts.values())) == (
        delivered,
        pytest.approx(0.5 if delivered else 0.2, abs=0.003),
    )


@pytest.mark.parametrize("tcp", ["kept", "new"])
def test_healthy_long_link_raises_no_alarm(runner, tcp):
    keys = {
        "links": {
            "preset": "lte-tcp",
            "tcp": tcp,
            "cellular": {"delay": 0.1, "loss": 0},
            "backhaul": {"delay": 0.15},
        }
    }
    keys |= {"testbed__rate": 10, "workload__requests": 300, "testbed__hedge": True, "scheme": "mpc"}
    scenario = scenario_of(runner.folder, [5e3, 5e4, 5e5, 3e6] * 4, stations=2)
    report = runner.virtual(scenario, network__bs_cache="4MB", network__packet_size="4KiB", **keys).report
    assert (report["requests"]["failed"], report["messages"]["repeated"], report["messages"]["refused"]) == (
        0,
        0,
        0,
    )
    assert not [event for event in report["events"] if event["kind"] == "suspected"]
    assert report["hedging"]["requests"] <= 15


def two_links(backhaul, cell):
    return {"links__backhaul": {"bandwidth": backhaul, "delay": 0.05}, "links__cellular__bandwidth": cell}


@pytest.mark.parametrize(("backhaul", "cell"), [(1e6, 4e6), (4e6, 1e6)])
@pytest.mark.parametrize("graph", ["mesh", "star"])
def test_with_forwarding_the_slower_of_two_links_sets_the_time(runner, backhaul, cell, graph):
    keys = two_links(backhaul, cell) | {"topology__graph": graph}
    stored, forwarded = (lone(runner, 2e6, links__forwarding=on, **keys)[0] for on in (False, True))
    assert (stored, forwarded) == pytest.approx((2.6 + 4 * HOP, 2.1 + 4 * HOP), abs=1e-4)


def test_with_forwarding_the_longer_of_two_stalls_counts(runner):
    keys = {"links__backhaul__delay": 0.05, "links__cellular__delay": 0.02, "links__tcp": "kept"}
    stored, forwarded = (lone(runner, links__forwarding=on, **keys)[0] for on in (False, True))
    assert (stored, forwarded) == pytest.approx((0.14 + 0.3 + 0.12, 0.14 + 0.3), abs=0.003)


@pytest.mark.parametrize("graph", ["mesh", "star"])
@pytest.mark.parametrize(
    "stop",
    [
        fault(0.3, "partition", "backhaul", 0.8),
        fault(0.3, "pause", "core", 0.8),
        fault(0.3, "throttle", "backhaul", 0.8, 1),
    ],
)
def test_bytes_that_a_fault_held_up_are_not_forwarded_before_they_come(runner, stop, graph):
    """Half of the 2 MB are left at 0.3 s. They come from 1.15 s on, and then need a second in the cell."""
    keys = two_links(4e6, 1e6) | {"links__forwarding": True, "topology__graph": graph}
    assert lone(runner, 2e6, faults=[stop], **keys)[0] == pytest.approx(2.15, abs=0.01)


def test_content_whose_source_dies_half_way_is_forwarded_anew(runner):
    """The origin can begin once the peer is suspected, after over a second. Then the cell takes 1 s."""
    scenario = scenario_of(runner.folder, [2e6], users=1, stations=2, cells=[0])
    keys = {"scheme": "optimized", "network__bs_cache": [0, "4MB"], "links__forwarding": True}
    keys |= {
        "links__bs__bandwidth": 4e6,
        "links__cellular__bandwidth": 2e6,
        "links__backhaul__bandwidth": 1e9,
    }
    keys |= {"workload__requests": 1, "testbed__arrivals": "even", "faults": [fault(0.25, "kill", "bs:1")]}
    run = runner.virtual(scenario, **keys)
    run.assert_accounted(1)
    assert int(run.table()[0]["origin_bytes"]) == 2e6
    assert 2.25 < columns(run)[2][0] < 2.7


def test_content_that_a_peer_has_in_part_crosses_the_cell_once(runner):
    """bs:1 is the home of all stripes. It has room for one content and a half, so it often lacks some."""
    scenario = scenario_of(runner.folder, [1e6] * 2, users=1, stations=2, cells=[0])
    keys = {"scheme": "lru", "online__copies": "one", "network__bs_cache": ["10kB", "1.5MB"]}
    keys |= {"network__packet_size": "10kB", "workload__history": 0, "workload__requests": 10}
    keys |= two_links(4e6, 4e6) | {"links__bs__bandwidth": 1e6, "links__forwarding": True}
    run = runner.virtual(scenario, testbed__rate=0.2, testbed__arrivals="even", **keys)
    assert any(0 < int(row["origin_bytes"]) < 1e6 for row in run.table())
    assert [link["bytes"] for link in run.report["links"] if link["name"] == "bs:0→cell"] == [10e6]


def test_content_that_must_be_decoded_is_not_forwarded(runner):
    scenario = scenario_of(runner.folder, [2e6], users=3, stations=3)
    keys = {
        "scheme": "optimized",
        "network__bs_cache": "1MB",
        "network__packet_size": "500kB",
        "network__survive": 1,
    }
    keys |= {"links__bs__bandwidth": 2e6, "links__cellular__bandwidth": 2e6, "links__forwarding": True}
    run = runner.virtual(scenario, testbed__rate=0.2, testbed__arrivals="even", workload__requests=20, **keys)
    latency = columns(run)[2]
    assert 0 < run.report["coding"]["decoded_from_parity"] == (latency > 1.2).sum()
    assert latency.min() > 1
