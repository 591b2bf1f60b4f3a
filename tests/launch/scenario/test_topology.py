"""The `[topology]` table: the built-in graphs, pairs and faults on them, and a graph's file as an input."""

import re
import shutil

import networkx
import pytest

from launch.scenario.load import change_scenario, load_scenario
from launch.scenario.scenario import Scenario
from launch.scenario.writing import scenario_text
from launch.sweep.cluster import _pieces, _unpack
from launch.sweep.inputs import Fingerprints, inputs_of
from launch.sweep.pool import PointTask
from protocol.errors import InputError
from protocol.links import Shape
from protocol.notes import WarningNote


def scenario(graph, stations=5, **keys):
    changes = {"topology.graph": graph, "network.base_stations": stations}
    return change_scenario(Scenario(), changes | {key.replace("__", "."): keys[key] for key in keys})


def edges(scenario):
    ends = ((sorted(end.removeprefix("node:") for end in edge.ends), edge) for edge in scenario.graph().edges)
    return {" ".join(names): edge.shape for names, edge in ends}


@pytest.mark.parametrize(
    ("graph", "stations", "core", "expected"),
    [
        ("star", 3, "hub", "0 hub,1 hub,2 hub"),
        ("Tree", 3, "hub", "0 switch0,1 switch0,2 switch1,hub switch0,hub switch1"),
        ("ring", 4, "0", "0 1,1 2,2 3,0 3"),
        ("ring", 2, "0", "0 1"),
        ("ring", 1, "0", ""),
    ],
)
def test_the_built_in_graphs(graph, stations, core, expected):
    built = scenario(graph, stations, topology__fanout=2, links__preset="lte")
    assert edges(built) == {ends: Shape(0.001, bandwidth=125e6) for ends in expected.split(",") if ends}
    assert built.graph().core == f"node:{core}"
    assert built.graph().stations == tuple(f"node:{station}" for station in range(stations))
    assert not list(built.notes_on_links())


def test_a_graph_is_built_once_and_follows_the_keys_of_a_copy():
    star = scenario("star")
    assert Scenario().graph() is None
    assert star.graph() is star.graph()
    fewer = star.model_copy(update={"network": star.network.model_copy(update={"base_stations": 2})})
    assert (len(fewer.graph().edges), len(star.graph().edges)) == (2, 5)


def test_a_pair_of_nodes_changes_its_edge_and_other_pairs_stay_rules():
    pairs = [{"between": ["node:hub", "node:1"], "loss": 0.5}, {"between": ["bs:0", "pool:0"], "delay": 1}]
    star = scenario("star", 2, links__bs={"delay": "2ms"}, links__pairs=pairs)
    assert edges(star) == {"0 hub": Shape(0.002), "1 hub": Shape(0.002, loss=0.5)}
    assert [rule.scope for rule in star.link_model().rules] == [("bs",), ("bs:0", "pool:0")]


@pytest.mark.parametrize(("graph", "ends"), [("mesh", ["core", "bs:0"]), ("star", ["node:hub", "node:0"])])
def test_a_repeated_pair_gets_a_warning(graph, ends):
    pairs = [{"between": ends, "bandwidth": "100Mbps"}, {"between": ends[::-1], "bandwidth": "1Mbps"}]
    assert not list(scenario(graph, links__pairs=pairs[:1]).notes_on_links())
    [note] = scenario(graph, links__pairs=pairs).notes_on_links()
    assert isinstance(note, WarningNote)
    assert note.startswith("links.pairs.1 replaces links.pairs.0") and "both directions" in note


@pytest.mark.parametrize(("sender", "kind"), [("bs:0", "cellular"), ("pool:1", "d2d")])
def test_a_pair_that_is_faster_than_its_radio_gets_a_warning(sender, kind):
    def notes(bandwidth):
        pairs = [{"between": [sender, "pool:0"], "bandwidth": bandwidth}]
        return "".join(scenario("mesh", links__preset="lte", links__pairs=pairs).notes_on_links())

    assert f"above links.{kind}.bandwidth" in notes("151Mbps")
    assert not notes("100Mbps")


def cut(*names, kind="partition"):
    return {"faults": [{"kind": kind} | ({"between": names} if names[1:] else {"target": names[0]})]}


@pytest.mark.parametrize(
    ("graph", "keys", "cause"),
    [
        ("mesh", cut("node:hub"), "faults.0: there is no node:hub, as a mesh has no nodes"),
        ("star", cut("node:Hub"), "no node 'Hub'; did you mean 'hub'?"),
        (
            "star",
            cut("node:0", "node:1"),
            "no edge between node:0 and node:1; the neighbors of the first are 'hub'",
        ),
        ("star", cut("node:hub", "node:hub"), "no edge between"),
        ("star", cut("node:hub", kind="kill"), "a node has no process to kill"),
        ("star", cut("core", "node:hub"), "the core's link is `backhaul`"),
        (
            "star",
            {"links__pairs": [{"between": ["core", "bs:0"]}]},
            "links.pairs.0: on a graph, core and bs:0",
        ),
        ("star", {"links__pairs": [{"between": ["bs:1", "bs:0"]}]}, "have no link of their own"),
        ("ring", {"topology__stations": [0, 1]}, "topology.stations: it lists 2 nodes for 5 base stations"),
        ("ring", {"topology__core": "hub"}, "topology.core: the graph has no node 'hub'"),
        ("rings", {}, 'rings; give "mesh", "star", "tree", "ring" or a file'),
    ],
)
def test_a_wrong_name_gets_its_cause(graph, keys, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        scenario(graph, **keys)


@pytest.mark.parametrize("seed", range(10))
def test_the_core_is_at_the_most_central_node_and_stations_take_dead_ends_first(tmp_path, seed):
    graph = networkx.barabasi_albert_graph(25, 1, seed)
    graph.add_edges_from(networkx.gnm_random_graph(25, 4, seed).edges)
    networkx.write_graphml(graph, tmp_path / "g.graphml")
    built = scenario(tmp_path / "g.graphml", 25).graph()
    core, *stations = (int(name.removeprefix("node:")) for name in (built.core, *built.stations))
    assert core in networkx.barycenter(graph)
    assert sorted(stations) == list(range(25)) and stations[-1] == core
    dead_ends = {node for node in graph if graph.degree[node] == 1}
    assert set(stations[: len(dead_ends)]) == dead_ends
    for count, node in enumerate(stations[: len(dead_ends)]):
        gap = networkx.multi_source_dijkstra_path_length(graph, {core, *stations[:count]})
        assert gap[node] == max(gap[end] for end in dead_ends)


@pytest.fixture
def in_a_folder(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/net.csv").write_text("a,b\nnorth,mid\nmid,south\n")
    (tmp_path / "own/s.toml").write_text('[network]\nbase_stations = 2\n[topology]\ngraph = "net.csv"\n')
    return load_scenario(tmp_path / "own/s.toml")


def test_a_path_is_relative_to_its_scenario_and_is_written_in_full(tmp_path, in_a_folder):
    assert in_a_folder.input_files() == [tmp_path / "own/net.csv"]
    (tmp_path / "again.toml").write_text(scenario_text(in_a_folder))
    assert load_scenario(tmp_path / "again.toml").graph() == in_a_folder.graph()
    assert in_a_folder.graph().stations == ("node:north", "node:south")


def test_a_sweep_knows_a_graph_by_its_bytes(tmp_path, in_a_folder):
    shutil.copytree(tmp_path / "own", tmp_path / "moved")
    assert Fingerprints().of(load_scenario(tmp_path / "moved/s.toml")) == Fingerprints().of(in_a_folder)
    (tmp_path / "moved/net.csv").write_text("a,b\nnorth,south\n")
    assert Fingerprints().of(load_scenario(tmp_path / "moved/s.toml")) != Fingerprints().of(in_a_folder)


def test_a_graph_travels_to_the_worker_of_a_cluster(tmp_path, in_a_folder):
    task = PointTask.of("run", in_a_folder)
    pieces = [piece for source in inputs_of(task.scenario) for piece in _pieces(source)]
    shutil.rmtree(tmp_path / "own")
    assert _unpack(task, pieces, tmp_path / "worker").load().graph() == in_a_folder.graph()
