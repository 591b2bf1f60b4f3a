"""Files of where users were, and of where the base stations stand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from launch.workloads.readers.delimited import DelimitedTable
from launch.workloads.readers.ids import Numbering, blank, id_cells
from launch.workloads.readers.layout import Layout
from launch.workloads.readers.reading import USER_NAMES, Inputs, Reading, find_table
from launch.workloads.readers.resemblance import one_movement_header, resemblance
from launch.workloads.readers.roles import Picks, Role, Roles, check_guesses, picks_of, refuse
from launch.workloads.readers.rows import Batch
from launch.workloads.readers.values import (
    Values,
    are_clock_times,
    are_figures,
    are_fractions,
    are_ids,
    are_moments,
    are_times,
    mostly,
    numbers,
)
from protocol.tables import FloatArray, IdArray

EARTH_RADIUS = 6_371_008.8
_FARTHEST = 1e8  # metres from the origin
_METRES, _DEGREES = ("x", "y"), ("latitude", "longitude")


def _within(limit: float) -> Role:
    def fits(values: Values) -> bool:
        return mostly(r"[-+\u2212(]?[.,]?\d.*")(values) and 2 * sum(
            abs(number) > limit for number in numbers(values)
        ) <= len(values)

    return Role("", fits)


_PLACE = {
    "latitude": replace(_within(90), names="latitude lat"),
    "longitude": replace(_within(180), names="longitude lon lng long"),
    "x": replace(_within(_FARTHEST), names="x posx xpos positionx xcoord vehiclex easting"),
    "y": replace(_within(_FARTHEST), names="y posy ypos positiony ycoord vehicley northing"),
}
_POSITIONS = Roles(
    {
        "user": Role(f"{USER_NAMES} vehicle vehicleid taxi taxiid ue ueid agent agentid id name", are_ids),
        "time": Role("time timestamp t ts datetime timestep timesteptime unixtime step", are_times),
        "date": Role("date? day?", are_times),
        **_PLACE,
    },
    required=("user", "time"),
    key="workload.position_columns",
)
_SITES = Roles(_PLACE, required=(), key="workload.site_columns")


@dataclass(frozen=True, slots=True)
class Fixes:
    """Where each user was at some times."""

    people: Sequence[str]
    user: IdArray
    time: FloatArray
    place: FloatArray  # [row, axis] in metres: two axes on a plane, or three from the Earth's centre


def read_positions(inputs: Inputs, path: Path) -> Fixes:
    settings = inputs.settings
    picks = picks_of(settings.position_columns)
    layout = find_table(inputs.source(path), _POSITIONS, picks, least_width=4)
    stated = isinstance(layout, DelimitedTable) and one_movement_header(layout)
    if isinstance(layout, DelimitedTable) and stated:
        layout = _below_the_bounds(layout)
    if not layout.header and not picks:
        layout.columns = _unnamed_columns(layout, stated)
    day = layout.columns.pop("date", None)
    if (
        day
        and "time" not in picks
        and ("time" not in layout.columns or are_clock_times(layout.values_of("time")))
    ):
        layout.columns["time"] = day + layout.columns.get("time", [])
    check_guesses(layout, _POSITIONS, picks)

    reading, people = Reading(inputs, layout, "positions"), Numbering()
    places, times = (
        _Places(reading, _POSITIONS, picks, stated),
        reading.times("time", settings.contact_time_unit, settings.time_format),
    )
    for batch in reading.batches():
        user, time, place = id_cells(batch, "user"), times.read(batch.text("time")), places.read(batch)
        batch.drop(blank(user), "no user")
        batch.drop(np.isnan(time), "unreadable time")
        reading.keep(user=people.draft(batch.keep(user)), time=time[batch.kept], place=place[batch.kept])
        reading.limit_people(people)
    reading.finish()
    ids, final = reading.number_people(people)
    return Fixes(ids, final[reading.column("user")], reading.column("time"), reading.column("place"))


def read_sites(inputs: Inputs, path: Path, axes: int) -> FloatArray:
    """The place of each site, in the file's order. `axes` is the positions' number of them."""
    picks = picks_of(inputs.settings.site_columns)
    layout = find_table(inputs.source(path), _SITES, picks)
    if not layout.header and not picks and layout.width == 2:
        layout.columns = {role: [at] for at, role in enumerate(_METRES if axes == 2 else _DEGREES)}
    check_guesses(layout, _SITES, picks)
    for role in _DEGREES if axes == 2 else _METRES:
        layout.columns.pop(role, None)
    if len(layout.columns) < 2:
        refuse(
            layout,
            _SITES,
            f"it needs {' and '.join(_METRES if axes == 2 else _DEGREES)}, as the positions have",
        )
    reading = Reading(inputs, layout, None)  # a skipped site would give the next one its number
    places = _Places(reading, _SITES, picks, stated=True)
    for batch in reading.batches():
        reading.keep(place=places.read(batch))
    reading.finish()
    return reading.column("place")


def _below_the_bounds(layout: DelimitedTable) -> DelimitedTable:
    number, _ = layout.source.sample[0]
    if layout.first_line > number:
        return layout
    return replace(layout, first_line=number + 1, sample=layout.sample[1:], full_width=len(layout.sample[-1]))


def _unnamed_columns(layout: Layout, is_one_movement: bool) -> dict[str, list[int]]:
    """The user and the time stand first, in either order. The values must show which."""
    looks = resemblance(layout)
    if looks and _POSITIONS.key not in looks.kinds:
        refuse(layout, _POSITIONS, "its rows are no positions")
    first, second = layout.values(0), layout.values(1)

    def precedes(time: Values, user: Values) -> bool:
        return are_figures(time) and (
            not are_figures(user)
            or are_moments(time)
            or are_fractions(time)
            or _decimal(time) > _decimal(user)
        )

    time_first = is_one_movement or precedes(first, second)
    if layout.width < 4 or (not is_one_movement and time_first == precedes(second, first)):
        refuse(
            layout,
            _POSITIONS,
            "with no header, its values do not show which columns are the user and the time",
        )
    return {"time": [1 - time_first], "user": [int(time_first)], "x": [2], "y": [3]}


_decimal = mostly(r"-?\d+[.,]\d+")


class _Places:
    """Reads each row's place in metres."""

    def __init__(self, reading: Reading, roles: Roles, picks: Picks, stated: bool) -> None:
        """`stated`: the unit is known, so x and y may look like degrees."""
        layout = reading.layout
        in_degrees = set(_DEGREES) <= layout.columns.keys() and "x" not in picks
        self._axes = _DEGREES if in_degrees else _METRES
        for role in _METRES if in_degrees else _DEGREES:
            layout.columns.pop(role, None)
        if not set(self._axes) <= layout.columns.keys():
            refuse(layout, roles, "found no x and y, and no latitude and longitude")
        if not (in_degrees or stated or "x" in picks) and _look_like_degrees(layout):
            refuse(layout, roles, "its x and y look like degrees, and either may be the latitude")
        self._numbers = [reading.numbers(role) for role in self._axes]
        self._metres = [1000 if layout.unit(role) == "km" else 1 for role in self._axes]

    def read(self, batch: Batch) -> FloatArray:
        one, other = (
            np.clip(numbers.read(batch.text(role)), -1e30, 1e30) * metres
            for role, numbers, metres in zip(self._axes, self._numbers, self._metres, strict=True)
        )
        if self._axes == _METRES:
            batch.drop(~(np.maximum(abs(one), abs(other)) <= _FARTHEST), "unreadable place")
            return np.stack([one, other], axis=1)
        batch.drop(~((abs(one) <= 90) & (abs(other) <= 180)), "unreadable place")
        north, east = np.radians(one), np.radians(other)
        across = np.cos(north)
        return EARTH_RADIUS * np.stack([across * np.cos(east), across * np.sin(east), np.sin(north)], axis=1)


def _look_like_degrees(layout: Layout) -> bool:
    """Whether places have many decimals and lie within ±180, and either close together or hardly moving."""
    columns = [layout.values_of(role) for role in _METRES]
    tracks: dict[str, list[list[float]]] = {}
    for user, *cells in zip(layout.values_of("user"), *columns, strict=True):
        if len(place := numbers(cells)) == 2:
            tracks.setdefault(user, []).append(place)
    places = np.array([place for track in tracks.values() for place in track])
    if not len(places) or abs(places).max() > 180 or not any(map(mostly(r"-?\d+[.,]\d{3,}"), columns)):
        return False
    steps = [step for track in tracks.values() for step in abs(np.diff(track, axis=0)).max(axis=1)]
    spread = np.ptp(np.percentile(places, (10, 90), axis=0), axis=0).max()
    return bool(spread < 2 or (steps and not layout.header and 0 < np.median(steps) < 0.1))
