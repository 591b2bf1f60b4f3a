"""Algorithm 1 at any size: over groups of devices in turn, with the other devices held fixed."""

from collections import Counter
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from core.model.model import Model
from core.schemes.device_program import Choices, DeviceCaches, group_choices, hold_chosen, linear_program
from core.schemes.packing import descending, first_fit
from core.schemes.paper.algorithm1 import TOLERANCE, Ending, exact_penalty
from core.schemes.policy import DevicePlan, Job
from protocol.tables import BoolArray, FloatArray, IntArray

GROUP_TERMS = 40_000
"""The terms of (12a) in one group. HiGHS's time grows faster than this number."""

MANY_GROUPS = 100
"""A problem that needs more gets groups of a quarter of the size."""


def place_devices(model: Model, job: Job) -> DevicePlan:
    caches, groups = DeviceCaches(model), split_devices(model)
    if len(groups) > 1:
        _hold_own_favorites(caches)
    endings: Counter[Ending] = Counter()
    for done, group in enumerate(groups):
        job.progress("Algorithm 1", done / len(groups))
        endings["ran out of time" if job.expired else _place_group(caches, group, job)] += 1
        for device in group.tolist():
            caches.refill(device)
    told = ", ".join(f"{ending} for {count}" for ending, count in endings.most_common())
    note = f"Algorithm 1 {told} of {len(groups)} groups of devices"
    if len(groups) == 1:
        note = f"Algorithm 1 {next(iter(endings))}"
    if set(endings) != {"converged"}:
        note += "; fractions were rounded down and the freed room refilled"
    return DevicePlan(caches.holdings(), notes=(note,))


def split_devices(model: Model) -> list[IntArray]:
    """Groups of about `GROUP_TERMS` terms, with devices that meet kept together."""
    order = reverse_cuthill_mckee(model.sharing).astype(np.int64)
    wanted = np.diff(model.rate.indptr).astype(float)
    terms = (wanted + (model.sharing > 0) @ wanted)[order]
    most = GROUP_TERMS if terms.sum() <= MANY_GROUPS * GROUP_TERMS else GROUP_TERMS // 4
    cuts = np.flatnonzero(np.diff((np.cumsum(terms) - terms) // most)) + 1
    return [np.sort(order[first:last]) for first, last in pairwise((0, *cuts, len(order)))]


def _hold_own_favorites(caches: DeviceCaches) -> None:
    """A start for the devices whose turn has not come, so that the first groups do not take them as empty."""
    model, rate = caches.model, caches.model.rate
    for device, (first, last) in enumerate(pairwise(rate.indptr.tolist())):
        contents = rate.indices[first:last][descending(rate.data[first:last])].astype(np.int64)
        caches.hold(device, contents[first_fit(model.size[contents], model.device_capacity[device])])


def _place_group(caches: DeviceCaches, group: IntArray, job: Job) -> Ending:
    model = caches.model
    for device in group.tolist():
        caches.hold(device, np.zeros(0, np.int64))
    choices = group_choices(caches, group)
    held, open_ = _settle(model, choices)
    room = model.device_capacity.copy()
    np.subtract.at(room, choices.device[held], model.size[choices.content[held]])
    relaxed = exact_penalty(linear_program(choices.only(open_, held), model.size, room), job)
    held[open_] = relaxed.values[: open_.sum()] >= 1 - TOLERANCE  # line 9, rounding down
    hold_chosen(caches, group, choices.device[held], choices.content[held])
    return relaxed.ending


def _settle(model: Model, choices: Choices) -> tuple[BoolArray, BoolArray]:
    """The x that are 1 in the first π-subproblem whatever the others are, and those that are open.

    An x gains at least `least` and at most `most` for each byte. It is 1 if all that could outrank it
    fit beside it, and 0 if those that surely outrank it fill the cache.
    """
    most = choices.gain
    least = most - choices.overlap(np.ones(len(most), bool))
    size = model.size[choices.content]
    held, open_ = np.zeros(len(most), bool), np.zeros(len(most), bool)
    devices, starts = np.unique(choices.device, return_index=True)
    for device, (first, last) in zip(devices, pairwise((*starts, len(most))), strict=True):
        own, room = slice(first, last), int(model.device_capacity[device])
        held[own] = least[own] > _margin(most[own], size[own], room)
        open_[own] = ~held[own] & (most[own] >= _margin(least[own], size[own], room)) & (most[own] > 0)
    return held, open_


def _margin(gain: FloatArray, size: IntArray, room: int) -> float:
    """The gain of the first content that no longer fits, when the best go first."""
    order = descending(gain)
    fitting = int(np.searchsorted(np.cumsum(size[order]), room, side="right"))
    return float(gain[order[fitting]]) if fitting < len(order) else 0.0
