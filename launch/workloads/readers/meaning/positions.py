"""Files of where users were, and of where the base stations stand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from launch.workloads.readers.formats import values as look
from launch.workloads.readers.formats.delimited import DelimitedTable
from launch.workloads.readers.formats.layout import Batch, Layout
from launch.workloads.readers.formats.sumo import states_degrees
from launch.workloads.readers.meaning.reading import Inputs, Reading, blank, id_cells
from launch.workloads.readers.meaning.resemblance import POSITIONS, one_movement_header, resemblance
from launch.workloads.readers.meaning.roles import DATE, USER_NAMES, Choice, Role, Roles, simple
from protocol.notes import WarningNote
from protocol.tables import BoolArray, FloatArray, IdArray

EARTH_RADIUS = 6_371_008.8
_MAY_BE_DEGREES = "x and y were read as metres, and may be degrees; workload.{} settles it"
_FARTHEST = 1e8  # metres from the origin
_METRES, _DEGREES = ("x", "y"), ("latitude", "longitude")
_CARRIERS = r"(vehicle|device|node|taxi|ca[rb]|bus|truck|bike|phone|trac[ke]|trip|traj\w*)[ _.-]?(f?id|no)?$"
_SLOWEST = 0.05  # metres a second. As degrees, it is beyond any vehicle
_LONGEST_GAP = 20  # seconds. A longer one counts as this, or a user who rests would seem slow
_ONE_SPOT = 2  # metres. As degrees, it holds a city and its surroundings
_SMALL_AREA = 20  # metres from the origin, within which slow movement may be that in a room

_decimal, _are_fine = look.mostly(r"-?\d+[.,]\d+"), look.mostly(r"-?\d+[.,]\d{3,}")


def _coordinate(names: str, limit: float) -> Role:
    def fits(values: look.Values) -> bool:
        beyond = sum(abs(number) > limit for number in look.numbers(values))
        return look.mostly(r"[-+\u2212(]?[.,]?\d.*")(values) and 2 * beyond <= len(values)

    return Role(names, fits)


_PLACE = {
    "latitude": _coordinate("latitude lat locationlat gpslat gpslatitude", 90),
    "longitude": _coordinate("longitude lon lng long locationlong gpslon gpslng gpslongitude", 180),
    "x": _coordinate("x posx xpos positionx xcoord vehiclex personx easting", _FARTHEST),
    "y": _coordinate("y posy ypos positiony ycoord vehicley persony northing", _FARTHEST),
}
_USER = Role(f"{USER_NAMES} vehicle vehicleid taxi taxiid ue ueid agent agentid id name", look.are_ids)
_TIME = Role("time timestamp t ts datetime timestep timesteptime unixtime step", look.are_times)
_COLUMNS = {"user": _USER, "time": _TIME, "date": DATE, **_PLACE}
_POSITIONS = Roles(_COLUMNS, required=("user", "time"), key="workload.position_columns")
_SITES = Roles(_PLACE, required=(), key="workload.site_columns")


@dataclass(frozen=True, slots=True)
class Fixes:
    """Where each user was at some times."""

    people: Sequence[str]
    user: IdArray
    time: FloatArray
    place: FloatArray  # [row, axis] in metres: two axes on a plane, or three from the Earth's centre


def read_positions(inputs: Inputs, path: Path) -> Fixes:
    choice = inputs.table(path, _POSITIONS, inputs.settings.position_columns, least_width=4)
    layout, picks, is_one_movement = choice.layout, choice.picks, one_movement_header(choice.layout)
    if is_one_movement and isinstance(layout, DelimitedTable) and any(layout.values(5)[:1]):
        del layout.sample[0]  # the line of bounds
        layout.first_line, layout.full_width = layout.source.sample[0][0] + 1, len(layout.sample[-1])
    if not layout.header and not picks:
        layout.columns |= _unnamed_columns(choice, is_one_movement)
    choice.settle_time()
    is_sumo = "timestep_time" in (layout.header or ())
    (_join_persons if is_sumo else _settle_user)(choice)
    choice.check()
    axes = _DEGREES if set(_DEGREES) <= layout.columns.keys() and "x" not in picks else _METRES
    if not set(axes) <= layout.columns.keys():
        choice.refuse("found no x and y, and no latitude and longitude")

    reading = Reading(inputs, layout, "positions")
    places, times = _place_reader(reading, axes), reading.times("time", inputs.settings.contact_time_unit)
    for batch in reading.batches():
        user = batch.text("user") if is_sumo else id_cells(batch, "user")
        batch.drop(blank(user), "no user", unreadable=not is_sumo)  # SUMO has a row for an empty time step
        time, on_foot = times.moments(batch), blank(batch.cells["user"][0]).to_numpy() & is_sumo
        reading.keep_rows(batch, {"user": user}, time=time, place=places(batch), on_foot=on_foot)
    ids, (number,) = reading.finish_people("user")
    ids, number = _part_namesakes(ids, number, reading.column("on_foot"))
    fixes = Fixes(ids, number, reading.column("time"), reading.column("place"))
    reading.report("position", people=len(ids), seconds=float(np.ptp(fixes.time)))
    if axes == _DEGREES:
        return replace(fixes, place=_on_the_earth(fixes.place))
    stated = is_one_movement or "x" in picks or layout.unit("x") in ("m", "km")
    if stated or not _are_degrees(reading, fixes):
        return fixes
    if not is_sumo:
        choice.refuse("its x and y look like degrees, and either may be the latitude")
    reading.note("x and y were read as longitude and latitude; see workload.position_columns")
    return replace(fixes, place=_on_the_earth(fixes.place[:, ::-1]))


def _unnamed_columns(choice: Choice, is_one_movement: bool) -> dict[str, list[int]]:
    """The user and the time stand first, in either order. The values must show which."""
    layout = choice.layout
    if POSITIONS not in (resemblance(layout) or POSITIONS):
        choice.refuse("its rows are no positions")
    first, second = layout.values(0), layout.values(1)

    def precedes(time: look.Values, user: look.Values) -> bool:
        timelier = look.are_moments(time) or look.are_fractions(time) or _decimal(time) > _decimal(user)
        return look.are_figures(time) and (timelier or not look.are_figures(user))

    time_first = is_one_movement or precedes(first, second)
    if layout.width < 4 or (not is_one_movement and time_first == precedes(second, first)):
        choice.refuse("with no header, its values do not show which columns are the user and the time")
    return {"time": [1 - time_first], "user": [int(time_first)], "x": [2], "y": [3]}


def _settle_user(choice: Choice) -> None:
    """A user has several rows, unless the file is of one moment, and is in one place at a time."""
    layout, own, when = choice.layout, choice.columns.get("user"), choice.columns.get("time")
    others = [*choice.people(), *choice.left_over(look.are_ids, named=f"{_CARRIERS}|^(name|mac|plate)$")]
    if not own or not when or "user" in choice.picks:
        choice.settle("user", [] if own else others)
    elif not layout.repeats(own[0]) and layout.varies(when[-1]):
        choice.settle("user", filter(layout.repeats, others))
        enough = len(layout.sample) > 9 or look.count_the_rows(layout.values(own[0]))
        if enough and choice.columns["user"] == own:
            choice.refuse(f"no {layout.name('user')!r} comes twice, so it names rows and no users")
    elif not _in_one_place(layout, own[0]):
        choice.note("user", f"one {layout.name('user')!r} often has several rows of one time")
        choice.settle("user", (at for at in others if _in_one_place(layout, at) and layout.repeats(at)))
    elif simple(layout.name("user")) in ("id", "name"):
        choice.settle("user", [], others)


def _in_one_place(layout: Layout, user: int) -> bool:
    moments = zip(*map(layout.values, [user, *layout.columns["time"]]), strict=True)
    return 3 * len(set(moments)) >= 2 * len(layout.sample)


def _join_persons(choice: Choice) -> None:
    """SUMO has columns for vehicles and others for persons, and fills one set in each row."""
    header, picks = choice.layout.header or [], choice.picks
    for role, name in (("user", "id"), ("x", "x"), ("y", "y")):
        both = [header.index(each) for each in (f"vehicle_{name}", f"person_{name}") if each in header]
        if both and role not in picks:
            choice.columns[role] = both


def _part_namesakes(ids: Sequence[str], user: IdArray, on_foot: BoolArray) -> tuple[Sequence[str], IdArray]:
    """In SUMO, a person may have the id of a vehicle."""
    shared = np.intersect1d(user[on_foot], user[~on_foot]) if on_foot.any() else user[:0]
    renamed = on_foot & np.isin(user, shared)
    user[renamed] = len(ids) + np.searchsorted(shared, user[renamed])
    return [*ids, *(f"person {ids[number]}" for number in shared)], user


def _are_degrees(reading: Reading, fixes: Fixes) -> bool:
    """Whether x and y are degrees: as metres, all would be in one spot, or would hardly move."""
    layout, place, stated = reading.layout, fixes.place, states_degrees(reading.source)
    if stated is not None or not _may_be_degrees(place):
        return bool(stated) and abs(place).max() <= 180  # with no projection, SUMO writes metres all the same
    order = np.lexsort((fixes.time, fixes.user))
    steps, gaps = abs(np.diff(place[order], axis=0)).max(axis=1), np.diff(fixes.time[order])
    moves = (np.diff(fixes.user[order]) == 0) & (steps > 0) & (gaps > 0)
    fine = any(_are_fine(layout.values(at)) for at in layout.columns["x"] + layout.columns["y"])
    dated = look.are_moments(layout.values_of("time"))  # so it is no simulation
    speeds = steps[moves] / np.minimum(gaps[moves], _LONGEST_GAP)
    slow = np.median(speeds) < _SLOWEST if len(speeds) else fine and dated
    close = np.ptp(np.percentile(place, (10, 90), axis=0), axis=0).max() < _ONE_SPOT
    if (fine and (close or (dated and not layout.header))) or (slow and abs(place).max() > _SMALL_AREA):
        return True
    if fine or dated:
        reading.note(WarningNote(_MAY_BE_DEGREES.format("position_columns")))
    return False


def _may_be_degrees(place: FloatArray) -> bool:
    reach = np.percentile(abs(place), 99, axis=0, method="lower")
    return bool(reach.max() <= 180 and reach.min() <= 90 and (place % 1).any())


def read_sites(inputs: Inputs, path: Path, users: FloatArray) -> FloatArray:
    """The place of each site, in the file's order, and in the form that the `users`' places have."""
    choice = inputs.table(path, _SITES, inputs.settings.site_columns)
    layout, picks = choice.layout, choice.picks
    axes = _METRES if users.shape[1] == 2 else _DEGREES
    if not layout.header and not picks and layout.width == 2:
        layout.columns |= {role: [at] for at, role in enumerate(axes)}
    choice.check()
    if not layout.columns.keys() >= set(axes):
        choice.refuse(f"it needs {' and '.join(axes)}, as the positions have")
    reading = Reading(inputs, layout, None)  # a skipped site would give the next one its number
    places = _place_reader(reading, axes)
    for batch in reading.batches():
        reading.keep(place=places(batch))
    reading.finish()
    sites = reading.column("place")
    if axes == _METRES and not (picks or layout.unit("x")) and _may_be_degrees(sites):
        apart, far_users = np.ptp(sites, axis=0).max(), np.percentile(abs(users), 90) > 360
        if 0 < apart < _ONE_SPOT or (far_users and (sites != sites.round(1)).any()):
            choice.refuse("its x and y look like degrees, and the positions are in metres")
        if far_users:
            reading.note(WarningNote(_MAY_BE_DEGREES.format("site_columns")))
    reading.report("site", rows=len(sites))
    return _on_the_earth(sites) if axes == _DEGREES else sites


def _place_reader(reading: Reading, axes: tuple[str, str]) -> Callable[[Batch], FloatArray]:
    """What reads each row's x and y in metres, or its latitude and longitude."""
    for role in _PLACE.keys() - axes:
        reading.layout.columns.pop(role, None)
    numbers = {role: reading.numbers(role) for role in axes}
    metres = [1000 if reading.layout.unit(role) == "km" else 1 for role in axes]

    def read(batch: Batch) -> FloatArray:
        columns = [reader.read(batch.text(role)) for role, reader in numbers.items()]
        place: FloatArray = np.clip(np.stack(columns, axis=1), -1e30, 1e30) * metres
        within = abs(place) <= ((90, 180) if axes == _DEGREES else _FARTHEST)
        batch.drop(within.sum(axis=1) < 2, "unreadable place")
        if axes == _DEGREES:  # a receiver's way to say that it has no fix
            batch.drop(abs(place).sum(axis=1) == 0, "latitude 0 and longitude 0", unreadable=False)
        return place

    return read


def _on_the_earth(degrees: FloatArray) -> FloatArray:
    north, east = np.radians(degrees).T
    across = np.cos(north)
    return EARTH_RADIUS * np.stack([across * np.cos(east), across * np.sin(east), np.sin(north)], axis=1)
