"""Latency on shared links against queueing theory, and goodput when they are full."""

import gc

import numpy as np
import pytest

from bs_agent.serving import ContentServer
from protocol.network.node import Node
from tests.runs import fault
from tests.virtual.traffic import columns, goodput, processor_sharing, scenario_of

MIXED = ([50_000, 500_000, 5_000_000], [65, 27, 8])
EQUAL = ([500_000], [1])
BANDWIDTH = 5e6
LINKS = {
    "cell": {"scheme": "mpc", "links__cellular__bandwidth": BANDWIDTH},
    "backhaul": {"links__backhaul__bandwidth": BANDWIDTH},
}


def at_load(runner, mix, link, load, requests, **keys):
    rate = load * BANDWIDTH / np.average(mix[0], weights=mix[1])
    keys = LINKS[link] | {"testbed__rate": float(rate), "workload__requests": requests} | keys
    return runner.virtual(scenario_of(runner.folder, *mix), **keys)


def latencies(run):
    return columns(run)[2]


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(("scale", "pools"), [(1, 1), (0.0001, 8)])
def test_every_latency_is_that_of_processor_sharing(runner, link, scale, pools):
    keys = {"testbed__payload_scale": scale, "testbed__device_pools": pools, "testbed__deadline": 60}
    due, size, latency = columns(at_load(runner, MIXED, link, 0.7, 200, network__packet_size="4KiB", **keys))
    hops = (2 if link == "cell" else 4) * 0.0004
    assert latency == pytest.approx(processor_sharing(due, size / BANDWIDTH) + hops, abs=1e-4)


@pytest.mark.parametrize("target", ["cellular", "bs:0", "pool:0", ["bs:0", "pool:1"], "all"])
def test_throttle_at_a_links_own_bandwidth_changes_nothing(runner, target):
    plain = at_load(runner, MIXED, "cell", 0.6, 60)
    throttled = at_load(
        runner, MIXED, "cell", 0.6, 60, faults=[fault(0, "throttle", target, value=BANDWIDTH)]
    )
    assert latencies(throttled) == pytest.approx(latencies(plain), abs=1e-5)


def test_throttle_on_one_pool_leaves_the_rest_of_the_cell_to_the_others(runner):
    """Both pools keep the cell busy. Max-min fair shares give the throttled one 1 MB/s, and the other 4."""
    keys = {"testbed__deadline": 100, "faults": [fault(0, "throttle", "pool:0", value=1e6)]}
    run = at_load(runner, ([100_000], [1]), "cell", 10, 400, **keys)
    due, size, latency = columns(run)
    pool = np.array([int(row["user"][1:]) % 2 for row in run.table()])
    rates = [size[pool == n].sum() / np.nanmax((due + latency)[pool == n]) for n in (0, 1)]
    assert rates == pytest.approx([1e6, 4e6], rel=0.05)


def test_peer_that_is_still_sending_is_waited_for(runner):
    scenario = scenario_of(runner.folder, [40_000_000], users=2, sharing=["u0,u1,1"])
    keys = {"network__bs_cache": 0, "network__device_cache": ["50MB", 0], "links__d2d__bandwidth": "10MB/s"}
    keys |= {"testbed__rate": 0.2, "testbed__arrivals": "even", "workload__requests": 8}
    rows = runner.virtual(scenario, scheme="optimized", **keys).table()
    over_d2d = [float(row["latency_ms"]) for row in rows if row["user"] == "u1" and int(row["d2d_bytes"])]
    assert over_d2d == pytest.approx([4000.8] * sum(row["user"] == "u1" for row in rows)) != []


def test_reply_at_a_set_rate_does_not_wait_for_stripes_to_reach_their_homes(runner):
    keys = {
        "online__copies": "one",
        "online__coalesce": False,
        "links__bs__delay": "20ms",
        "testbed__rate": 20,
        "workload__history": 100,
    }
    run = runner.virtual(scheme="lru", workload__requests=100, **keys)
    assert run.report["tiers"]["origin"]["bytes"] > 0 < run.report["placement_bytes"]["bs"]
    assert 40 < max(float(row["latency_ms"]) for row in run.table()) < 44  # one round trip, to ask the homes


def test_loss_on_short_links_does_not_set_the_tail(runner):
    keys = {"links__preset": "lte", "testbed__rate": 100, "scheme": "mpc"}
    lossy, sound = (runner.virtual(links__d2d__loss=loss, **keys).report for loss in (0.05, 0))
    assert lossy["latency_ms"]["p99"] < sound["latency_ms"]["p99"] + 15


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(("mix", "load"), [(EQUAL, 1.1), (EQUAL, 3), (MIXED, 1.5), (MIXED, 3)])
def test_full_link_keeps_its_goodput(runner, link, mix, load):
    run = at_load(runner, mix, link, load, 1500)
    assert goodput(run) >= 0.85 * BANDWIDTH
    assert run.report["requests"]["reasons"]["overload"] >= 0.9 * run.report["requests"]["failed"]
    assert run.report["messages"]["repeated"] < 1500


def test_link_with_room_refuses_few_requests_and_makes_none_wait(runner):
    sizes = np.minimum(100_000 * (1 + np.random.default_rng(1).pareto(1.5, 300)), 1e7).round()
    due, size, latency = columns(at_load(runner, (sizes, [1] * 300), "cell", 0.85, 2000))
    delivered = ~np.isnan(latency)
    assert delivered.mean() > 0.995
    assert all((latency <= processor_sharing(due, size / BANDWIDTH) + 0.001)[delivered])


def test_all_that_a_device_sends_shares_its_radio(runner):
    scenario = scenario_of(runner.folder, [10_000_000], users=6, sharing=[f"u0,u{n},1" for n in range(1, 6)])
    keys = {"network__bs_cache": 0, "network__device_cache": ["20MB", *[0] * 5], "scheme": "optimized"}
    keys |= {"links__d2d__bandwidth": "10MB/s", "testbed__deadline": 100}
    run = runner.virtual(scenario, testbed__rate=5, workload__requests=20, **keys)
    due, size, latency = (each[[row["user"] != "u0" for row in run.table()]] for each in columns(run))
    assert latency == pytest.approx(processor_sharing(due, size / 1e7) + 0.0008, abs=1e-4)


def test_pair_in_a_cell_adds_nothing_to_that_cell(runner):
    pairs = [{"between": ["bs:0", "pool:0"], "bandwidth": 0.99 * BANDWIDTH}]
    run = at_load(runner, EQUAL, "cell", 3, 100, links__pairs=pairs, testbed__deadline=100)
    assert goodput(run) == pytest.approx(BANDWIDTH, rel=0.02)


def test_throttled_pool_takes_little_of_a_radio_cells_time(runner):
    keys = {"radio__model": "macro", "testbed__rate": 2, "workload__requests": 200, "scheme": "mpc"}
    scenario = scenario_of(runner.folder, [100_000])
    plain = runner.virtual(scenario, **keys)
    throttled = runner.virtual(scenario, faults=[fault(0, "throttle", "pool:0", value="2Mbps")], **keys)
    other = [int(row["user"][1:]) % 2 == 1 for row in plain.table()]
    assert latencies(throttled)[other].mean() == pytest.approx(latencies(plain)[other].mean(), rel=0.05)


def test_without_admission_a_full_link_collapses(runner):
    run = at_load(runner, EQUAL, "backhaul", 2, 800, testbed__admission=False)
    assert {row["outcome"] for row in run.table()[400:600]} == {"deadline"}


def test_overload_is_the_same_at_any_scale_and_with_any_number_of_pools(runner):
    """A thousand requests, and 200 MB of real bytes, are under way at once."""
    outcomes = [
        [row["outcome"] for row in at_load(runner, ([200_000], [1]), "cell", 20, 2500, **keys).table()]
        for scale, pools in ((1, 1), (0.0001, 8))
        for keys in [
            {"testbed__payload_scale": scale, "testbed__device_pools": pools, "testbed__deadline": 60}
        ]
    ]
    assert outcomes[0] == outcomes[1]
    assert (
        975 <= outcomes[0].count("delivered") < 1100
    )  # those that fit into 0.65 of the 60 s, at 25 a second


@pytest.mark.parametrize(("seconds", "outcome"), [(9.8, "delivered"), (10.1, "overload")])
def test_lone_transfer_over_two_links_is_refused_only_if_it_cannot_end_in_time(runner, seconds, outcome):
    keys = {"links__backhaul__bandwidth": "1MB/s", "links__cellular__bandwidth": "3MB/s"}
    run = runner.virtual(scenario_of(runner.folder, [seconds * 750_000]), workload__requests=1, **keys)
    assert run.table()[0]["outcome"] == outcome


@pytest.mark.parametrize("keys", [{}, {"testbed__hedge": True}, {"online__copies": "one"}])
def test_fetch_that_comes_too_late_for_its_user_is_cached_for_the_next(runner, keys):
    keys = keys | {"links__backhaul__delay": "400ms", "testbed__deadline": 0.5, "workload__history": 0}
    keys |= {"testbed__rate": 1, "testbed__arrivals": "even", "workload__requests": 3}
    run = runner.virtual(scenario_of(runner.folder, [100_000]), scheme="lru", **keys)
    assert [row["outcome"] for row in run.table()] == ["deadline", "delivered", "delivered"]


def test_station_that_returns_with_an_empty_cache_recovers_through_a_full_backhaul(runner):
    """The backhaul brings 20 of the 300 contents a second, and is full until the cache has two thirds."""
    keys = {"scheme": "lru", "workload__history": 2000, "faults": [fault(2, "kill", "bs:0", 1)]}
    run = at_load(runner, ([250_000] * 300, [1] * 300), "backhaul", 3, 2400, testbed__deadline=3, **keys)
    due, _, latency = columns(run)
    assert 50 < np.isnan(latency).sum() < 400
    assert due[np.isnan(latency)].max() < 20


def test_retries_without_the_origin_carry_no_packets_that_cannot_give_the_content(runner, monkeypatch):
    asked, handle = [], ContentServer.share
    monkeypatch.setattr(ContentServer, "share", lambda *given: asked.append(given) or handle(*given))
    keys = {"network__base_stations": 3, "network__bs_cache": "20%", "network__packet_size": "4KiB"}
    keys |= {"testbed__rate": 5, "workload__requests": 100, "faults": [fault(0, "kill", "core")]}
    keys["links__cellular__bandwidth"] = "1MB/s"  # too slow for a last try
    report = runner.virtual(scenario_of(runner.folder, [400_000]), scheme="optimized", **keys).report
    assert report["requests"]["reasons"] == {"deadline": 100}
    assert 0 < len(asked) < 100  # only until the core is suspected


def test_virtual_run_leaves_no_agent_in_memory(runner):
    def nodes():
        gc.collect()
        return sum(type(each) is Node for each in gc.get_objects())

    before = nodes()
    runner.virtual(
        scheme="mpc", faults=[fault(0.2, "kill", "pool:0")], links__preset="lte", testbed__rate=500
    )
    assert nodes() <= before


def test_tight_deadline_fails_only_the_requests_that_take_longer(runner):
    keys = {"links__preset": "lte", "testbed__rate": 2, "workload__requests": 200}
    scenario = scenario_of(runner.folder, [20_000])
    in_time = (latencies(runner.virtual(scenario, **keys)) < 0.075).sum()
    delivered = runner.virtual(scenario, testbed__deadline=0.075, **keys).report["requests"]["delivered"]
    assert 50 < in_time < 150
    assert delivered == pytest.approx(in_time, abs=20)


def six_seconds(runner, link, *faults, **keys):
    """The latency of a lone transfer that takes 6 s on this link, with a deadline of 10 s."""
    scenario = scenario_of(runner.folder, [6 * BANDWIDTH])
    keys = LINKS[link] | {"workload__requests": 1, "faults": list(faults), "testbed__trace": True} | keys
    run = runner.virtual(scenario, **keys)
    parts = {key[:-3]: round(float(ms) / 1000, 1) for key, ms in run.table("parts.csv")[0].items()}
    return latencies(run)[0], {part: seconds for part, seconds in parts.items() if seconds}


@pytest.mark.parametrize(
    ("stop", "part"),
    [(fault(1, "partition", "cellular", 0.8), "retry"), (fault(1, "pause", "bs:0", 0.8), "timeout")],
)
def test_transfer_stands_still_through_a_partition_or_a_pause(runner, stop, part):
    assert six_seconds(runner, "cell", stop) == (pytest.approx(6.8, abs=0.01), {"transmission": 6, part: 0.8})


def test_transfer_outlasts_a_short_throttle_under_which_it_could_not_end(runner):
    latency, _ = six_seconds(runner, "cell", fault(5.5, "throttle", "cellular", 0.2, "1kB/s"))
    assert latency == pytest.approx(6.2, abs=0.01)


@pytest.mark.parametrize(
    ("link", "stop", "again"),
    [("cell", fault(1, "partition", "cellular", 1.5), 2.5), ("backhaul", fault(1, "kill", "bs:0", 0.3), 1.8)],
)
def test_transfer_that_was_given_up_does_not_compete_with_its_next_try(runner, link, stop, again):
    assert again + 6 <= six_seconds(runner, link, stop)[0] < again + 6.3


def test_content_that_only_a_cache_can_serve_in_time_gets_into_it(runner):
    keys = {"links__backhaul__bandwidth": BANDWIDTH, "links__cellular__bandwidth": BANDWIDTH, "scheme": "lru"}
    keys |= {
        "testbed__rate": 0.1,
        "testbed__arrivals": "even",
        "workload__requests": 3,
        "workload__history": 0,
    }
    run = runner.virtual(scenario_of(runner.folder, [6 * BANDWIDTH]), **keys)
    assert [row["outcome"] for row in run.table()] == ["overload", "delivered", "delivered"]


def test_closed_loop_waits_out_a_short_throttle(runner):
    keys = {
        "testbed__rate": "max",
        "testbed__arrivals": "even",
        "testbed__window": 4,
        "workload__requests": 100,
    }
    keys |= LINKS["cell"] | {"faults": [fault(1, "throttle", "cellular", 1, "1kB/s")]}
    assert runner.virtual(scenario_of(runner.folder, *EQUAL), **keys).report["requests"]["failed"] == 0


def test_stripes_count_as_placed_only_if_their_link_has_carried_them(runner):
    keys = {"online__copies": "one", "links__bs__bandwidth": "20kB/s", "workload__history": 0}
    report = runner.virtual(scheme="lru", testbed__rate=40, testbed__deadline=2, **keys).report
    carried = sum(link["bytes"] for link in report["links"] if link["name"].count("bs:") == 2)
    used = report["placement_bytes"]["bs"] + report["tiers"]["peer"]["bytes"]
    assert 0.85 * carried < used <= carried


def test_every_latency_on_lossy_links_is_the_same_at_any_scale(runner):
    keys = {"links__preset": "lte", "testbed__rate": 30, "workload__requests": 300}
    scenario = scenario_of(runner.folder, [50_000, 500_000, 3_000_000], MIXED[1])
    small, whole = (runner.virtual(scenario, testbed__payload_scale=scale, **keys) for scale in (0.001, 1))
    assert small.table() == whole.table()
