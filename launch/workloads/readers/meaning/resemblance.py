"""Kinds of file that people give under the wrong key, so that a refusal can say what the file is."""

import re

from launch.workloads.readers.formats.layout import Layout
from launch.workloads.readers.formats.values import are_dates, are_fractions, are_moments, numbers, rise

POSITIONS = "positions, which workload.positions reads"
_CONVERT = "convert it to rows of user,time,x,y for workload.positions"


def resemblance(layout: Layout) -> str | None:
    if any(re.match(r"\s*\$(node|ns)_", line) for line in _lines(layout)):
        return f"an ns-2 movement script; {_CONVERT}"
    if _is_bonnmotion(layout):
        return f"BonnMotion's waypoints, a line for each node; {_CONVERT}"
    if _is_matrix(layout):
        return "a matrix; write it as a list of pairs, one on each line"
    coordinates = all(are_fractions(layout.values(at)) for at in (2, 3))
    if layout.width == 5 and not layout.header and are_dates(layout.values(1)) and coordinates:
        return f"check-ins, with a user, a time, a latitude and a longitude: {POSITIONS}"
    return POSITIONS if _is_positions(layout) else None


def _lines(layout: Layout) -> list[str]:
    return [line for _, line in layout.source.sample] if layout.separator else []


def one_movement_header(layout: Layout) -> bool:
    """Whether the file starts as The ONE's external movement: the bounds of time, x, y and perhaps z."""
    lines = _lines(layout)
    bounds = numbers(lines[0].split()) if lines else []
    rows_of_four = len(lines) > 1 and len(lines[1].split()) in (4, 5)
    return len(bounds) in (6, 8) and rows_of_four and all(map(float.__le__, bounds[::2], bounds[1::2]))


def _is_bonnmotion(layout: Layout) -> bool:
    rows = [line.split() for line in _lines(layout) if not line.startswith("#")]
    waypoints = all(len(row) % 3 == 0 and len(numbers(row)) == len(row) and rise(row[::3]) for row in rows)
    return waypoints and any(len(row) >= 6 and are_fractions(row[1::3]) for row in rows)


def _is_matrix(layout: Layout) -> bool:
    width, rows = layout.width, layout.sample
    cells = [cell for row in rows for cell in row[1:]]
    square = len(rows) - 1 <= width <= len(rows) + 1 or width > max(len(rows), 50)
    sparse = 10 * sum(cell in ("0", "0.0", "1", "1.0") for cell in cells) >= 7 * len(cells)
    return width >= 3 and square and sparse and 4 * sum(cell in ("0", "0.0") for cell in cells) >= width * 3


def _are_spans(layout: Layout, at: int) -> bool:
    """Whether two columns may be a start and an end, or a start and a duration."""
    first, second = numbers(layout.values(at)), numbers(layout.values(at + 1))
    ends = min(first + second, default=0) >= 0 and all(map(float.__le__, first, second))
    return ends or rise(layout.values(at)) or are_moments(layout.values(at))


def _is_positions(layout: Layout) -> bool:
    names = {name.strip().lower() for name in layout.header or ()}
    if {"x", "y"} <= names or (names & {"lat", "latitude"} and names & {"lon", "lng", "long", "longitude"}):
        return True
    if layout.header or layout.width < 4:
        return False
    fractions = [are_fractions(layout.values(at)) for at in range(min(layout.width, 8))]
    pairs = [at for at in range(len(fractions) - 1) if fractions[at] and fractions[at + 1]]
    moving = _is_snapshots(layout) or not all(_are_spans(layout, at) for at in pairs)
    one, other = layout.values(0), layout.values(1)  # in contacts: the same ids, and never one twice in a row
    meet = 3 * len(set(one) & set(other)) >= len({*one, *other}) and not any(map(str.__eq__, one, other))
    return one_movement_header(layout) or (moving and not meet)


def _is_snapshots(layout: Layout) -> bool:
    """Whether the rows are `time id x y`: the same ids at each time, once, with ever new values."""
    time, name, x, y = (layout.values(at) for at in range(4))
    times, names = set(time), set(name)
    grid = len(set(zip(time, name, strict=True))) == len(time) > len(names) * (len(times) - 1) + 1
    new_values = min(len(set(x)), len(set(y))) > 2 * len(names)
    return grid and len(times) > 2 and new_values and 2 * len(numbers(x + y)) > len(x + y)
