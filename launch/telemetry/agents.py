"""The console's table of the agents, and the selected one in detail."""

from collections.abc import Sequence

from rich.segment import Segment
from rich.style import Style

from core.units import format_size
from launch.telemetry.panel import Panel
from launch.telemetry.snapshot import MOST_LISTED, AgentView, RecentView
from launch.telemetry.text import Line, bar, joined, milliseconds, padded, short, span, whole_percent

_MARKS = {
    "up": ("●", "green"),
    "starting": ("○", "dim"),
    "filling": ("◐", "cyan"),
    "suspected": ("?", "bold yellow"),
    "down": ("✗", "bold red"),
    "fault": ("▲", "bold magenta"),
}
_NAME_WIDTH, _LEAST_STATE_WIDTH, _STATE_WIDTH, _LEAST_BAR = 11, 9, 16, 8
_COLUMNS = (
    ("req/s", 6),
    ("hit", 5),
    ("p50", 6),
    ("p99", 6),
    ("link", 5),
    ("B/s", 6),
    ("cache", 6),
    ("CPU", 5),
)
_POOLS_OUT_OF_VIEW = 2  # so few need no overview
_SELECTED = Style(bold=True, reverse=True)


def _healthy(agent: AgentView) -> bool:
    return agent.health == "up" and not agent.faults


def _mark(agent: AgentView) -> tuple[str, str]:
    return _MARKS["fault" if agent.faults and agent.health == "up" else agent.health]


def _state(agent: AgentView) -> str:
    return ", ".join(agent.faults if agent.faults and agent.health == "up" else (agent.health, *agent.faults))


def first_in_trouble(agents: Sequence[AgentView]) -> int | None:
    return next((place for place, agent in enumerate(agents) if not _healthy(agent)), None)


def _figures(agent: AgentView) -> tuple[str, ...]:
    recent = agent.recent or RecentView()
    return (
        short(recent.delivered_per_second + recent.failed_per_second) if agent.recent else "–",
        whole_percent(None if agent.name == "core" else recent.hit_ratio),
        milliseconds(recent.p50_ms),
        milliseconds(recent.p99_ms),
        whole_percent(agent.link_load),
        short(agent.bytes_per_second),
        whole_percent(None if agent.name == "core" else agent.fill),
        whole_percent(agent.cpu),
    )


def _overview(agents: Sequence[AgentView], width: int, most_rows: int) -> list[Line]:
    """A mark for every agent. With no room for that, the names of those in trouble."""
    if len(agents) <= width * most_rows:
        marks = [span(*_mark(agent)) for agent in agents]
        return [marks[first : first + width] for first in range(0, len(marks), width)]
    troubled = [agent for agent in agents if not _healthy(agent)]
    named = [span(f"  {_mark(agent)[0]} {agent.name}", _mark(agent)[1]) for agent in troubled[:width]]
    return [[span(*_MARKS["up"]), span(f" {len(agents) - len(troubled)} of {len(agents)} up"), *named]]


def agent_table(agents: Sequence[AgentView], selected: int, width: int, height: int) -> Panel:
    """A row for each agent. If they do not fit, those around the selected one, below an overview."""
    columns = list(_COLUMNS)
    while (room := width - _NAME_WIDTH - sum(size for _, size in columns)) < _LEAST_STATE_WIDTH and columns:
        columns.pop()
    bar_width = room - _STATE_WIDTH - 2 if room - _STATE_WIDTH - 2 >= _LEAST_BAR else 0
    state_width = _STATE_WIDTH if bar_width else room
    lines = _overview(agents, width, height // 2) if len(agents) - _POOLS_OUT_OF_VIEW > height > 1 else []
    rows = height - len(lines)
    first = max(0, min(selected - rows // 2, len(agents) - rows))
    for place, agent in enumerate(agents[first : first + rows], first):
        mark, style = _mark(agent)
        name = Segment(span(f" {agent.name:<7}").text, _SELECTED if place == selected else None)
        line = [span(">" if place == selected else " ", "bold"), span(mark, style), name, span(" ")]
        state = _state(agent) if len(_state(agent)) <= state_width else ", ".join(agent.faults)
        cells = (f"{text:>{size}}" for text, (_, size) in zip(_figures(agent), columns, strict=False))
        line += [*padded([span(state or agent.health, style)], state_width), span("".join(cells))]
        lines.append([*line, span("  "), *load_bar(agent.link_load or 0, bar_width)] if bar_width else line)
    name_and_state = padded(
        [span("Agents", "bold"), span(f" {len(agents)}", "dim")], _NAME_WIDTH + state_width
    )
    heads = "".join(f"{head:>{size}}" for head, size in columns) + "  link load" * bool(bar_width)
    return Panel([*name_and_state, span(heads, "dim")], lines)


def load_bar(load: float, width: int) -> Line:
    return bar(load, width, "red" if load >= 0.9 else "yellow" if load >= 0.7 else "green")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:MOST_LISTED]) + ", …" * (len(names) >= MOST_LISTED) if names else "nobody"


def _holds(agent: AgentView) -> str:
    if agent.name == "core":
        return "the origin"
    return f"{agent.contents:,} contents" if agent.contents or not agent.fill else "contents"


def _usage(agent: AgentView) -> str:
    return f"CPU {whole_percent(agent.cpu)}, {format_size(agent.memory) if agent.memory else 'memory –'}"


def agent_detail(agents: Sequence[AgentView], selected: int, width: int, height: int) -> Panel:
    if not agents:
        return Panel([span("Agent", "bold")], [])
    agent, recent = agents[selected], agents[selected].recent or RecentView()
    accusers = [other.name for other in agents if agent.name in other.suspects]
    cache = f"{format_size(agent.fill * agent.capacity)} of {format_size(agent.capacity)}"
    rows = {
        "holds": [span(_holds(agent))],
        "cache": [span(cache if agent.capacity else "–")],
        "suspects": [span(_listed(agent.suspects), "yellow" if agent.suspects else "")],
        "suspected by": [span(_listed(accusers), "yellow" if accusers else "")],
        "process": [span(_usage(agent))],
        "requests": [span(f"{agent.requests:,}; {recent.failed_per_second:,.0f}/s fail")],
    }
    return Panel(
        [span(agent.name, "bold"), span(f" {_mark(agent)[0]} {_state(agent)}", _mark(agent)[1])],
        [[span(f"{name:<13}", "dim"), *value] for name, value in rows.items()],
        [span(f"pid {agent.pid} ", "dim")] if agent.pid else [],
    )


def agent_line(agent: AgentView, width: int) -> Line:
    """The detail, for a small terminal."""
    holds = _holds(agent) + f", {whole_percent(agent.fill)} full" * (agent.name != "core")
    first = [span(agent.name, "bold"), span(f" holds {holds}")]
    suspects = [span(f"suspects {_listed(agent.suspects)}", "yellow" if agent.suspects else "")]
    return [*joined([first, [span(_usage(agent))]], width), span(" · ", "dim"), *suspects]
