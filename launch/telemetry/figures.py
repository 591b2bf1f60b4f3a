"""The console's figures in words and bars: its head lines, the run so far, the links and the events."""

from collections.abc import Sequence

from core.units import format_rate, format_size
from launch.telemetry.agents import load_bar
from launch.telemetry.keys import HELP
from launch.telemetry.panel import Panel
from launch.telemetry.snapshot import Event, HttpView, LinkView, Snapshot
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
    joined,
    length,
    milliseconds,
    padded,
    percent,
    span,
    unit_share,
    whole_percent,
)

_EVENT_MARKS = {
    "info": ("·", ""),
    "warning": ("!", "yellow"),
    "fault": ("▲", "magenta"),
    "suspected": ("?", "yellow"),
    "recovered": ("✓", "green"),
}
_METRIC_NAMES = METRIC_NAMES | {
    "supported_requests": "supported (hit ratio)",
    "link_utilization": "use of link_capacity",  # not the load of the links, which has a panel of its own
}
_SHORT_METRIC_NAMES = {
    "traffic_offload": "offload",
    "supported_requests": "hit ratio",
    "cost_reduction": "cost saved",
}


def head_lines(view: Snapshot, width: int) -> list[Line]:
    lines = [_title(view, width), _requests(view, width)]
    if view.http:
        lines.append(_http(view.http, width))
    if view.machine_bound:
        lines.append([span(f"! {MACHINE_BOUND}", "bold yellow")])
    return lines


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


def _causes(view: Snapshot) -> list[tuple[str, int]]:
    """Why requests failed, the most frequent cause first. A snapshot of an earlier version knows only one."""
    causes = view.failures or {"corrupt": view.corrupt}
    return sorted(((name, count) for name, count in causes.items() if count), key=lambda cause: -cause[1])


def _requests(view: Snapshot, width: int) -> Line:
    causes = ", ".join(name if count == view.failed else f"{count:,} {name}" for name, count in _causes(view))
    parts = [
        [span(f"{view.delivered:,}", "bold"), span(f" of {view.total:,} delivered")],
        [span(f"{view.failed:,} failed" + f" ({causes})" * bool(causes), "bold red" if view.failed else "")],
    ]
    if view.rate is not None:
        parts.append(
            [span(f"rate {view.rate}" if isinstance(view.rate, str) else f"rate {view.rate:,.6g}/s")]
        )
    faults = [span(f"  ▲ {', '.join(view.faults)}", "bold magenta")] if view.faults else []
    return joined(parts, width) + faults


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
    return joined(parts, width)


def _measured_and_predicted(view: Snapshot, key: str) -> tuple[str, str]:
    return percent((view.measured or {}).get(key)), percent((view.predicted or {}).get(key))


def metrics_panel(view: Snapshot, width: int, height: int) -> Panel:
    lines = []
    for key, name in _METRIC_NAMES.items():
        measured, predicted = _measured_and_predicted(view, key)
        figures = [span(f"{measured:>7}", "bold"), span(f"{predicted:>10}")]
        lines.append(padded([span(name)], width - length(figures)) + figures)
    figures = []
    for key in PERCENTILES:
        figures += [span(f" {key} ", "dim"), span(milliseconds((view.latency_ms or {}).get(key)), "bold")]
    lines.append(padded([span("latency")], width - length(figures)) + figures)
    return Panel([span("So far", "bold")], lines, [span("measured predicted ", "dim")])


def metrics_line(view: Snapshot, width: int) -> Line:
    """The metrics, for a small terminal."""
    parts: list[Line] = []
    for key, name in _SHORT_METRIC_NAMES.items():
        measured, predicted = _measured_and_predicted(view, key)
        parts.append([span(f"{name} {measured}"), span(f" ({'predicted ' * (not parts)}{predicted})", "dim")])
    return [span("So far ", "bold"), *joined(parts, width - 7)]


def tiers_panel(view: Snapshot, width: int, height: int) -> Panel:
    total, lines = sum(view.tier_bytes.values()), []
    for tier, name in TIER_NAMES.items():
        amount = view.tier_bytes.get(tier, 0)
        figures = [
            span(f" {percent(amount / total if total else None):>6}"),
            span(f" {format_size(amount):>9}", "dim"),
        ]
        share = bar(amount / max(total, 1), width - 10 - length(figures), TIER_STYLES[tier])
        lines.append([span(f"{name:<10}"), *share, *figures])
    return Panel([span("Bytes delivered from", "bold")], lines)


def failures_panel(view: Snapshot, width: int, height: int) -> Panel:
    lines = [
        [span(f"{name:<12}"), *bar(count / max(view.failed, 1), width - 22, "red"), span(f"{count:>10,}")]
        for name, count in _causes(view)
    ]
    return Panel(
        [span("Failures by cause", "bold")], lines or [[span("–" if view.failed else "none", "dim")]]
    )


def links_panel(links: Sequence[LinkView], width: int, height: int) -> Panel:
    lines, shown = [], links[: max(height, 0)]
    names = [link.name.replace("device:", "d:") for link in shown]
    if max(map(len, names), default=0) > width - 11:
        names = [name.replace("node:", "") for name in names]
    name_width = min(max(map(len, names), default=0), width - 11)
    for name, link in zip(names, shown, strict=True):
        figures = [span(f"{whole_percent(link.load):>5}"), span(f"{link.transfers:>5,}")]
        if width - name_width >= 28:
            figures.insert(
                1, span(f"{format_rate(float(f'{link.bytes_per_second * 8:.2g}') / 8):>10}", "dim")
            )
        room = width - name_width - 1 - length(figures)
        lines.append([*padded([span(name)], name_width), span(" "), *load_bar(link.load, room), *figures])
    return Panel(
        [span("Busiest links" if width >= 34 else "Links", "bold")],
        lines or [[span("none with a bandwidth is in use", "dim")]],
        [span("load, transfers ", "dim")],
    )


def event_line(event: Event) -> Line:
    mark, style = _EVENT_MARKS[event.kind]
    return [span(f"{clock(event.time)} ", "dim"), span(f"{mark} {event.text}", style)]


def events_panel(events: Sequence[Event], back: int, width: int, height: int) -> Panel:
    """The latest events that fit, but for the last `back`."""
    end = max(len(events) - back, min(height, len(events)))
    lines = [event_line(event) for event in events[max(end - height, 0) : end]]
    newer = len(events) - end
    return Panel([span("Events", "bold")], lines, [span(f"↓ {newer} newer ", "yellow")] if newer else [])


def keys_panel(width: int, height: int) -> Panel:
    lines = [[span(f"{key:>9}  ", "bold cyan"), span(meaning)] for key, meaning in HELP]
    return Panel([span("Keys", "bold")], lines, [span("any key but q closes this ", "dim")])
