"""The whole console, as lines that fill a given width and height."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from launch.telemetry import charts, figures
from launch.telemetry.agents import agent_detail, agent_line, agent_table, first_in_trouble
from launch.telemetry.charts import Sample
from launch.telemetry.keys import HELP, Controls, hint_line
from launch.telemetry.panel import Content, beside, boxed, filled, unboxed
from launch.telemetry.snapshot import Snapshot
from launch.telemetry.text import Line, clipped, span

_LARGE = (110, 33)  # the least width and height, between the head and the foot, for boxes and a sidebar
_SIDEBAR = 42
_TWO_COLUMNS = 64


class _Parts(NamedTuple):
    """What both layouts show."""

    latency: Content
    requests: Content
    offload: Content
    in_flight: Content
    agents: Content
    links: Content
    events: Content


def layout(
    view: Snapshot, samples: Sequence[Sample], controls: Controls | None, notice: str, width: int, height: int
) -> list[Line]:
    """Without `controls` no keys are read, and the agent in detail is the first that is in trouble."""
    head = figures.head_lines(view, width)
    # Answers to keys come and go, and must not move the rest. Between them their line has the latest event.
    latest = figures.event_line(view.events[-1]) if view.events else []
    foot = (
        [[span(notice, "bold yellow")] if notice else latest] if (notice or controls) and height >= 12 else []
    )
    foot += [hint_line(width)] if controls else []
    if controls is None:
        troubled = first_in_trouble(view.agents)
        controls = Controls() if troubled is None else Controls(selected=troubled)
    selected, room = min(controls.selected, len(view.agents) - 1), max(height - len(head) - len(foot), 0)
    parts = _Parts(
        partial(charts.latency_chart, view, samples),
        partial(charts.requests_chart, view, samples),
        partial(charts.offload_chart, view, samples),
        partial(charts.in_flight_chart, view, samples),
        partial(agent_table, view.agents, selected),
        partial(figures.links_panel, view.links),
        partial(figures.events_panel, view.events, controls.events_back),
    )
    arrange = _large if width >= _LARGE[0] and room >= _LARGE[1] else _small
    body = arrange(view, parts, selected, width, room)
    if controls.help:
        keys = unboxed(figures.keys_panel, width, min(len(HELP) + 1, room))
        body[room - len(keys) :] = keys
    return [clipped(line, width) for line in (head + body + foot)[:height]]


def _large(view: Snapshot, parts: _Parts, selected: int, width: int, height: int) -> list[Line]:
    """The charts, the agents and the events, with the other figures in a sidebar."""
    side = max(_SIDEBAR, width * 3 // 10)
    main, half = width - side, (width - side) // 2
    agents, events = min(len(view.agents) + 2, height // 3), height // 6
    for_charts = height - agents - events
    latency, small = for_charts * 2 // 5, for_charts // 4
    left = [
        *boxed(parts.latency, main, latency),
        *boxed(parts.requests, main, for_charts - latency - small),
        *beside(boxed(parts.offload, half, small), boxed(parts.in_flight, main - half, small)),
        *boxed(parts.agents, main, agents),
        *boxed(parts.events, main, events),
    ]
    right = [
        *boxed(partial(figures.metrics_panel, view), side, 7),
        *boxed(partial(figures.tiers_panel, view), side, 7),
        *boxed(partial(figures.failures_panel, view), side, 2 + max(len(view.failures), 1)),
        *boxed(partial(agent_detail, view.agents, selected), side, 8),
    ]
    right += boxed(parts.links, side, height - len(right))
    return beside(left, right[:height])


def _small(view: Snapshot, parts: _Parts, selected: int, width: int, height: int) -> list[Line]:
    """Latency and failures keep their rows the longest."""
    lines = [figures.metrics_line(view, width)] * (height >= 18)
    detail = [agent_line(view.agents[selected], width)] if view.agents and height >= 14 else []
    room = height - len(lines) - len(detail)
    lower = min(max(len(view.agents) + 1, 8, room * 2 // 5), max(room - 9, room // 3)) * (room >= 8)
    second = (room - lower) // 3 * (room - lower >= 9)
    first = room - lower - second
    if width < _TWO_COLUMNS:
        each = (first + second) // 2
        lines += unboxed(parts.latency, width, first + second - each, foot=each > 3)
        lines += unboxed(parts.requests, width, each)
        return filled(lines + unboxed(parts.agents, width, lower) + detail, width, height)
    half, table = (width - 2) // 2, max(48, width * 3 // 5)
    for one, other, rows in (
        (parts.latency, parts.requests, first),
        (parts.offload, parts.in_flight, second),
    ):
        lines += beside(
            unboxed(one, half, rows, rows > 3), unboxed(other, width - 2 - half, rows, rows > 3), 2
        )
    links, side = min(len(view.links) + 1, lower // 2) * bool(view.links), width - table - 2
    right = unboxed(parts.links, side, links) + unboxed(parts.events, side, lower - links)
    return lines + beside(unboxed(parts.agents, table, lower), right, 2) + detail
