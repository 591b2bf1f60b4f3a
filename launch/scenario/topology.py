"""The `[topology]` table of a scenario, and the network that it gives together with `[links]`."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from msgspec.structs import replace
from pydantic import BeforeValidator, Field

from core.config import Count, Section, Time
from core.units import format_rate
from launch.scenario.graphs import GivenGraph, built_in, some
from launch.scenario.links import NODE, LinkSettings, LinksSettings
from protocol.links import Edge, Graph, Shape
from protocol.notes import WarningNote

BUILT_IN_GRAPHS = ("mesh", "star", "tree", "ring")


def built_in_name(value: object) -> str | None:
    """The built-in graph that a value of `topology.graph` names. Any other value is a path."""
    name = value.strip().lower() if isinstance(value, str) else None
    return name if name in BUILT_IN_GRAPHS else None


def _graph_name(value: object) -> object:
    return built_in_name(value) or (str(value) if isinstance(value, Path) else value)


NodeName = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class TopologySettings(Section):
    """The `[topology]` table."""

    graph: Annotated[str, BeforeValidator(_graph_name)] = "mesh"
    """With `"mesh"`, every two agents have their own link. The others are `"star"`, `"tree"`, `"ring"`, or a
    GraphML, GML or CSV file."""
    fanout: Annotated[Count, Field(ge=1)] = 4
    """The number of BSs under each switch of a tree."""
    core: NodeName | None = None
    """The node to which the core is attached. Default: `hub`; in a ring, `0`; in a file, the most central."""
    stations: list[NodeName] | None = None
    """A list with each BS's node. Default: `0`, `1` and so on; in a file, outer nodes."""
    reroute_after: Time = 0.2
    """How long routes take to change after an edge or node fails or heals."""

    @property
    def file(self) -> Path | None:
        return None if self.graph in BUILT_IN_GRAPHS else Path(self.graph)


@dataclass(frozen=True)
class Topology:
    """The graph that agents route on, the graph as it was given, and notes on what was assumed."""

    graph: Graph
    given: GivenGraph
    notes: tuple[str, ...]


def resolve_nodes(given: GivenGraph, names: tuple[str, ...]) -> tuple[str, ...]:
    """A node, or the two ends of an edge, by the names that they have in a run."""
    nodes = [given.find(name.removeprefix(NODE)) for name in names]
    if len(nodes) == 2:
        neighbors = {sum(link.ends) - nodes[0] for link in given.links if nodes[0] in link.ends}
        if nodes[1] not in neighbors:
            raise ValueError(
                f"there is no edge between {names[0]} and {names[1]}; the neighbors of the first are "
                + (some(sorted(given.names[node] for node in neighbors)) or "none")
            )
    return tuple(NODE + given.names[node] for node in nodes)


@contextmanager
def errors_of_key(key: str) -> Iterator[None]:
    """Names the key to which an error belongs."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def build_topology(settings: TopologySettings, links: LinksSettings, stations: int) -> Topology:
    """For any graph but the mesh. Raises `ValueError` with the key and the cause."""
    if settings.file:
        from launch.scenario.graph_files import read_graph

        with errors_of_key("topology.graph"):
            given = read_graph(settings.file)
    else:
        given = built_in(settings.graph, stations, settings.fanout)
    core, places = _place_agents(settings, given, stations)
    plain = _shapes(given, links.bs)
    shapes = dict(plain)
    for index, pair in enumerate(links.pairs):
        if pair.names_nodes:
            with errors_of_key(f"links.pairs.{index}"):
                one, other = sorted(resolve_nodes(given, pair.between))
            shapes[one, other] = pair.applied_to(plain[one, other])
    graph = Graph(
        edges=tuple(Edge(ends, shape) for ends, shape in shapes.items()),
        core=NODE + given.names[core],
        stations=tuple(NODE + given.names[node] for node in places),
        reroute_after=settings.reroute_after,
    )
    notes = _notes(settings.file.name, given, links.bs, len(shapes)) if settings.file else ()
    return Topology(graph, given, tuple(notes))


def _place_agents(settings: TopologySettings, given: GivenGraph, stations: int) -> tuple[int, list[int]]:
    with errors_of_key("topology.core"):
        if settings.core is not None:
            core = given.find(settings.core.removeprefix(NODE))
        else:
            core = given.centre if settings.file else given.find("0" if settings.graph == "ring" else "hub")
    if settings.stations is not None:
        with errors_of_key("topology.stations"):
            if len(settings.stations) != stations:
                raise ValueError(f"it lists {len(settings.stations)} nodes for {stations} base stations")
            return core, [given.find(name.removeprefix(NODE)) for name in settings.stations]
    if stations > len(given.nodes):
        raise ValueError(
            f"topology.graph: its {len(given.nodes)} nodes are too few for {stations} base stations; lower "
            "network.base_stations, or let some share a node with topology.stations"
        )
    return core, given.outer_nodes(stations, core) if settings.file else list(range(stations))


def _shapes(given: GivenGraph, usual: LinkSettings) -> dict[tuple[str, str], Shape]:
    """Parallel edges become one, with the sum of their bandwidths and the least of their delays."""
    bandwidths: dict[tuple[str, str], float] = defaultdict(float)
    delays: dict[tuple[str, str], list[float]] = defaultdict(list)
    for link in given.links:
        one, other = sorted(NODE + given.names[end] for end in link.ends)
        bandwidths[one, other] += link.bandwidth or usual.bandwidth
        choices = link.delay, given.fibre_delay(link), usual.delay
        delays[one, other].append(next(delay for delay in choices if delay is not None))
    return {
        ends: replace(usual.shape(), bandwidth=bandwidth, delay=min(delays[ends]))
        for ends, bandwidth in bandwidths.items()
    }


def _notes(name: str, given: GivenGraph, usual: LinkSettings, edges: int) -> Iterator[str]:
    """What was assumed where the file with this name is silent."""

    def lacks(what: str, count: int) -> str:
        return f"{name} gives {what} for {count:,} of its {len(given.links):,} edges"

    yield from (WarningNote(f"{name}: {note}") for note in given.notes)
    if no_speed := sum(link.bandwidth is None for link in given.links):
        rate = "unlimited" if usual.bandwidth == math.inf else format_rate(usual.bandwidth)
        yield WarningNote(f"{lacks('no speed', no_speed)}, so links.bs.bandwidth ({rate}) was assumed.")
    placed = [given.fibre_delay(link) is not None for link in given.links if link.delay is None]
    if by_distance := sum(placed):
        yield WarningNote(
            f"{lacks('no delay', by_distance)}, so 5 µs for each km of the great circle was assumed."
        )
    if unknown := len(placed) - by_distance:
        yield WarningNote(
            f"{lacks('neither a delay nor the places of both ends', unknown)}, so links.bs.delay "
            f"({usual.delay * 1000:g} ms) was assumed."
        )
    if merged := len(given.links) - edges:
        yield WarningNote(  # a file that lists each edge in both directions would get twice its bandwidths
            f"{name}: {merged:,} parallel edges were joined with others, and their bandwidths added."
        )
