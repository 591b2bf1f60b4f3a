"""Styled lines, bars and figures, as every view of a run writes them.

A line is a list of Rich segments. Laying out Rich's tables four times a second would take time from the
agents on the same machine.
"""

import math
from collections.abc import Sequence

from rich.segment import Segment
from rich.style import Style

Line = list[Segment]

TIER_NAMES = {"local": "own cache", "d2d": "D2D", "bs": "own BS", "peer": "peer BS", "origin": "origin"}
METRIC_NAMES = {
    "traffic_offload": "traffic offload",
    "supported_requests": "supported requests",
    "cost_reduction": "cost reduction",
    "link_utilization": "link utilization",
}
PERCENTILES = ("p50", "p95", "p99")
LATENCIES = ("mean", *PERCENTILES)
TIER_STYLES = {"local": "green", "d2d": "cyan", "bs": "blue", "peer": "magenta", "origin": "yellow"}
MACHINE_BOUND = "The machine, not the network, set the latency: it could not keep up."

BORDER = "bright_black"
LEVELS = "▁▂▃▄▅▆▇█"

_BRAILLE = "".join(map(chr, range(0x2800, 0x2900)))
_ASCII = str.maketrans(
    "━╸─·…●○◐✗✓▲–▒│╭╮╰╯↑↓←→" + LEVELS + _BRAILLE, "==-|~*o%x+!-%|++++^v<>" + "_.:-=+*#" + "'" * len(_BRAILLE)
)


def as_ascii(text: str) -> str:
    """`text` with our own symbols replaced, for a terminal that lacks them."""
    return text.translate(_ASCII)


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, so that a terminal does not obey them."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def span(text: str, style: str = "") -> Segment:
    return Segment(printable(text), Style.parse(style) if style else None)


def length(line: Line) -> int:
    return Segment.get_line_length(line)


def clipped(line: Line, width: int) -> Line:
    if length(line) <= width:
        return line
    return [*Segment.adjust_line_length(line, width - 1), span("…", "dim")] if width > 0 else []


def padded(line: Line, width: int) -> Line:
    """`line` at exactly `width`."""
    spare = width - length(line)
    return [*line, Segment(" " * spare)] if spare >= 0 else clipped(line, width)


def joined(parts: Sequence[Line], width: int) -> Line:
    """The first two parts, and those of the others that fit."""
    line = parts[0]
    for number, part in enumerate(parts[1:]):
        if number == 0 or length(line + part) + 3 <= width:
            line = [*line, span(" · ", "dim"), *part]
    return line


def unit_share(share: float) -> float:
    return min(share, 1.0) if share > 0 else 0.0


def bar(share: float, width: int, style: str) -> Line:
    whole, half = divmod(round(unit_share(share) * max(width, 0) * 2), 2)
    return [span("━" * whole + "╸" * half, style), span("─" * (width - whole - half), BORDER)]


def percent(share: float | None) -> str:
    if share is None:
        return "–"
    return f"{share:.2%}" if 0.00005 <= share < 0.001 else f"{share:.1%}"


def rare_percent(share: float | None) -> str:
    """A share of failures, which reads 0% only if there were none."""
    return "0%" if share == 0 else "<0.01%" if share and share < 0.0001 else percent(share)


def whole_percent(share: float | None) -> str:
    return "–" if share is None else f"{share:.0%}"


def short(amount: float) -> str:
    """At most four letters, such as 980, 1.2k or 34M."""
    for prefix in ("", "k", "M", "G", "T"):
        if amount < 999.5:
            return f"{amount:.1f}{prefix}" if prefix and amount < 9.95 else f"{amount:.0f}{prefix}"
        amount /= 1000
    return "huge"


def milliseconds(amount: float | None) -> str:
    if amount is None:
        return "–"
    return f"{amount:.2f}" if amount < 1 else f"{amount:.1f}" if amount < 100 else f"{amount:,.0f}"


def clock(seconds: float) -> str:
    minutes, seconds = divmod(int(seconds) if 0 < seconds < math.inf else 0, 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"
