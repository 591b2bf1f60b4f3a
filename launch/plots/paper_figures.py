"""The paper's Figures 5 and 6, of the workload and its model, and 7 to 10, of the schemes by cache size."""

from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from scipy.sparse import csr_array

from core.model.demand import association_matrix, request_counts
from core.model.sharing import content_factor, sharing_matrix
from launch.plots.style import BLUE, RED, Gallery, legend_above, literal
from launch.plots.sweep import draw_schemes
from launch.results.sweep_tables import Row, summarize, varied_keys
from launch.scenario.scenario import Scenario
from launch.telemetry.text import METRIC_NAMES
from launch.workloads.synthetic import mzipf
from launch.workloads.workload import Workload
from protocol.messages.lists import CLOSE_FRIEND, NORMAL_FRIEND, PlannerInput
from protocol.tables import FloatArray, IntArray

_AS_IN_THE_PAPER = {"supported_requests": "Supported requests", "link_utilization": "Link utilization"}
WHOLE_SYSTEM = [(metric, "", metric) for metric in METRIC_NAMES]
BY_LEVEL = [
    (f"{level}_{figure}", title, metric)
    for figure, metric in (("offload", "traffic_offload"), ("supported", "supported_requests"))
    for level, title in (("device", "Bottom level (devices)"), ("station", "Upper level (BSs)"))
]

_USERS_SHOWN = 100
_MOST_DOTS = 400


def _decibels(chance: FloatArray) -> FloatArray:
    """The scale of the paper's footnote 5."""
    return 10 * np.log10(chance + 1e-3)


def _ranked(panel: Axes, values: FloatArray) -> None:
    """`values` from the largest down, thinned evenly on logarithmic axes."""
    ordered = np.sort(values[values > 0])[::-1]
    ranks = np.unique(np.geomspace(1, len(ordered), _MOST_DOTS).round().astype(int))
    panel.loglog(ranks, ordered[ranks - 1], ".", color=BLUE, markersize=2.5, label="drawn")


def _sizes(panel: Axes, size: FloatArray, shape: float, least: int) -> None:
    steps = np.geomspace(size.min(), size.max(), _MOST_DOTS // 4)
    larger = 1 - np.searchsorted(np.sort(size), steps * (1 - 1e-12)) / len(size)
    panel.loglog(steps / 1e6, larger, ".", color=BLUE, markersize=2.5, label="drawn")
    panel.loglog(
        steps / 1e6, (steps / least) ** -shape, color=RED, linewidth=0.9, label=f"Pareto ({shape:g})"
    )
    panel.set(title="(c) Content size", xlabel="Size (MB)", ylabel="Share at least this large")


def plot_figure_5(gallery: Gallery, scenario: Scenario, workload: Workload) -> None:
    settings, requests, size = scenario.workload, workload.requests, workload.planner_input.size
    with gallery.picture("figure5", 7.2, 2.4) as figure:
        users, popularity, sizes = figure.subplots(1, 3)
        _ranked(users, np.bincount(requests.user).astype(float))
        users.set(title="(a) Requests of each user", xlabel="User, by rank", ylabel="Requests")
        _ranked(popularity, np.bincount(requests.content) / len(requests))
        ranks = np.unique(np.geomspace(1, len(np.unique(requests.content)), _MOST_DOTS).round().astype(int))
        law = mzipf(len(size), settings.zipf_skew, settings.zipf_plateau)[ranks - 1]
        name = f"MZipf ({settings.zipf_plateau:g}, {settings.zipf_skew:g})"
        popularity.loglog(ranks, law, color=RED, linewidth=0.9, label=name)
        popularity.set(title="(b) Content popularity", xlabel="Content, by rank", ylabel="Share of requests")
        _sizes(sizes, size.astype(float), settings.pareto_shape, settings.min_size)
        popularity.legend(loc="lower left")
        sizes.legend(loc="lower left")


def _circle(sharing: csr_array) -> IntArray:
    """User 0, then always the user who shares most with those before. Users at random would never meet."""
    pull = np.zeros(sharing.shape[0])
    chosen = []
    for _ in range(min(len(pull), _USERS_SHOWN)):
        chosen.append(user := int(pull.argmax()))
        pull += sharing[[user]].toarray()[0]
        pull[user] = -np.inf
    return np.array(chosen)


def _relationships(
    planner_input: PlannerInput, alpha: tuple[float, float, float], users: IntArray
) -> FloatArray:
    ties, count = planner_input.ties, len(planner_input.device_capacity)
    kind = csr_array((ties.kind, (ties.device, ties.other)), (count, count))[users][:, users].toarray()
    factor: FloatArray = np.select([kind == CLOSE_FRIEND, kind == NORMAL_FRIEND], alpha[:2], alpha[2])
    np.fill_diagonal(factor, 1)
    return factor


def _matrix(panel: Axes, values: FloatArray, title: str, unit: str, columns: str = "User") -> None:
    image = panel.imshow(values, origin="lower", aspect="auto", interpolation="nearest", cmap="viridis")
    panel.figure.colorbar(image, label=unit)
    panel.set(title=title, xlabel=columns, ylabel="User")
    panel.grid(False)


def plot_figure_6(gallery: Gallery, scenario: Scenario, workload: Workload) -> None:
    """The model's matrices, for a hundred users who live near each other."""
    planner_input, social = workload.planner_input, scenario.plan_settings().social
    sharing = sharing_matrix(planner_input, social)[0]
    users = _circle(sharing)
    count = len(users)
    user, other = np.indices((count, count), np.int32).reshape(2, -1)
    content = content_factor(request_counts(planner_input)[users], user, other).reshape(count, count)
    with gallery.picture("figure6", 7.2, 5.4) as figure:
        panels = figure.subplots(2, 2).flat
        _matrix(panels[0], _decibels(content), "(a) Content factor", "dB")
        _matrix(panels[1], _relationships(planner_input, social.alpha, users), "(b) Relationship factor", "")
        _matrix(panels[2], _decibels(sharing[users][:, users].toarray()), "(c) D2D sharing probability", "dB")
        _matrix(panels[3], association_matrix(planner_input)[users], "(d) Association probability", "", "BS")


def plot_comparison(
    gallery: Gallery, name: str, rows: Sequence[Row], contents: Sequence[tuple[str, str, str]]
) -> None:
    """Four panels, each a (column of the sweep, title, metric that names the y axis) of `contents`."""
    summary, [key] = summarize(rows), varied_keys(rows)
    x_title = literal(gallery.labels.key(key, [row.labels[key] for row in rows]))
    with gallery.picture(name, 7.2, 5.2) as figure:
        panels = list(figure.subplots(2, 2).flat)
        for letter, panel, (column, title, metric) in zip(ascii_lowercase, panels, contents, strict=False):
            draw_schemes(gallery, panel, summary, column)
            panel.set_title(f"({letter}) {title}", loc="left")
            y_title = gallery.labels.metric(metric, _AS_IN_THE_PAPER.get(metric, ""))
            panel.set(xlabel=x_title, ylabel=literal(y_title))
        legend_above(figure, panels, 6)
