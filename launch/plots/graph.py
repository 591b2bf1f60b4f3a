"""The picture of a run's graph, with its agents, its faults and the load of each edge."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from launch.plots.graph_layout import Places, Room, lay_out
from launch.plots.stored_run import RunReport, StoredRun
from launch.plots.style import BLUE, GRAY, GREEN, Gallery, legend_above, literal
from launch.results.topology import StoredTopology
from launch.scenario.links import NODE
from launch.telemetry.text import whole_percent
from protocol.names import CORE

_MOST_LABELS = 40  # of nodes, and of edges. A larger graph has labels only at its agents
_COLORS = ListedColormap(colormaps["YlOrRd"](np.linspace(0.3, 1, 100)))
_HALO: Any = {"path_effects": [withStroke(linewidth=3, foreground="white")], "zorder": 6}


class _Load(NamedTuple):
    """Of an edge, in its busier direction."""

    share: float
    sender: str
    receiver: str


def plot_graph(gallery: Gallery, run: StoredRun) -> Figure:
    """Draw `graph`. The core counts as a node, beside the one on which it hangs."""
    topology = run.report.topology
    assert topology
    places = lay_out(topology)
    room = Room(topology, places)
    places[CORE] = room.take(places[topology.core], np.array([0.1, 0.1]), gap=0.65, joined=True)
    busy = {link.name: link.busy for link in run.report.links or ()}
    loads = [
        max(_Load(busy.get(f"{one}→{other}", 0.0), one, other) for one, other in (ends, ends[::-1]))
        for ends in [(CORE, topology.core), *(edge.ends for edge in topology.edges)]
    ]
    # The edges of one path can be equally busy. The last here is the report's first, which the summary names.
    order = {name: -place for place, name in enumerate(busy)}
    loads.sort(key=lambda load: (load.share, order.get(f"{load.sender}→{load.receiver}", 0)))
    with gallery.picture("graph", 7, 1.4 + max(2.6, np.ptp(list(places.values()), axis=0)[1])) as figure:
        panel = figure.subplots()
        _draw_edges(panel, loads, places)
        _draw_nodes(panel, topology, places, room)
        _draw_faults(panel, run.report, places)
        panel.set_aspect("equal", adjustable="datalim")
        panel.margins(0.03)
        panel.set_axis_off()
        if any(load.share for load in loads):
            share, *ends = loads[-1]
            names = " → ".join(_short(end) for end in ends)
            title = f"The busiest link is {names}, at {whole_percent(share)}"
            label = "Mean load in the busier direction (%)"
            figure.colorbar(ScalarMappable(Normalize(0, 100), _COLORS), ax=panel, shrink=0.8, label=label)
        else:
            title = "No load was measured, which takes a run and links with a bandwidth"
        panel.set_title(f"Scheme {gallery.name(run.report.scheme)}. {title}", loc="left")
        legend_above(figure, [panel], columns=6)
    return figure


def _short(node: str) -> str:
    return literal(node.removeprefix(NODE)).strip()


def _draw_edges(panel: Axes, loads: list[_Load], places: Places) -> None:
    """`loads` are in rising order, so that the busiest lie on top."""
    used = [load for load in loads if load.share]
    if idle := [[places[load.sender], places[load.receiver]] for load in loads if not load.share]:
        panel.add_collection(
            LineCollection(idle, colors="#BBBBBB", linewidths=0.6, label="idle or unlimited")
        )
    shares = np.array([load.share for load in used])
    lines = [[places[load.sender], places[load.receiver]] for load in used]
    panel.add_collection(LineCollection(lines, colors=_COLORS(shares), linewidths=1.3 + 3.5 * shares))
    if len(loads) > _MOST_LABELS:  # the edges are short, so a figure would hide them
        for load in used[-1:]:
            middle = (places[load.sender] + places[load.receiver]) / 2
            panel.plot(*middle, "o", markersize=13, color="black", fillstyle="none", label="busiest link")
        return
    for share, sender, receiver in used:
        start, way = places[sender], places[receiver] - places[sender]
        arrow = {"arrowstyle": "-|>", "color": _COLORS(share), "mutation_scale": 11 + 10 * share}
        panel.annotate(
            "", tuple(start + 0.85 * way), tuple(start + 0.8 * way), arrowprops=arrow | {"shrinkB": 0}
        )
        text = whole_percent(share) if share >= 0.005 else "<1%"
        panel.annotate(
            text, tuple(start + 0.5 * way), ha="center", va="center", fontsize=7, weight="bold", **_HALO
        )


def _draw_nodes(panel: Axes, topology: StoredTopology, places: Places, room: Room) -> None:
    stations = defaultdict(list)
    for station, node in enumerate(topology.stations):
        stations[node].append(station)
    small = len(topology.nodes) <= _MOST_LABELS
    plain = [node.name for node in topology.nodes if node.name not in stations]
    for nodes, label, marker, color, size in (
        (plain, "node", "o", GRAY, 30 if small else 2),
        (list(stations), "node with a BS", "^", BLUE, 70 if len(stations) <= _MOST_LABELS else 12),
        ([CORE], "core", "s", GREEN, 70),
    ):
        if nodes:
            x, y = np.array([places[node] for node in nodes]).T
            panel.scatter(x, y, size, color, marker=marker, label=label, zorder=4, linewidths=0)
    named = [topology.core, *(plain if small else ()), *(stations if len(stations) <= _MOST_LABELS else ())]
    for node in dict.fromkeys(named):
        numbers = ", ".join(map(str, stations.get(node, ())))
        lines = [_short(node)] * (_short(node) != numbers) + [literal(f"bs:{numbers}")] * bool(numbers)
        half = np.array([0.03 * max(map(len, lines)), 0.06 * len(lines)])  # of the label's size
        middle = room.take(places[node], half, gap=0.08)
        panel.update_datalim([middle - half, middle + half])
        panel.annotate("\n".join(lines), tuple(middle), ha="center", va="center", fontsize=7, **_HALO)


def _draw_faults(panel: Axes, report: RunReport, places: Places) -> None:
    """A cross on each node that a fault named, and a third of the way along each such edge."""
    scopes = {fault.scope for fault in report.faults or () if fault.scope}
    hit = [
        scope for scope in sorted(scopes) if all(name.startswith(NODE) and name in places for name in scope)
    ]
    if hit:
        x, y = np.array([0.7 * places[scope[0]] + 0.3 * places[scope[-1]] for scope in hit]).T
        panel.scatter(x, y, 70, "black", marker="x", label="had a fault", zorder=5, linewidths=1.4)
