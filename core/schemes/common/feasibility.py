"""The constraints of (11) and (23), which every policy's result must pass."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from core.model.model import Model
from core.schemes.common.metrics import from_origin, link_load
from core.schemes.common.policy import DevicePlan, StationPlan, StationProblem
from protocol.messages.lists import Holdings
from protocol.messages.plan import Routes
from protocol.tables import BoolArray, IntArray

Result = TypeVar("Result", DevicePlan, StationPlan)


class InfeasibleError(Exception):
    """A plan breaks a constraint. The message says which, and where."""


def checked_devices(model: Model, result: object) -> DevicePlan:
    plan = _of_type(result, DevicePlan)
    if not isinstance(plan.cached, Holdings):
        raise InfeasibleError(f"`cached` is a {type(plan.cached).__name__}, not Holdings")
    users, contents = model.rate.shape
    holder, content = (
        _ids(plan.cached.holder, users, "device"),
        _ids(plan.cached.content, contents, "content"),
    )
    _refuse(_repeats(holder * contents + content), "device {} holds content {} twice (11c)", holder, content)
    used = np.zeros(users, np.int64)
    np.add.at(used, holder, model.size[content])
    room = model.device_capacity
    _refuse(used > room, "device {} holds {:,} bytes in a cache of {:,} (11b)", np.arange(users), used, room)
    return replace(plan, cached=Holdings.of(holder, content))


def checked_stations(problem: StationProblem, result: object) -> StationPlan:
    plan = _of_type(result, StationPlan)
    stored = _whole_numbers(plan.stored, "`stored`")
    if stored.shape != problem.arrivals.shape:
        raise InfeasibleError(f"`stored` has the shape {stored.shape}, not {problem.arrivals.shape}")
    station, content = np.nonzero(stored)
    held, packets = stored[station, content], problem.packets[content]
    message = "base station {} holds {} packets of content {}, which has {} (23f)"
    _refuse((held < 0) | (held > packets), message, station, held, content, packets)
    used, message = stored.sum(axis=1), "base station {} holds {:,} packets in {:,} slots (23b)"
    _refuse(used > problem.slots, message, np.arange(len(used)), used, problem.slots)
    if problem.network.survive:
        left = (stored.sum(axis=0) - stored.max(axis=0))[content]
        message = "content {} keeps {} of the {} packets that it needs with a base station down (survive = 1)"
        _refuse(left < packets, message, content, left, packets)
    routes = None if plan.routes is None else _checked_routes(problem, stored, plan.routes)
    return replace(plan, stored=stored, routes=routes)


def _checked_routes(problem: StationProblem, stored: IntArray, routes: object) -> Routes:
    if not isinstance(routes, Routes):
        raise InfeasibleError(f"`routes` is a {type(routes).__name__}, not Routes")
    count, contents = stored.shape
    station, source = _ids(routes.station, count, "base station"), _ids(routes.source, count, "base station")
    content, packets = _ids(routes.content, contents, "content"), _whole_numbers(routes.packets, "`packets`")
    where, route = (content, source, station), "the route of content {} from base station {} to {}"
    _refuse(_repeats((station * count + source) * contents + content), f"{route} is listed twice", *where)
    lacking = (source == station) | (packets < 0) | (packets > stored[source, content])
    _refuse(lacking, f"{route} takes packets that its source cannot give (23d)", *where)
    routes = Routes.of(station, content, source, packets)
    surplus = from_origin(problem, stored, routes)[station, content] < 0
    _refuse(surplus, f"{route} brings more packets than are needed (24)", *where)
    load, capacity = link_load(problem, routes).ravel(), problem.network.link_capacity.ravel()
    message = "the link from base station {} to {} carries {:.6g} bytes a second, above its {:.6g} (23c)"
    _refuse(load > capacity * (1 + 1e-10), message, *np.divmod(np.arange(count**2), count), load, capacity)
    return routes


def _of_type(result: object, kind: type[Result]) -> Result:
    if not isinstance(result, kind):
        raise InfeasibleError(f"it is a {type(result).__name__}, not a {kind.__name__}")
    bound: object = result.bound
    if bound is not None and not (isinstance(bound, Real) and math.isfinite(bound)):
        raise InfeasibleError(f"its bound is {bound!r}, not a finite number")
    given: object = result.notes
    listed = given if isinstance(given, tuple | list) else (given,)
    notes = tuple(note if isinstance(note, str) else str(note) for note in listed)
    return replace(result, bound=None if result.bound is None else float(result.bound), notes=notes)


def _whole_numbers(values: object, name: str) -> IntArray:
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "biuf":
        raise InfeasibleError(f"{name} is not a NumPy array of numbers")
    if values.dtype.kind == "f" and not (np.isfinite(values) & (values == np.round(values))).all():
        raise InfeasibleError(f"{name} has values that are not whole numbers")
    return values.astype(np.int64, copy=False)


def _ids(values: object, count: int, name: str) -> IntArray:
    ids = _whole_numbers(values, f"the column of each {name}")
    _refuse((ids < 0) | (ids >= count), f"there is no {name} {{}}: they count from 0 to {count - 1}", ids)
    return ids


def _repeats(keys: IntArray) -> BoolArray:
    order = np.argsort(keys, kind="stable")
    repeated = np.zeros(len(keys), bool)
    repeated[order[1:]] = np.diff(keys[order]) == 0
    return repeated


def _refuse(broken: BoolArray, message: str, *columns: NDArray[Any]) -> None:
    if broken.any():
        first = int(np.argmax(broken))
        raise InfeasibleError(message.format(*(column[first].item() for column in columns)))
