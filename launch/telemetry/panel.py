"""A titled part of the console, and putting such parts side by side."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from rich.segment import Segment

from launch.telemetry.text import BORDER, Line, clipped, length, padded, span


class Panel(NamedTuple):
    title: Line
    body: Sequence[Line]
    note: Line = []  # noqa: RUF012  # at the title's right end, if there is room
    foot: Line = []  # noqa: RUF012  # as wide as the body, and drawn in the lower border


Content = Callable[[int, int], Panel]
"""Fills a body of this width and height."""


def _heading(panel: Panel, width: int) -> Line:
    title = clipped(panel.title, width)
    title = padded(title, min(length(title) + 1, width))
    note = [span(" "), *panel.note] if panel.note and length(title + panel.note) + 2 <= width else []
    return [*title, span("─" * (width - length(title + note)), BORDER), *note]


def boxed(content: Content, width: int, height: int) -> list[Line]:
    """Exactly this size, with a border all round."""
    inner = width - 4
    panel, left, right = content(inner, height - 2), span("│ ", BORDER), span(" │", BORDER)
    foot = padded(panel.foot, inner) if panel.foot else [span("─" * inner, BORDER)]
    return [
        [span("╭ ", BORDER), *_heading(panel, inner + 1), span("╮", BORDER)],
        *([left, *line, right] for line in filled(panel.body, inner, height - 2)),
        [span("╰─", BORDER), *foot, span("─╯", BORDER)],
    ]


def unboxed(content: Content, width: int, height: int, foot: bool = False) -> list[Line]:
    """Exactly this size, with only a heading, for a small terminal."""
    if height < 1:
        return []
    rows = height - 1 - foot
    panel = content(width, rows)
    return filled([_heading(panel, width), *filled(panel.body, width, rows), panel.foot], width, height)


def filled(lines: Sequence[Line], width: int, height: int) -> list[Line]:
    return [padded(line, width) for line in [*lines, *[[]] * height][: max(height, 0)]]


def beside(left: Sequence[Line], right: Sequence[Line], gap: int = 0) -> list[Line]:
    return [[*one, Segment(" " * gap), *other] for one, other in zip(left, right, strict=True)]
