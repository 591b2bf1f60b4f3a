"""Whole runs on graphs: shared edges against theory, and cuts."""

from random import Random

import networkx as nx
import numpy as np
import pytest

from tests.runs import fault
from tests.virtual.traffic import columns, goodput, max_min_ends, scenario_of

HOP = 0.0004
MIXED = ([50_000, 500_000, 5_000_000], [65, 27, 8])


def links_of(run):
    return {link["name"]: link for link in run.report["links"]}


def random_graph(folder, seed):
    """Six BSs on a graph of eight nodes, with the core on node 7. Return the keys, and the graph."""
    random, graph = Random(seed), nx.connected_watts_strogatz_graph(8, 3 + seed % 2, 0.5, seed=seed)
    rows = ["a,b,bandwidth,delay"]
    for one, other, edge in graph.edges(data=True):
        edge.update(bandwidth=random.randint(1_000_000, 4_000_000), delay=random.randint(1000, 9000) / 1e6)
        rows.append(f"{one},{other},{edge['bandwidth']}B/s,{edge['delay']}s")
    (folder / "graph.csv").write_text("\n".join(rows))
    topology = {"graph": str(folder / "graph.csv"), "core": "7", "stations": list("012345")}
    return {"topology": topology, "links__backhaul__bandwidth": 6e6, "testbed__deadline": 1000}, graph


def expected_latencies(run, graph):
    """A request goes up to the core, its transfer shares the way down, and its last byte travels that way."""
    capacities, flows, delays = {"backhaul": 6e6}, [], []
    for one, other, bandwidth in graph.edges(data="bandwidth"):
        capacities[one, other] = capacities[other, one] = bandwidth
    due, size, _ = columns(run)
    for row, start, nominal in zip(run.table(), due, size, strict=True):
        delay, path = nx.single_source_dijkstra(graph, 7, int(row["bs"]), weight="delay")
        flows.append((start + delay + 2 * HOP, nominal, ["backhaul", *nx.utils.pairwise(path)]))
        delays.append(delay + 2 * HOP)
    return max_min_ends(capacities, flows) + delays - due


@pytest.mark.parametrize("seed", range(1, 5))
def test_every_latency_on_a_random_graph_is_that_of_max_min_sharing(runner, seed):
    keys, graph = random_graph(runner.folder, seed)
    keys |= {"seed": seed, "testbed__rate": 8, "workload__requests": 150, "testbed__admission": False}
    run = runner.virtual(scenario_of(runner.folder, *MIXED, users=12, stations=6), **keys)
    assert columns(run)[2] == pytest.approx(expected_latencies(run, graph), abs=1e-4)


@pytest.mark.parametrize("load", [1.1, 3])
def test_full_edge_keeps_its_goodput_and_is_named(runner, load):
    """All four BSs stand behind one edge of 5 MB/s."""
    keys = {"topology__graph": "tree", "links__bs__bandwidth": 5e7, "testbed__trace": True}
    keys["links__pairs"] = [{"between": ["node:hub", "node:switch0"], "bandwidth": 5e6}]
    keys |= {"testbed__rate": load * 5e6 / 567_500, "workload__requests": 1200}
    run = runner.virtual(scenario_of(runner.folder, *MIXED, stations=4), **keys)
    assert goodput(run) >= 0.85 * 5e6
    links = links_of(run)
    assert links["node:hub→node:switch0"]["busy"] > 0.85
    assert sum(links[f"node:switch0→node:{n}"]["busy"] for n in range(4)) == pytest.approx(
        links["node:hub→node:switch0"]["busy"] / 10
    )
    assert links["node:switch0→node:hub"]["busy"] < 0.001


def lone_transfer(runner, *faults, **keys):
    """The latency of 6 MB over a ring of four, from the core on node 0 to the BS on node 1."""
    scenario = scenario_of(runner.folder, [6e6], users=1, stations=4, cells=[1])
    keys |= {"topology__graph": "ring", "links__bs__bandwidth": 1e6, "workload__requests": 1}
    run = runner.virtual(scenario, faults=list(faults), testbed__arrivals="even", **keys)
    return columns(run)[2][0], run


@pytest.mark.parametrize("after", [0.2, 0.7])
def test_transfer_stands_still_until_the_routes_lead_around_a_cut(runner, after):
    cut = fault(1, "partition", ["node:0", "node:1"])
    latency, run = lone_transfer(runner, cut, topology__reroute_after=after)
    assert latency == pytest.approx(6 + after, abs=0.005)
    carried = {name: link["bytes"] for name, link in links_of(run).items()}
    assert [carried[f"node:{a}→node:{b}"] for a, b in ("01", "03", "32", "21")] == pytest.approx(
        [1e6, 5e6, 5e6, 5e6], rel=0.01
    )
    assert run.report["faults"][0]["recover_seconds"] == pytest.approx(after)


def test_routes_return_as_long_after_the_cut_has_healed(runner):
    _, run = lone_transfer(runner, fault(1, "partition", ["node:0", "node:1"], 2))
    assert links_of(run)["node:0→node:3"]["bytes"] == pytest.approx(2e6, rel=0.01)


@pytest.mark.parametrize(
    ("stop", "seconds"),
    [
        (fault(1, "pause", "core", 0.8), 6.8),
        (fault(1, "throttle", "node:1", 2, 5e5), 7),
        (fault(1, "throttle", ["core", "bs:1"], 2, 5e5), 7),
        (fault(1, "partition", "node:2"), 6),
        (fault(1, "kill", "bs:2"), 6),
    ],
)
def test_fault_slows_a_transfer_on_a_graph_only_if_it_is_on_its_way(runner, stop, seconds):
    assert lone_transfer(runner, stop)[0] == pytest.approx(seconds, abs=0.005)


def test_transfers_of_a_killed_agent_leave_the_edges(runner):
    _, run = lone_transfer(runner, fault(1, "kill", "core"))
    assert links_of(run)["node:0→node:1"]["bytes"] == pytest.approx(1e6, rel=0.01)


def test_stations_behind_a_failed_switch_are_planned_around_and_their_users_served(runner):
    keys = {"topology": {"graph": "tree", "fanout": 2}, "network__base_stations": 4, "links__preset": "lte"}
    keys |= {"testbed__rate": 30, "faults": [fault(2, "partition", "node:switch1")]}
    report = runner.virtual(**keys).report
    (entry,) = report["faults"]
    assert 1 < entry["detect_seconds"] < 1.5 and 4 < entry["recover_seconds"] < 7
    assert "planning again without bs:2, bs:3" in [event["text"] for event in report["events"]]
    assert report["requests"]["failed"] == 0


def test_link_that_no_request_crosses_changes_no_request(runner):
    """Every user is in cell 0, and the requests overlap."""
    scenario = scenario_of(runner.folder, [10_000] * 3, stations=2, cells=[0])
    keys = {"testbed__rate": 5000, "workload__requests": 200, "network__bs_cache": 0}
    pairs = [{"between": ["core", "bs:1"], "delay": "1ms"}]
    plain, other = runner.virtual(scenario, **keys), runner.virtual(scenario, links__pairs=pairs, **keys)
    assert plain.tiers() == other.tiers()
    assert np.allclose(columns(plain)[2], columns(other)[2], atol=2e-6)
    assert plain.report["coding"]["shared_fetches"] == 0
