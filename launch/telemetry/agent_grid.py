"""The dashboard's view of the agents, in as much detail as the room allows."""

from collections.abc import Sequence

from rich.segment import Segment

from launch.telemetry.snapshot import AgentView
from launch.telemetry.text import Line, bar, length, level, padded, rule, short, span, unit_share

_MARKS = {
    "up": ("●", "green"),
    "starting": ("○", "dim"),
    "filling": ("◐", "cyan"),
    "suspected": ("?", "bold yellow"),
    "down": ("✗", "bold red"),
    "fault": ("▲", "bold magenta"),
}
_GAP = 2
_WIDE, _MEDIUM, _NARROW = 56, 37, 25
_WIDEST = 90


def _mark(agent: AgentView) -> tuple[str, str]:
    return _MARKS["fault" if agent.faults and agent.health == "up" else agent.health]


def _healthy(agent: AgentView) -> bool:
    return agent.health == "up" and not agent.faults


def _problems(agent: AgentView) -> str:
    return ", ".join(agent.faults if agent.health == "up" else (agent.health, *agent.faults))


def _cell(agent: AgentView, width: int, digits: int) -> Line:
    """One base station: its health, how full its cache is, and what it sends."""
    mark, style = _mark(agent)
    number, traffic = agent.name.removeprefix("bs:"), short(agent.bytes_per_second)
    name_style = "" if _healthy(agent) else style
    if width < _NARROW:
        name = span(f"{number:>{digits}} ", name_style)
        return [span(mark, style), name, span(level(agent.fill), "blue"), span(f" {traffic:>4}")]
    name = span(f" bs:{number:<{digits}} ", name_style)
    figures = [span(f" {unit_share(agent.fill):4.0%} {traffic:>4}"), span("B/s", "dim")]
    if width >= _WIDE:
        figures += [span(f" {agent.requests:>9,}"), span(" requests", "dim")]
    room = width - length([name, *figures]) - 1
    middle = (
        bar(agent.fill, room, "blue") if _healthy(agent) else padded([span(_problems(agent), style)], room)
    )
    return [span(mark, style), name, *middle, *figures]


def _cells(stations: Sequence[AgentView], width: int, rows: int) -> list[Line] | None:
    digits = len(str(len(stations) - 1))
    for least in (_WIDE, _MEDIUM, _NARROW, digits + 8):
        columns = (width + _GAP) // (least + _GAP)
        needed = -(-len(stations) // columns) if columns else rows + 1
        if needed <= rows:
            columns = -(-len(stations) // needed)
            each = min((width + _GAP) // columns - _GAP, _WIDEST)
            cells = [padded(_cell(station, each, digits), each + _GAP) for station in stations]
            lines = [[part for cell in cells[row::needed] for part in cell] for row in range(needed)]
            return [Segment.adjust_line_length(line, width, pad=False) for line in lines]
    return None


def _letters(stations: Sequence[AgentView], width: int, rows: int) -> list[Line]:
    """A letter for each base station, in tens: its fill if it is healthy, else its mark."""
    in_row = max((width - 4) // 11, 1) * 10
    if len(stations) > in_row * rows:
        return [_health_count("BSs", stations)]
    lines = [[span(f"{first:>3}", "dim")] for first in range(0, len(stations), in_row)]
    for number, station in enumerate(stations):
        letter = span(level(station.fill), "green") if _healthy(station) else span(*_mark(station))
        lines[number // in_row] += [letter] if number % 10 else [span(" "), letter]
    return lines


def _named(agent: AgentView) -> Line:
    mark, style = _mark(agent)
    if _healthy(agent):
        return [span(mark, style), span(f" {agent.name}  ")]
    return [span(f"{mark} {agent.name} ({_problems(agent)})  ", style)]


def _health_count(what: str, agents: Sequence[AgentView]) -> Line:
    """How many are healthy, and then the others by name."""
    unhealthy = [agent for agent in agents if not _healthy(agent)]
    count = [span(*_MARKS["up"]), span(f" {len(agents) - len(unhealthy)} of {len(agents)} {what}  ")]
    return count + [part for agent in unhealthy for part in _named(agent)]


def agent_grid(agents: Sequence[AgentView], width: int, height: int) -> list[Line]:
    if not agents or height < 1:
        return []
    stations = [agent for agent in agents if agent.name.startswith("bs:")]
    others = [agent for agent in agents if not agent.name.startswith("bs:")]
    if height < 3 or not stations:
        return [_health_count("agents", agents)]
    named = [part for agent in others for part in _named(agent)]
    if length(named) > width:
        named = _health_count("others", others)
    legend = [
        part
        for state, mark in _MARKS.items()
        if state != "starting"
        for part in (span(" "), span(*mark), span(f" {state}", "dim"))
    ]
    cells = _cells(stations, width, height - 2)
    heading = rule("BS fill, bytes/s" if cells else "BS fill", width, legend[1:])
    return [heading, *(cells or _letters(stations, width, height - 2)), named]
