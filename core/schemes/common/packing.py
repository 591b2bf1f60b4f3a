"""Filling a limited room with things in a given order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.tables import BoolArray, FloatArray, IntArray


def descending(values: NDArray[Any]) -> IntArray:
    """The indices of the positive values, the largest first, and the lowest index first among equals."""
    positive = np.flatnonzero(values > 0)
    return positive[np.argsort(-values[positive], kind="stable")]


def take_units(weight: NDArray[Any], units: IntArray, room: float) -> IntArray:
    """How many of each thing's units go in, when each in turn takes as many as still fit."""
    taken = np.zeros(len(weight), np.int64)
    waiting = np.flatnonzero((weight <= room) & (units > 0))
    while len(waiting):
        filled = np.cumsum(weight[waiting] * units[waiting])
        whole = int(np.searchsorted(filled, room, side="right"))
        taken[waiting[:whole]] = units[waiting[:whole]]
        if whole == len(waiting):
            break
        room -= filled[whole - 1] if whole else 0
        partial, waiting = waiting[whole], waiting[whole + 1 :]
        taken[partial] = min(room // weight[partial], units[partial])
        room -= taken[partial] * weight[partial]
        waiting = waiting[weight[waiting] <= room]
    return taken


def first_fit(weight: NDArray[Any], room: float) -> BoolArray:
    """Which things go in, when each in turn does if it still fits."""
    return take_units(weight, np.ones(len(weight), np.int64), room) > 0


def take_prefix(units: IntArray, room: int) -> IntArray:
    """How many of each thing's units are among the first `room`."""
    taken: IntArray = np.clip(room - (np.cumsum(units) - units), 0, units)
    return taken


def take_best(worth: FloatArray, units: IntArray, room: int) -> IntArray:
    """How many of each thing's units are among the `room` of most worth. The last may get in only in part."""
    order, taken = descending(worth), np.zeros(len(units), np.int64)
    taken[order] = take_prefix(units[order], room)
    return taken
