"""Reads a graph from a GraphML, GML or CSV file."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from core.units import parse_rate, parse_time
from launch.scenario.encoding import parse_file, text_of
from launch.scenario.graphs import GivenGraph, Link, Node, some

MAX_GRAPH_BYTES = 16 * 2**20
MAX_NODES = 5_000
MAX_EDGES = 50_000
MAX_NAME_LENGTH = 200

_DIRECTED = "its directed edges carry both directions here, and of two opposite ones only the first counts."

Fields = Mapping[str, Any]


class _Row(NamedTuple):
    """An edge as the file has it."""

    source: str
    target: str
    fields: Fields
    directed: bool = False
    where: str = ""


Content = tuple[list[tuple[str, Fields]], list[_Row]]
"""The id and the fields of each node, and the edges."""


def read_graph(path: Path) -> GivenGraph:
    """Raises `ValueError` with the cause."""
    if not os.path.isfile(path):  # noqa: PTH113
        raise ValueError(f'there is no file {path}; give "mesh", "star", "tree", "ring" or a file')
    return parse_file(path, path.name, MAX_GRAPH_BYTES, _parse)


@lru_cache(maxsize=4)  # every point of a sweep reads the same bytes
def _parse(data: bytes) -> GivenGraph:
    if data.startswith((b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")):
        raise ValueError("this file is packed, or is a spreadsheet; give it as GraphML, GML or CSV")
    text = unicodedata.normalize("NFC", text_of(data))
    if not text.strip():
        raise ValueError("the file is empty")
    if text.lstrip().startswith("<"):
        return _graph(*_graphml(text.lstrip()))
    return _graph(*(_gml(text) if _GML_START.search(text) else _csv(text)))


def _graphml(text: str) -> Content:
    """networkx would invent the node that a damaged edge names, and drop parallel edges with one key."""
    if "<!ENTITY" in text:
        raise ValueError("it declares XML entities, which are not expanded; write their text in place")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise ValueError(f"not valid XML: {error}") from None
    graphs = root.findall(".//{*}graph")
    if len(graphs) != 1 or graphs[0].find("{*}hyperedge") is not None:
        raise ValueError(f"GraphML must have one <graph>, without hyperedges; this has {len(graphs)}")
    keys = root.findall("{*}key")
    names = {key.get("id"): str(key.get("attr.name", key.get("id"))) for key in keys}
    defaults = [key for key in keys if key.find("{*}default") is not None]

    def fields(element: ElementTree.Element, kind: str) -> Fields:
        own: dict[str, str | None] = {
            names.get(data.get("key"), data.get("key", "")): data.text for data in element.findall("{*}data")
        }
        usual = [key for key in defaults if key.get("for", "all") in (kind, "all")]
        drawn: dict[str, str | None] = {"label": element.findtext(".//{*}NodeLabel")}  # by the editor yEd
        return drawn | {names[key.get("id")]: key.findtext("{*}default") for key in usual} | own

    directed = "true" if graphs[0].get("edgedefault") == "directed" else "false"
    nodes = [(node.get("id", ""), fields(node, "node")) for node in graphs[0].findall("{*}node")]
    rows = []
    for edge in graphs[0].findall("{*}edge"):
        one_way = edge.get("directed", directed) == "true"
        rows.append(_Row(edge.get("source", ""), edge.get("target", ""), fields(edge, "edge"), one_way))
    return nodes, rows


_GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_TEXT_OR_POWER = re.compile(r'"[^"]*"|(?<=\s)([-+]?\d+)(?=[eE][-+]?\d)')


def _gml(text: str) -> Content:
    import networkx

    # The Topology Zoo has parallel edges in files that do not declare them.
    declared = _GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
    # networkx would read 1e+09, as igraph writes it, as 1 and a further key.
    declared = _TEXT_OR_POWER.sub(lambda found: found[0] + ".0" * bool(found[1]), declared)
    try:
        graph = networkx.parse_gml(declared, label=None)
    except (networkx.NetworkXError, AttributeError, IndexError, TypeError) as error:
        raise ValueError(f"not valid GML: {error}") from None
    return [(str(node), fields) for node, fields in graph.nodes(data=True)], [
        _Row(str(source), str(target), fields, graph.is_directed())
        for source, target, fields in graph.edges(data=True)
    ]


def _csv(text: str) -> Content:
    rows = [_Row(cells["a"], cells["b"], cells, where=f"line {line}: ") for line, cells in _csv_rows(text)]
    return [(name, {}) for name in dict.fromkeys(end for row in rows for end in row[:2])], rows


def _csv_rows(text: str) -> Iterator[tuple[int, dict[str, str]]]:
    """The rows below the header, which is the first line that has the columns `a` and `b`."""
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = ([" ".join(cell.split()) for cell in row] for row in reader)
            header = next((row for row in rows if {"a", "b"} <= {cell.lower() for cell in row}), None)
            if header is None:
                continue
            columns = [cell.lower() for cell in header]
            for row in rows:
                if not any(row) or row == header or (row[0].startswith("#") and not any(row[1:])):
                    continue
                if any(row[len(columns) :]):
                    raise ValueError(f"line {reader.line_num} has more cells than the header")
                yield reader.line_num, dict.fromkeys(columns, "") | dict(zip(columns, row, strict=False))
            return
        except csv.Error as error:
            raise ValueError(f"line {reader.line_num}: {error}") from None
    raise ValueError("this is not GraphML or GML, nor CSV with the header a,b (then perhaps bandwidth,delay)")


def _graph(given: list[tuple[str, Fields]], rows: list[_Row]) -> GivenGraph:
    if not given:
        raise ValueError("the graph has no nodes")
    if len(given) > MAX_NODES or len(rows) > MAX_EDGES:
        raise ValueError(
            f"a graph may have {MAX_NODES:,} nodes and {MAX_EDGES:,} edges; "
            f"this has {len(given):,} and {len(rows):,}"
        )
    position = {name: index for index, (name, _) in enumerate(given)}
    links = [_link(row, position) for row in rows]
    if len(position) < len(given):
        twice = next(name for index, (name, _) in enumerate(given) if position[name] != index)
        raise ValueError(f"two nodes have the id {twice!r}")
    kept, one_way = [], set()
    for link, row in zip(links, rows, strict=True):
        if link.ends[0] != link.ends[1] and not (row.directed and link.ends[::-1] in one_way):
            kept.append(link)
            if row.directed:
                one_way.add(link.ends)
    notes = [_DIRECTED] * bool(one_way)
    for key, unit in (("bandwidth", "bytes a second"), ("delay", "seconds")):
        if any(_field(row.fields, _lacks_a_unit, key) for row in rows):
            notes.append(f"a {key} without a unit was read as {unit}, as in a scenario.")
    graph = GivenGraph(tuple(_node(*node) for node in given), tuple(kept), tuple(notes))
    if len(set(graph.names)) < len(given):
        raise ValueError("a label has the form LABEL#ID, and so is the name of another node")
    if apart := graph.unreachable():
        raise ValueError(f"the graph is in pieces: no path leads from the largest piece to {some(apart)}")
    return graph


def _field(fields: Fields, read: Callable[[Any], Any], *names: str) -> Any:
    """The first of these fields that has a value, whatever its letter case; or None."""
    filled = {key.lower(): value for key, value in fields.items() if value is not None and str(value).strip()}
    if read is not _name:  # igraph and pandas write NaN for a missing number
        filled = {key: value for key, value in filled.items() if str(value).lower() != "nan"}
    for name in names:
        if name.lower() in filled:
            try:
                return read(filled[name.lower()])
            except (ValueError, TypeError, OverflowError) as error:
                raise ValueError(f"{name}: {error}") from None
    return None


def _lacks_a_unit(value: object) -> bool:
    return str(value).strip()[-1].isdigit() and float(str(value)) > 0


def _name(value: object) -> str:
    """On one line, and with nothing that a terminal would take for a command."""
    name = " ".join("".join(sign if sign.isprintable() else " " for sign in str(value)).split())
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"a name may have at most {MAX_NAME_LENGTH} characters")
    return name


def _node(name: str, fields: Fields) -> Node:
    try:
        if not (shown := _name(name)):
            raise ValueError("it has no id")
        north, east = _field(fields, float, "Latitude", "lat"), _field(fields, float, "Longitude", "lon")
        place = None if north is None or east is None else (north, east)
        if place and not (abs(north) <= 90 and abs(east) <= 360):
            raise ValueError(f"latitude {north:g} and longitude {east:g} are no place on the Earth")
        return Node(shown, _field(fields, _name, "label") or "", place)
    except ValueError as error:
        raise ValueError(f"the node {name[:40]!r}: {error}") from None


def _link(row: _Row, position: Mapping[str, int]) -> Link:
    try:
        for end in row[:2]:
            if not end or end not in position:
                raise ValueError(f"the file has no node {end[:40]!r}" if end else "an end is missing")
        bandwidth = _field(row.fields, parse_rate, "bandwidth")
        if bandwidth is None and (bits := _field(row.fields, float, "LinkSpeedRaw")) is not None:
            bandwidth = bits / 8
        if bandwidth is not None and not bandwidth > 0:
            raise ValueError("its bandwidth must be above 0")
        ends = position[row.source], position[row.target]
        return Link(ends, bandwidth, _field(row.fields, parse_time, "delay"))
    except ValueError as error:
        raise ValueError(
            f"{row.where}the edge from {row.source[:40]!r} to {row.target[:40]!r}: {error}"
        ) from None
