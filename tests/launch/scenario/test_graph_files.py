"""Graphs from GraphML, GML and CSV files."""

import gzip
import math
import re
from random import Random

import networkx
import pytest

from launch.scenario import graph_files
from launch.scenario.faults import Fault
from protocol.errors import InputError
from protocol.notes import warnings_among
from tests.launch.scenario.test_topology import edges, scenario


@pytest.fixture
def read(tmp_path):
    def read(text, stations=1, **keys):
        (tmp_path / "net").write_bytes(text if isinstance(text, bytes) else text.encode())
        return scenario(tmp_path / "net", stations, links__bs={"delay": "7ms", "bandwidth": "8Mbps"}, **keys)

    return read


def figures(scenario):
    return {ends: (round(1000 * s.delay, 2), s.bandwidth * 8 / 1e6) for ends, s in edges(scenario).items()}


def graphml(body, head=""):
    return f'{head}<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph>{body}</graph></graphml>'


@pytest.mark.parametrize("write", [networkx.write_graphml, networkx.write_gml])
def test_an_edge_has_the_files_values_or_else_those_of_its_places_or_else_those_of_its_class(
    tmp_path, read, write
):
    graph = networkx.MultiGraph()
    graph.add_node("Pole", Latitude=90.0, Longitude=0.0)
    graph.add_node("Quito", Latitude=0.0, Longitude=-78.5)
    graph.add_edge("Pole", "Quito", LinkSpeedRaw=1e9)  # a quarter of a meridian is about 10,007 km
    graph.add_edge("Quito", "X", bandwidth="10Mbps", delay="3ms", LinkSpeedRaw=1e9)
    graph.add_edge("Quito", "X", delay="4ms")
    graph.add_edges_from([("X", "Y"), ("Y", "Y")])
    write(graph, tmp_path / "written")
    found = read((tmp_path / "written").read_bytes())
    assert figures(found) == {"Pole Quito": (50.04, 1000), "Quito X": (3, 18), "X Y": (7, 8)}
    assert list(warnings_among(found.notes_on_links())) == [
        "net gives no speed for 2 of its 4 edges, so links.bs.bandwidth (8 Mbps) was assumed.",
        "net gives no delay for 1 of its 4 edges, so 5 µs for each km of the great circle was assumed.",
        "net gives neither a delay nor the places of both ends for 1 of its 4 edges, so links.bs.delay "
        "(7 ms) was assumed.",
        "net: 1 parallel edges were joined with others, and their bandwidths added.",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "a,b,bandwidth,delay\nZürich,Bern,1Gbps,0\n",
        "My net\r\n\r\nDelay; B; A; Bandwidth\r\n0ms; Bern; Zürich; 1 Gbps\r\n;;;\r\n".encode("cp1252"),
        "a\tb\tbandwidth\tdelay\nZürich\tBern\t125MB/s\t0s".encode("utf-16"),
        'graph [ node [ id 1 label "Z&#252;rich" Latitude NAN ] node [ id 2 label "Bern" ]\n'
        "edge [ source 1 target 2 LinkSpeedRaw 4e+08 delay 0 ] edge [ source 2 target 1 LinkSpeedRaw 6e8 ] ]",
        '<graphml><key id="s" for="edge" attr.name="bandwidth"><default>1Gbps</default></key>'
        '<graph edgedefault="directed"><node id="Zürich"/><node id="Bern"/>'
        '<edge source="Bern" target="Zürich"><data key="delay">0</data></edge>'
        '<edge source="Zürich" target="Bern"/></graph></graphml>',
    ],
)
def test_the_same_edge_as_different_programs_write_it(read, text):
    assert figures(read(text)) == {"Bern Zürich": (0, 1000)}


def test_a_number_without_a_unit_is_read_as_in_a_scenario_with_a_note(read):
    found = read("a,b,bandwidth,delay\nx,y,1000000,5\n")
    assert figures(found) == {"x y": (5000, 8)}
    assert [re.search("read as (.*),", note)[1] for note in found.notes_on_links()] == [
        "bytes a second",
        "seconds",
    ]


TWINS = """graph [
node [ id 7 label "Spring field" ] node [ id 8 label "Spring field" ] node [ id 9 label "Winston-Salem" ]
node [ id 10 label "9" ]
edge [ source 7 target 9 ] edge [ source 8 target 9 ] edge [ source 9 target 10 ] ]"""


def test_a_node_goes_by_its_label_or_else_by_its_id(read):
    found = read(TWINS, 3, topology__core=8, topology__stations=["Winston-Salem", 9, "node:Spring field#7"])
    assert found.graph().core == "node:Spring field#8"
    assert found.graph().stations == ("node:Winston-Salem", "node:9", "node:Spring field#7")
    fault = found.resolve_fault(Fault(kind="partition", between=("node:7", "node:Winston-Salem")))
    assert fault.scope == ("node:Spring field#7", "node:Winston-Salem")
    with pytest.raises(InputError, match=r"ambiguous.*'Spring field#7', 'Spring field#8'"):
        read(TWINS, topology__core="Spring field")
    with pytest.raises(InputError, match="4 nodes are too few for 5 base stations"):
        read(TWINS, 5)


def test_a_label_stays_text(read):
    assert edges(read('a,b\n"=1+1 [bold]$x$",\x1b[2J\n')).keys() == {"=1+1 [bold]$x$ [2J"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\nx,y\ny,z\nv,w\n", "in pieces: no path leads from the largest piece to 'v', 'w'"),
        ("a,b,delay\nx,y,1ms\ny,z,soon\n", "line 3: the edge from 'y' to 'z': delay: 'soon' is not a time"),
        ("a,b,bandwidth\nx,y,0\n", "its bandwidth must be above 0"),
        ("a,b,delay\nx,y,1,5ms\n", "line 2 has more cells than the header"),
        ("a,b\nx\n", "line 2: the edge from 'x' to '': an end is missing"),
        ("from,to\nx,y\n", "nor CSV with the header a,b"),
        ("a,b\n", "no nodes"),
        (" \n", "the file is empty"),
        (gzip.compress(b"a,b\nx,y\n", mtime=0), "this file is packed"),
        (TWINS[:-20], "not valid GML"),
        ("graph [ node [ id 1 Latitude 500 Longitude 3 ] ]", "the node '1': latitude 500"),
        (graphml('<node id="x"/>')[:-5], "not valid XML"),
        (graphml('<node id="x"/><edge source="x" target="y"/>'), "the file has no node 'y'"),
        (graphml('<node id="x"/><node id="x"/>'), "two nodes have the id 'x'"),
        (graphml('<node id="&e;"/>', '<!DOCTYPE g [<!ENTITY e "x">]>'), "entities, which are not expanded"),
        (graphml("", '<!DOCTYPE g [<!ENTITY e "x">]>').encode("utf-16"), "entities, which are not expanded"),
        ("<html/>", "must have one <graph>"),
        pytest.param("a,b\n" + "".join(f"0,{n}\n" for n in range(5001)), "may have 5,000 nodes", id="large"),
    ],
)
def test_a_bad_file_gets_its_cause(read, text, cause):
    with pytest.raises(InputError, match=f"^topology.graph: net: .*{re.escape(cause)}"):
        read(text)


def test_a_file_above_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(graph_files, "MAX_GRAPH_BYTES", 20)
    with pytest.raises(InputError, match="may have at most"):
        read("a,b\n" + "x,y\n" * 10)


@pytest.mark.parametrize(
    "text",
    [
        TWINS,
        "a,b,delay\nx,y,1ms\ny,z,2\n",
        graphml('<node id="x"/><node id="y"/><edge source="x" target="y"/>'),
    ],
)
def test_a_damaged_file_gives_a_sound_graph_or_a_message(read, text):
    random, refused = Random(1), 0
    for _ in range(60):
        place = random.randrange(len(text))
        damaged = text[:place] + random.choice(["", *'[]"<>,\n\0 9e-']) + text[place + random.randrange(4) :]
        try:
            assert all(0 <= shape.delay < math.inf for shape in edges(read(damaged)).values())
        except InputError:
            refused += 1
    assert refused > 10
