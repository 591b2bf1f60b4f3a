"""Algorithm 1 at any size: over groups of devices in turn, with the other devices held fixed."""

from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from core.model.model import Model
from core.schemes.common.packing import descending, first_fit
from core.schemes.common.policy import DevicePlan, Job
from core.schemes.paper.algorithm1 import TOLERANCE, Ending, exact_penalty
from core.schemes.programs.devices import (
    Choices,
    DeviceGains,
    device_terms,
    group_choices,
    hold_chosen,
    linear_program,
)
from protocol.messages.lists import Holdings
from protocol.tables import BoolArray, FloatArray, IntArray

GROUP_TERMS = 40_000
"""The terms of (12a) in one group. HiGHS's time grows faster than this number."""

MANY_GROUPS = 100
"""A problem that needs more gets groups of a quarter of the size, which are quicker in all."""


def place_devices(model: Model, job: Job) -> DevicePlan:
    """The device policy `paper`. A device holds its user's own favorites until its group has had its turn."""
    caches, groups, favorites = DeviceGains(model), split_devices(model), _own_favorites(model)
    for device, contents in enumerate(favorites):
        if job.expired:
            break
        caches.hold(device, contents)
    placed = np.zeros(len(favorites), bool)
    endings: set[Ending] = set()
    for done, group in enumerate(groups):
        if job.expired:
            endings.add("ran out of time")
            break
        job.progress("Algorithm 1", done / len(groups))
        endings.add(_place_group(caches, group, job))
        for device in group.tolist():
            caches.refill(device)
        placed[group] = True
    planned = caches.holdings()
    holder = np.repeat(np.arange(len(favorites)), [len(contents) for contents in favorites])
    waiting = Holdings.of(holder, np.concatenate(favorites)).take(~placed[holder])
    return DevicePlan(
        Holdings.join([planned.take(placed[planned.holder]), waiting]), notes=(_note(endings, len(groups)),)
    )


def _note(endings: set[Ending], groups: int) -> str:
    """How the method ended. It has no counts, so that the points of a sweep share one note."""
    note = f"Algorithm 1 {' or '.join(sorted(endings))}"
    if groups > 1:
        note += " for each group of devices"
    if endings != {"converged"}:
        note += "; fractions were rounded down and the freed room refilled"
    return note


def split_devices(model: Model) -> list[IntArray]:
    """Groups of about `GROUP_TERMS` terms, with devices that meet kept together."""
    order = reverse_cuthill_mckee(model.sharing).astype(np.int64)
    terms = device_terms(model)[order]
    most = GROUP_TERMS if terms.sum() <= MANY_GROUPS * GROUP_TERMS else GROUP_TERMS // 4
    cuts = np.flatnonzero(np.diff((np.cumsum(terms) - terms) // most)) + 1
    return [np.sort(order[first:last]) for first, last in pairwise((0, *cuts, len(order)))]


def _own_favorites(model: Model) -> list[IntArray]:
    """For each device, the contents that its own user asks for most, as far as they fit."""
    rate, favorites = model.rate, []
    for room, (first, last) in zip(model.device_capacity, pairwise(rate.indptr.tolist()), strict=True):
        contents = rate.indices[first:last][descending(rate.data[first:last])].astype(np.int64)
        favorites.append(contents[first_fit(model.size[contents], room)])
    return favorites


def _place_group(caches: DeviceGains, group: IntArray, job: Job) -> Ending:
    """Empty the group's caches, and fill them by Algorithm 1."""
    model = caches.model
    for device in group.tolist():
        caches.hold(device, np.zeros(0, np.int64))
    choices = group_choices(caches, group)
    held, open_ = _fix_certain_choices(model, choices)
    room = model.device_capacity.copy()
    np.subtract.at(room, choices.device[held], model.size[choices.content[held]])
    relaxed = exact_penalty(linear_program(choices.only(open_, held), model.size, room), job)
    held[open_] = relaxed.values[: open_.sum()] >= 1 - TOLERANCE  # line 9, rounding down
    hold_chosen(caches, group, choices.device[held], choices.content[held])
    return relaxed.ending


def _fix_certain_choices(model: Model, choices: Choices) -> tuple[BoolArray, BoolArray]:
    """The x that are 1 in the first π-subproblem whatever the others are, and those that are open.

    What an x gains for each byte depends on the group's other x, but lies between `least` and `most`. It is
    1 if all contents that could gain more fit beside it, and 0 if those that surely gain more fill the cache.
    """
    most = choices.gain
    least = most - choices.overlap(np.ones(len(most), bool))
    size = model.size[choices.content]
    held, open_ = np.zeros(len(most), bool), np.zeros(len(most), bool)
    devices, starts = np.unique(choices.device, return_index=True)
    for device, (first, last) in zip(devices, pairwise((*starts, len(most))), strict=True):
        own, room = slice(first, last), int(model.device_capacity[device])
        held[own] = least[own] > _marginal_gain(most[own], size[own], room)
        open_[own] = ~held[own] & (most[own] >= _marginal_gain(least[own], size[own], room)) & (most[own] > 0)
    return held, open_


def _marginal_gain(gain: FloatArray, size: IntArray, room: int) -> float:
    """The gain of the first content that no longer fits, when the best go first."""
    order = descending(gain)
    fitting = int(np.searchsorted(np.cumsum(size[order]), room, side="right"))
    return float(gain[order[fitting]]) if fitting < len(order) else 0.0
