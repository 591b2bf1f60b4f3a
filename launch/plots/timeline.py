"""The picture of runs over time: a column for each, with its faults, tiers, offload, failures and latency."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from launch.plots.stored_run import PlottedRequests, RunReport, StoredRun
from launch.plots.style import (
    BLUE,
    GRAY,
    GREEN,
    RED,
    SHORTEST_MS,
    TIER_COLORS,
    Gallery,
    legend_beside,
    scale_for_latency,
)
from launch.telemetry.text import TIER_NAMES, rare_percent
from protocol.tables import FloatArray

_MOST_BINS = 80
_REQUESTS_IN_A_BIN = 120  # so that a p95 has six requests above it
_MOST_FAULT_LABELS = 12
_NEW_PLAN = re.compile(r"plan \d+ is in force")
_EVEN_RATE = 1.1  # the most by which the busiest span exceeds the quietest when requests are evenly spaced


@dataclass(frozen=True, slots=True)
class TimeSpans:
    """Requests gathered into equal spans of time. A figure is NaN in a span that has no request for it."""

    edges: FloatArray
    rate: FloatArray  # requests a second
    shares: FloatArray  # [tier, span], of the bytes requested; the rest failed
    latency_ms: FloatArray  # [(p50, p95), span]
    failed: FloatArray  # the share of the requests

    @classmethod
    def of(cls, rows: PlottedRequests) -> "TimeSpans":
        count = int(np.clip(len(rows.time) // _REQUESTS_IN_A_BIN, 1, _MOST_BINS))
        edges = np.linspace(0, max(rows.time.max(), 1e-3), count + 1)
        span = np.digitize(rows.time, edges[1:-1])
        requests = np.bincount(span, minlength=count)
        tiers = np.stack([np.bincount(span, column, count) for column in rows.tier_bytes.T])
        latency, timed = np.full((2, count), np.nan), rows.timed
        for number in np.unique(span[timed]):
            latency[:, number] = np.percentile(rows.latency_ms[timed & (span == number)], (50, 95))
        with np.errstate(invalid="ignore"):
            failed = np.bincount(span, ~rows.delivered, count) / requests
            return cls(
                edges, requests / edges[1], tiers / np.bincount(span, rows.size, count), latency, failed
            )


def _steps(panel: Axes, timeline: TimeSpans, values: FloatArray, color: str, label: str = "") -> None:
    panel.plot(
        timeline.edges, np.append(values, values[-1]), drawstyle="steps-post", color=color, label=label
    )


def _draw_rate(panel: Axes, timeline: TimeSpans, report: RunReport) -> None:
    panel.stairs(timeline.rate, timeline.edges, fill=True, color=GRAY)
    panel.set(ylabel="Requests/s")


def _draw_tiers(panel: Axes, timeline: TimeSpans, report: RunReport) -> None:
    floor = np.zeros(len(timeline.failed))
    for (tier, name), share in zip(TIER_NAMES.items(), np.nan_to_num(timeline.shares) * 100, strict=True):
        panel.stairs(
            floor + share, timeline.edges, baseline=floor, fill=True, color=TIER_COLORS[tier], label=name
        )
        floor = floor + share
    if np.nansum(timeline.failed):
        top = np.where(timeline.failed > 0, 100, floor)
        panel.stairs(top, timeline.edges, baseline=floor, fill=True, color="#333333", label="failed")
    panel.set(ylabel="Bytes requested (%)", ylim=(0, 100))


def _draw_offload(panel: Axes, timeline: TimeSpans, report: RunReport) -> None:
    _steps(panel, timeline, timeline.shares[:-1].sum(axis=0) * 100, BLUE, "offload")
    if predicted := (report.predicted or {}).get("traffic_offload"):
        panel.axhline(predicted * 100, color="black", linestyle="--", linewidth=0.8, label="predicted")
    if plans := [event.time for event in report.events or () if _NEW_PLAN.fullmatch(event.text)]:
        panel.vlines(plans, -2, 102, color=GREEN, linestyle=":", linewidth=0.9, label="new plan")
    panel.set(ylabel="Traffic offload (%)", ylim=(-2, 102))


def _draw_failures(panel: Axes, timeline: TimeSpans, report: RunReport) -> None:
    panel.stairs(np.nan_to_num(timeline.failed) * 100, timeline.edges, fill=True, color=RED)
    panel.set(ylabel="Failed (%)")


def _draw_latency(panel: Axes, timeline: TimeSpans, report: RunReport) -> None:
    latency = np.maximum(timeline.latency_ms, SHORTEST_MS)
    _steps(panel, timeline, latency[0], BLUE, "p50")
    _steps(panel, timeline, latency[1], RED, "p95")


def _draw_faults(
    gallery: Gallery, lanes: Axes, panels: Sequence[Axes], report: RunReport, end: float
) -> None:
    """A lane for each fault above the other panels, and its span shaded on them."""
    faults = report.faults or []
    for number, fault in enumerate(faults):
        stop = end if fault.end is None else fault.end
        lanes.plot([fault.start, stop], [number] * 2, color=GRAY, linewidth=4, solid_capstyle="butt")
        for panel in panels:
            panel.axvspan(fault.start, stop, color="black", alpha=0.09, linewidth=0)
    for kind, marker, color in (("recovered", "^", GREEN), ("suspected", "v", RED)):
        if times := [event.time for event in report.events or () if event.kind == kind]:
            lanes.plot(times, [len(faults)] * len(times), marker, color=color, label=kind)
    labeled = faults if len(faults) <= _MOST_FAULT_LABELS else []
    lanes.set_yticks(range(len(labeled)), [gallery.name(f"{fault.kind} {fault.target}") for fault in labeled])
    lanes.set(ylim=(len(faults) + 0.7, -0.7), ylabel="Faults" if faults and not labeled else "")


def plot_timeline(gallery: Gallery, runs: Sequence[StoredRun]) -> Figure:
    """Draw `timeline`. The runs share their axes, so that they can be compared by eye."""
    timelines = [TimeSpans.of(run.rows) for run in runs]
    uneven = any(timeline.rate.max() > _EVEN_RATE * timeline.rate.min() for timeline in timelines)
    timed = any(run.rows.timed.any() for run in runs)
    drawn = [
        *[(_draw_rate, 0.8)] * uneven,
        (_draw_tiers, 1.5),
        (_draw_offload, 1.2),
        *[(_draw_failures, 0.8)] * any(not run.rows.delivered.all() for run in runs),
        *[(_draw_latency, 1.2)] * timed,
    ]
    most_faults = min(max(len(run.report.faults or ()) for run in runs), _MOST_FAULT_LABELS)
    lanes = [0.3 + 0.14 * most_faults] if most_faults else []
    heights = [*lanes, *(height for _, height in drawn)]
    with gallery.picture("timeline", max(7, 2 + 2.6 * len(runs)), sum(heights) + 0.9) as figure:
        grid = figure.subplots(len(heights), len(runs), sharex=True, squeeze=False, height_ratios=heights)
        panels = grid[len(lanes) :]
        for column, (run, timeline) in enumerate(zip(runs, timelines, strict=True)):
            for (draw, _), row in zip(drawn, panels, strict=True):
                if column:
                    row[column].sharey(row[0])
                draw(row[column], timeline, run.report)
                row[column].label_outer()
            if lanes:
                _draw_faults(
                    gallery, grid[0, column], list(panels[:, column]), run.report, timeline.edges[-1]
                )
            failed = rare_percent(1 - run.rows.delivered.mean())
            about = [
                f"Scheme {gallery.name(run.report.scheme)}",
                f"{len(run.rows.time):,} requests, {failed} failed",
            ]
            title = "\n".join([gallery.name(run.name), *about]) if len(runs) > 1 else ", ".join(about)
            grid[0, column].set_title(title, loc="left")
            grid[-1, column].set_xlabel("Time since the first request (s)")
        if timed:
            scale_for_latency(grid[-1, 0], "y", np.hstack([timeline.latency_ms for timeline in timelines]))
        grid[0, 0].set_xlim(0, max(timeline.edges[-1] for timeline in timelines))
        for row in grid:
            legend_beside(row, reverse=True)
        figure.align_ylabels(panels[:, 0])
    return figure
