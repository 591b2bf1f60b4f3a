"""Latency distributions: of one run by tier, and of several runs side by side."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from launch.plots.stored_run import PlottedRequests, StoredRun
from launch.plots.style import (
    SHORTEST_MS,
    TIER_COLORS,
    Gallery,
    distinct_styles,
    legend_beside,
    scale_for_latency,
)
from launch.results.served import farthest_tier
from launch.telemetry.text import TIER_NAMES, milliseconds, rare_percent
from protocol.tables import FloatArray

_STEPS = 1000


def latency_by_tier(rows: PlottedRequests) -> dict[str, FloatArray]:
    """A request belongs to the farthest tier that gave it a byte."""
    farthest, timed = farthest_tier(rows.tier_bytes), rows.timed
    groups = {tier: rows.latency_ms[timed & (farthest == number)] for number, tier in enumerate(TIER_NAMES)}
    return {tier: latency for tier, latency in groups.items() if len(latency)}


def cdf(latency: FloatArray, requests: int) -> tuple[FloatArray, FloatArray]:
    """The corners of the steps: latencies, and the percentage of `requests` that took no longer.

    A request that has no latency failed, so the curve then ends below 100. A long run is thinned, but less
    towards its slow end, which the picture of the tail enlarges.
    """
    count = len(latency)
    if not count:
        return latency, latency
    even, tail = np.linspace(0, count, _STEPS), count + 1 - np.geomspace(1, count, _STEPS)
    ranks = np.unique(np.concatenate([even, tail]).round().astype(int))
    return np.maximum(np.sort(latency)[np.maximum(ranks - 1, 0)], SHORTEST_MS), ranks / requests * 100


def _label(name: str, latency: FloatArray, requests: int) -> str:
    lines = [name, f"{requests:,} requests"]
    if failed := requests - len(latency):
        lines[1] += f", {rare_percent(failed / requests)} failed"
    if len(latency):
        median, tail = map(milliseconds, np.percentile(latency, (50, 99)))
        lines.append(f"mean {milliseconds(latency.mean())}, p50 {median}, p99 {tail} ms")
    return "\n".join(lines)


def _label_cdf(panel: Axes) -> None:
    panel.set(ylabel="Requests delivered within it (%)", ylim=(0, 101))


def plot_latency_by_tier(gallery: Gallery, rows: PlottedRequests) -> Figure:
    curves = [
        (TIER_NAMES[tier], latency, len(latency), TIER_COLORS[tier])
        for tier, latency in latency_by_tier(rows).items()
    ]
    curves.append(("all", rows.latency_ms[rows.timed], len(rows.time), "black"))
    with gallery.picture("latency", 6, 3.2) as figure:
        panel = figure.add_subplot()
        for name, latency, requests, color in curves:
            panel.step(
                *cdf(latency, requests),
                where="post",
                color=color,
                label=_label(gallery.name(name), latency, requests),
            )
        scale_for_latency(panel, "x", rows.latency_ms)
        _label_cdf(panel)
        legend_beside([panel])
    return figure


def plot_latency_of_runs(gallery: Gallery, runs: Sequence[StoredRun]) -> None:
    """The CDF of all requests of each run, and beside it the same curves' tails on a logarithmic axis."""
    styles = distinct_styles(run.name for run in runs)
    with gallery.picture("latency", 8.4, max(2.9, 0.5 * len(runs))) as figure:
        whole, tail = figure.subplots(1, 2)
        for run in runs:
            latency, requests = run.rows.latency_ms[run.rows.timed], len(run.rows.time)
            steps, within = cdf(latency, requests)
            style = {key: styles[run.name][key] for key in ("color", "linestyle")}
            whole.step(
                steps, within, where="post", label=_label(gallery.name(run.name), latency, requests), **style
            )
            tail.step(steps, 100 - within, where="post", **style)
        for panel in (whole, tail):
            scale_for_latency(panel, "x", np.concatenate([run.rows.latency_ms for run in runs]))
        _label_cdf(whole)
        rarest = 100 / max(len(run.rows.time) for run in runs)
        tail.set(
            ylabel="Requests slower, or failed (%)",
            yscale="log",
            ylim=(rarest / 2, 120),
        )
        tail.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        tail.yaxis.set_minor_formatter(NullFormatter())
        legend_beside([whole, tail])
