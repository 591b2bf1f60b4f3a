"""The pictures of one run or simulation: its timeline, and its latency by tier."""

import json
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from launch.plots.requests import RequestRows, read_requests
from launch.plots.style import BLUE, GRAY, GREEN, RED, TIER_COLORS, both_formats, literal, picture
from launch.results.report import FORMAT
from launch.results.served import farthest_tier
from launch.telemetry.terminal import announce
from launch.telemetry.text import TIER_NAMES, milliseconds
from protocol.errors import InputError
from protocol.tables import FloatArray

_MOST_BINS = 80
_REQUESTS_IN_A_BIN = 120
_MOST_FAULT_LABELS = 12
_SHORTEST_MS = 0.001  # the resolution of requests.csv; a logarithmic axis has no 0


class _Fault(msgspec.Struct):
    kind: str
    target: str
    start: float
    end: float | None = None


class _Event(msgspec.Struct):
    kind: str
    time: float


class _Report(msgspec.Struct):
    """The parts of `report.json` that the pictures use."""

    format: int
    scheme: str
    command: str = "run"
    predicted: dict[str, float] | None = None
    faults: list[_Fault] | None = None
    events: list[_Event] | None = None


def _read_report(path: Path) -> _Report:
    try:
        report = msgspec.convert(json.loads(path.read_bytes()), _Report)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not the report of a run: {error}") from None
    if report.format != FORMAT:
        raise InputError(f"{path}: report format {report.format} is not known to this version")
    return report


@dataclass(frozen=True, slots=True)
class Timeline:
    """Requests gathered into equal spans of time. A figure is NaN in a span that delivered nothing."""

    edges: FloatArray
    shares: FloatArray  # [tier, span], of the bytes
    latency_ms: FloatArray  # [(p50, p95), span]
    failed: FloatArray  # the share of the requests

    @classmethod
    def of(cls, rows: RequestRows) -> "Timeline":
        count = int(np.clip(len(rows.time) // _REQUESTS_IN_A_BIN, 1, _MOST_BINS))
        edges = np.linspace(0, max(rows.time.max(), 1e-3), count + 1)
        span = np.digitize(rows.time, edges[1:-1])
        tiers = np.stack([np.bincount(span, column, count) for column in rows.tier_bytes.T])
        latency = np.full((2, count), np.nan)
        timed = ~np.isnan(rows.latency_ms)
        for number in np.unique(span[timed]):
            latency[:, number] = np.percentile(rows.latency_ms[timed & (span == number)], (50, 95))
        with np.errstate(invalid="ignore"):
            failed = np.bincount(span, ~rows.delivered, count) / np.bincount(span, minlength=count)
            return cls(edges, tiers / tiers.sum(axis=0), latency, failed)


def _beside(panel: Axes, reverse: bool = False) -> None:
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=reverse)


def _draw_tiers(panel: Axes, timeline: Timeline) -> None:
    floor = np.zeros(len(timeline.failed))
    for (tier, name), share in zip(TIER_NAMES.items(), np.nan_to_num(timeline.shares) * 100, strict=True):
        panel.stairs(
            floor + share, timeline.edges, baseline=floor, fill=True, color=TIER_COLORS[tier], label=name
        )
        floor = floor + share
    panel.set(ylabel="Bytes served (%)", ylim=(0, 100))
    _beside(panel, reverse=True)


def _steps(panel: Axes, timeline: Timeline, values: FloatArray, color: str, label: str) -> None:
    panel.plot(
        timeline.edges, np.append(values, values[-1]), drawstyle="steps-post", color=color, label=label
    )


def _draw_offload(panel: Axes, timeline: Timeline, report: _Report) -> None:
    _steps(panel, timeline, (1 - timeline.shares[-1]) * 100, BLUE, "offload")
    if predicted := (report.predicted or {}).get("traffic_offload"):
        panel.axhline(predicted * 100, color="black", linestyle="--", linewidth=0.8, label="predicted")
    if np.nansum(timeline.failed):
        _steps(panel, timeline, timeline.failed * 100, RED, "failed requests")
    panel.set(ylabel="Traffic offload (%)", ylim=(-2, 102))
    _beside(panel)


def _plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def _draw_latency(panel: Axes, timeline: Timeline) -> None:
    latency = np.maximum(timeline.latency_ms, _SHORTEST_MS)
    _steps(panel, timeline, latency[1], RED, "p95")
    _steps(panel, timeline, latency[0], BLUE, "p50")
    low, high = np.nanmin(latency) / 1.6, np.nanmax(latency) * 1.6
    panel.set(ylabel="Latency (ms)", yscale="log", ylim=(low, high))
    _plain_log_ticks(panel.yaxis, low, high)
    _beside(panel)


def _draw_faults(lanes: Axes, panels: list[Axes], report: _Report, end: float) -> None:
    """A lane for each fault above the other panels, and its span shaded on them."""
    faults = report.faults or []
    for number, fault in enumerate(faults):
        stop = end if fault.end is None else fault.end
        lanes.plot([fault.start, stop], [number] * 2, color=GRAY, linewidth=4, solid_capstyle="butt")
        for panel in panels:
            panel.axvspan(fault.start, stop, color="black", alpha=0.09, linewidth=0)
    for kind, marker, color in (("suspected", "v", RED), ("recovered", "^", GREEN)):
        if times := [event.time for event in report.events or () if event.kind == kind]:
            lanes.plot(times, [len(faults)] * len(times), marker, color=color, label=kind)
    if lanes.get_legend_handles_labels()[0]:
        _beside(lanes)
    names = [literal(f"{fault.kind} {fault.target}") for fault in faults[: _MOST_FAULT_LABELS + 1]]
    shown = names if len(names) <= _MOST_FAULT_LABELS else []
    lanes.set_yticks(range(len(shown)), shown)
    lanes.set(ylim=(len(faults) + 0.7, -0.7), ylabel="" if shown else "Faults")


def _plot_timeline(folder: Path, rows: RequestRows, report: _Report, timed: bool) -> None:
    timeline = Timeline.of(rows)
    lanes = [0.3 + 0.14 * min(len(report.faults), _MOST_FAULT_LABELS)] if report.faults else []
    heights = [*lanes, 1.5, 1.2, *[1.2] * timed]
    with picture(folder, "timeline", 7, sum(heights) + 0.9) as figure:
        every = list(figure.subplots(len(heights), sharex=True, height_ratios=heights))
        panels = every[len(lanes) :]
        _draw_tiers(panels[0], timeline)
        _draw_offload(panels[1], timeline, report)
        if timed:
            _draw_latency(panels[2], timeline)
        if lanes:
            _draw_faults(every[0], panels, report, timeline.edges[-1])
        every[0].set_title(literal(f"Scheme {report.scheme}, {len(rows.time):,} requests"), loc="left")
        panels[-1].set(xlabel="Seconds since the first request", xlim=timeline.edges[[0, -1]])
        figure.align_ylabels(panels)


def latency_by_tier(rows: RequestRows) -> dict[str, FloatArray]:
    """A request belongs to the farthest tier that gave it a byte."""
    farthest = farthest_tier(rows.tier_bytes)
    timed = ~np.isnan(rows.latency_ms)
    groups = {tier: rows.latency_ms[timed & (farthest == number)] for number, tier in enumerate(TIER_NAMES)}
    return {tier: latency for tier, latency in groups.items() if len(latency)}


def _plot_latency(folder: Path, rows: RequestRows) -> None:
    shares = np.linspace(0, 100, 1001)
    with picture(folder, "latency", 6, 2.8) as figure:
        panel = figure.add_subplot(xscale="log")
        for tier, latency in latency_by_tier(rows).items():
            label = (
                f"{TIER_NAMES[tier]}\n{len(latency):,} requests, p50 {milliseconds(np.median(latency))} ms"
            )
            quantiles = np.maximum(np.percentile(latency, shares, method="inverted_cdf"), _SHORTEST_MS)
            panel.plot(quantiles, shares, color=TIER_COLORS[tier], label=label)
        _plain_log_ticks(panel.xaxis, *panel.get_xlim())
        panel.set(xlabel="Latency (ms)", ylabel="Requests delivered within it (%)", ylim=(0, 101))
        _beside(panel)


def plot_run(folder: Path) -> list[str]:
    """Draw the pictures, and return the names of their files."""
    report = _read_report(folder / "report.json")
    if report.command == "plan":
        raise InputError(f"{folder} holds a plan, which has no requests to plot; use simulate or run")
    rows = read_requests(folder / "requests.csv")
    timed = not np.isnan(rows.latency_ms).all()
    _plot_timeline(folder, rows, report, timed)
    if not timed:
        announce("No latency was measured, as in a simulation, so there is no picture of it.")
        return list(both_formats(["timeline"]))
    _plot_latency(folder, rows)
    return list(both_formats(["timeline", "latency"]))
