"""Kinds of file that people give under the wrong key, so that a refusal can say what the file is."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from launch.workloads.readers.layout import Layout
from launch.workloads.readers.values import (
    are_dates,
    are_fractions,
    are_moments,
    filled,
    mostly,
    numbers,
    rise,
)

_CONVERT = "convert it to rows of user,time,x,y for workload.positions"


@dataclass(frozen=True, slots=True)
class Resemblance:
    """A kind of file, and how to tell it."""

    description: str
    test: Callable[[Layout], bool]
    kinds: tuple[str, ...] = ()  # the keys for the columns of the inputs that may be such a file


def _lines(layout: Layout) -> list[str]:
    return [line for _, line in layout.source.sample] if layout.separator else []


def one_movement_header(layout: Layout) -> bool:
    """Whether the file starts as The ONE's external movement: the bounds of time, x, y and perhaps z."""
    lines = _lines(layout)
    bounds = numbers(lines[0].split()) if lines else []
    rows_of_four = len(lines) > 1 and len(lines[1].split()) in (4, 5)
    return len(bounds) in (6, 8) and rows_of_four and all(map(float.__le__, bounds[::2], bounds[1::2]))


def _is_ns2(layout: Layout) -> bool:
    return any(re.match(r"\s*\$(node|ns)_", line) for line in _lines(layout))


def _is_bonnmotion(layout: Layout) -> bool:
    rows = [line.split() for line in _lines(layout) if not line.startswith("#")]
    waypoints = [
        row for row in rows if len(row) % 3 == 0 and len(numbers(row)) == len(row) and rise(row[::3])
    ]
    moving = any(len(row) >= 6 and are_fractions(row[1::3]) for row in waypoints)
    return moving and len(waypoints) == len(rows)


def _is_matrix(layout: Layout) -> bool:
    width, rows = layout.width, layout.sample
    cells = [cell for row in rows for cell in row[1:]]
    square = len(rows) - 1 <= width <= len(rows) + 1 or width > max(len(rows), 50)
    sparse = 10 * sum(cell in ("0", "0.0", "1", "1.0") for cell in cells) >= 7 * len(cells)
    return width >= 3 and square and sparse and 4 * sum(cell in ("0", "0.0") for cell in cells) >= width * 3


def _coordinates_at(layout: Layout) -> int | None:
    fractions = [are_fractions(layout.values(at)) for at in range(min(layout.width, 8))]
    pairs = [at for at in range(len(fractions) - 1) if fractions[at] and fractions[at + 1]]
    return next((at for at in pairs if not _are_spans(layout, at)), None)


def _are_spans(layout: Layout, at: int) -> bool:
    """Whether two columns may be a start and an end, or a start and a duration."""
    first, second = numbers(layout.values(at)), numbers(layout.values(at + 1))
    ends = min(first + second, default=0) >= 0 and all(map(float.__le__, first, second))
    return ends or rise(layout.values(at)) or are_moments(layout.values(at))


def _is_check_ins(layout: Layout) -> bool:
    coordinates = all(are_fractions(layout.values(at)) for at in (2, 3))
    return layout.width == 5 and not layout.header and are_dates(layout.values(1)) and coordinates


def _is_positions(layout: Layout) -> bool:
    names = {name.strip().lower() for name in layout.header or ()}
    if {"x", "y"} <= names or (names & {"lat", "latitude"} and names & {"lon", "lng", "long", "longitude"}):
        return True
    if layout.header or layout.width < 4:
        return False
    moving = _is_snapshots(layout) or _coordinates_at(layout) is not None
    return one_movement_header(layout) or (moving and not _starts_with_pairs(layout))


def _starts_with_pairs(layout: Layout) -> bool:
    """Whether the first two columns hold the same ids, and never one twice in a row."""
    one, other = layout.values(0), layout.values(1)
    return 3 * len(set(one) & set(other)) >= len({*one, *other}) and not any(map(str.__eq__, one, other))


def _is_snapshots(layout: Layout) -> bool:
    """Whether the rows are `time id x y`: the same ids at each time, once, with ever new values."""
    time, name, x, y = (layout.values(at) for at in range(4))
    times, names = set(time), set(name)
    grid = len(set(zip(time, name, strict=True))) == len(time) > len(names) * (len(times) - 1) + 1
    new_values = min(len(set(x)), len(set(y))) > 2 * len(names)
    return grid and len(times) > 2 and new_values and mostly(r"-?[\d.]+")(filled(x + y))


_KINDS = (
    Resemblance(f"an ns-2 movement script; {_CONVERT}", _is_ns2),
    Resemblance(f"BonnMotion's waypoints, a line for each node; {_CONVERT}", _is_bonnmotion),
    Resemblance("a matrix; write it as a list of pairs, one on each line", _is_matrix),
    Resemblance(
        "check-ins, with a user, a time, a latitude and a longitude, which workload.positions reads",
        _is_check_ins,
        ("workload.position_columns",),
    ),
    Resemblance("positions, which workload.positions reads", _is_positions, ("workload.position_columns",)),
)


def resemblance(layout: Layout) -> Resemblance | None:
    return next((kind for kind in _KINDS if kind.test(layout)), None)
