"""A snapshot as lines that fit a given width and height."""

from collections.abc import Sequence
from typing import NamedTuple

from core.units import format_size
from launch.telemetry.agent_grid import agent_grid
from launch.telemetry.snapshot import Event, HttpView, Snapshot
from launch.telemetry.text import (
    MACHINE_BOUND,
    METRIC_NAMES,
    PERCENTILES,
    TIER_NAMES,
    TIER_STYLES,
    Line,
    bar,
    clipped,
    clock,
    length,
    milliseconds,
    padded,
    percent,
    rule,
    span,
    sparkline,
    unit_share,
)

_EVENT_MARKS = {
    "info": ("·", ""),
    "warning": ("!", "yellow"),
    "fault": ("▲", "magenta"),
    "suspected": ("?", "yellow"),
    "recovered": ("✓", "green"),
}
_METRICS_WIDTH = 40
_GAP = 3
_AGENT_ROWS = 11  # what 50 base stations take in 80 columns
_EVENT_ROWS = 4  # what the trends leave, heading included


class Sample(NamedTuple):
    """One second of a run."""

    requests_per_second: float
    offload: float | None  # of that second's bytes alone
    mark: str  # the kind of its latest event other than info, if any


def _title(view: Snapshot, width: int) -> Line:
    line = [span(" edgecache ", "bold reverse"), span(f" {view.scheme}", "bold")] if width >= 60 else []
    if line:
        line.append(span(f" · plan {view.plan} · " if view.plan else " · ", "dim"))
    line.append(span(view.phase, "bold green" if view.phase == "done" else "bold cyan"))
    if view.detail:
        line.append(span(f": {view.detail}"))
    end = [span(f"  {clock(view.elapsed)}", "dim")]
    if view.progress is None:
        return padded(line, width - length(end)) + end
    end.insert(0, span(f" {unit_share(view.progress):4.0%}"))
    line = clipped(line, max(width - length(end) - 10, len(view.phase)))
    return [*line, span("  "), *bar(view.progress, width - length(line + end) - 2, "cyan"), *end]


def _requests(view: Snapshot, width: int) -> Line:
    waiting = max(view.issued - view.delivered - view.failed, 0)
    parts = [
        [span(f"{view.delivered:,}", "bold"), span(f" of {view.total:,} delivered")],
        [span(f"{view.failed:,} failed", "bold red" if view.failed else "")],
        [span(f"{view.corrupt:,} corrupt", "bold red" if view.corrupt else "")],
        [span(f"{view.requests_per_second:,.0f}/s")],
        [span(f"{waiting:,} in flight")],
    ]
    return _joined(parts, width)


def _http(http: HttpView, width: int) -> Line:
    parts = [
        [span("HTTP ", "bold"), span(http.url.removeprefix("http://"))],
        [span(f"{http.requests:,} requests")],
        [span(f"{http.failed:,} failed", "bold red" if http.failed else "")],
        [span(f"latest {milliseconds(http.latest_ms)} ms")],
        *(
            [span(f"{name} {count:,}")]
            for tier, name in TIER_NAMES.items()
            if (count := http.tiers.get(tier))
        ),
    ]
    return _joined(parts, width)


def _joined(parts: Sequence[Line], width: int) -> Line:
    """The first two parts, and those of the others that fit."""
    line = parts[0]
    for number, part in enumerate(parts[1:]):
        if number == 0 or length(line + part) + 3 <= width:
            line += [span(" · ", "dim"), *part]
    return line


def _tiers(view: Snapshot, width: int) -> list[Line]:
    total = sum(view.tier_bytes.values())
    lines = [rule("Bytes served by", width)]
    for tier, name in TIER_NAMES.items():
        amount = view.tier_bytes.get(tier, 0)
        figures = [span(f" {percent(amount / total if total else None):>6}")]
        if width >= 50:
            figures.append(span(f" {format_size(amount):>9}", "dim"))
        share = bar(amount / max(total, 1), width - 10 - length(figures), TIER_STYLES[tier])
        lines.append([span(f"{name:<10}"), *share, *figures])
    return lines


def _metrics(view: Snapshot, width: int) -> list[Line]:
    lines = [rule("Metrics", width, [span("measured  predicted", "dim")])]
    for key, name in (METRIC_NAMES | {"supported_requests": "supported (hit ratio)"}).items():
        measured, predicted = (percent((part or {}).get(key)) for part in (view.measured, view.predicted))
        figures = [span(f"{measured:>7}", "bold"), span(f"{predicted:>11}")]
        lines.append(padded([span(name)], width - length(figures)) + figures)
    figures = []
    for key in PERCENTILES:
        figures += [span(f" {key} ", "dim"), span(milliseconds((view.latency_ms or {}).get(key)), "bold")]
    figures.append(span(" ms", "dim"))
    room = width - length(figures)
    return [*lines, padded([span("latency" if room >= 7 else "")], room) + figures]


def _figures(view: Snapshot, width: int, height: int) -> list[Line]:
    left = width - _METRICS_WIDTH - _GAP
    if left >= 24:
        pairs = zip(_tiers(view, left), _metrics(view, _METRICS_WIDTH), strict=True)
        lines = [padded(tier, left + _GAP) + metric for tier, metric in pairs]
    else:
        lines = _metrics(view, width) + (_tiers(view, width) if height >= 12 else [])
    return lines[: max(height, 0)] if height >= len(lines) else lines[1 : max(height, 0) + 1]


def _trends(history: Sequence[Sample], width: int) -> list[Line]:
    shown = history[-(width - 19) :]
    rates, offloads, marks = zip(*shown, strict=True)
    letters = [span(*_EVENT_MARKS[mark]) if mark else span(" ") for mark in marks]
    return [
        rule(f"Last {len(shown)} s", width),
        [span(f"requests/s {rates[-1]:>7,.0f} "), span(sparkline(rates, max(rates)), "cyan")],
        [span(f"offload    {percent(offloads[-1]):>7} "), span(sparkline(offloads, 1), "green")],
        [span(f"{'events' if any(marks) else '':<19}"), *letters],
    ]


def _events(events: Sequence[Event], width: int, height: int) -> list[Line]:
    if height < 1 or not events:
        return []
    lines = [rule("Events", width)] if height > 1 else []
    for event in events[-(height - len(lines)) :]:
        mark, style = _EVENT_MARKS[event.kind]
        lines.append([span(f"{clock(event.time):>5} ", "dim"), span(f"{mark} {event.text}", style)])
    return lines


def layout(view: Snapshot, history: Sequence[Sample], notice: str, width: int, height: int) -> list[Line]:
    """The whole dashboard. With little room the events shrink first, then the agents, then the figures."""
    gap: list[Line] = [[]] if height >= 34 else []
    lines = [_title(view, width), _requests(view, width)]
    if view.http:
        lines.append(_http(view.http, width))
    if view.machine_bound:
        lines.append([span(f"! {MACHINE_BOUND}", "bold yellow")])
    footer = [[span(notice, "dim")]] if notice and height >= 16 else []
    height -= len(footer)
    lines += gap + _figures(view, width, height - len(lines) - (6 if height >= 18 else 1)) + gap
    room = height - len(lines) - len(gap)
    for_agents = max(room * 3 // 4, min(room - 1, _AGENT_ROWS), min(room, 1))
    lines += agent_grid(view.agents, width, for_agents) + gap
    if history and width >= 40 and height - len(lines) >= 4 + len(gap) + _EVENT_ROWS:
        lines += _trends(history, width) + gap
    lines += _events(view.events, width, height - len(lines))
    return [clipped(line, width) for line in lines[:height] + footer]
