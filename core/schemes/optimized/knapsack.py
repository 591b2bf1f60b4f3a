"""One device's knapsack: branch and bound outward from the greedy solution (Pisinger's expanding core)."""

from typing import NamedTuple

import numpy as np

from core.compiled import compiled
from core.schemes.optimized import ZERO
from protocol.tables import BoolArray, FloatArray, IntArray

TOLERANCE = 1e-4
"""A branch that cannot add this share of the value is not followed."""


class Knapsack(NamedTuple):
    """The items, and room to work. All but `size` are overwritten."""

    size: IntArray  # of each content
    content: IntArray  # of each item
    gain: FloatArray  # of each item, for one byte; above 0
    chosen: BoolArray  # of each item
    flips: IntArray  # the items that differ from the greedy solution: [this branch or the best, depth]
    resume: IntArray  # the next item to try: [removing or adding, depth]

    @classmethod
    def of(cls, size: IntArray) -> "Knapsack":
        count = len(size) + 1
        stacks = np.zeros((2, count), np.int64), np.zeros((2, count), np.int64)
        return cls(size, np.zeros(count, np.int64), np.zeros(count), np.zeros(count, bool), *stacks)


@compiled
def _sift(gain: FloatArray, content: IntArray, parent: int, length: int) -> None:
    moved_gain, moved_content = gain[parent], content[parent]
    while 2 * parent + 1 < length:
        child = 2 * parent + 1
        child += gain[min(child + 1, length - 1)] > gain[child]
        if gain[child] <= moved_gain:
            break
        gain[parent], content[parent] = gain[child], content[child]
        parent = child
    gain[parent], content[parent] = moved_gain, moved_content


@compiled
def _rank_next(gain: FloatArray, content: IntArray, last: int) -> None:
    """A step of heapsort: the best of the items up to `last` goes there. Most are never needed in order."""
    gain[0], gain[last] = gain[last], gain[0]
    content[0], content[last] = content[last], content[0]
    _sift(gain, content, ZERO, last)


@compiled
def pack(knapsack: Knapsack, count: int, room: int, nodes: int) -> tuple[float, float, float]:
    """Reorder the first `count` items and mark the best choice found within `nodes` branches.

    Returns its value, an upper bound on any choice's, and the gain of the first item left out greedily.
    """
    size, content, gain, chosen, flips, resume = knapsack
    for item in range(count):
        chosen[item] = False
    for parent in range(count // 2 - 1, -1, -1):
        _sift(gain, content, parent, count)

    # The best items end up last. The greedy solution takes all above `critical`.
    value, critical = 0.0, count - 1
    while critical >= 0:
        _rank_next(gain, content, critical)
        if size[content[critical]] > room:
            break
        chosen[critical] = True
        room -= size[content[critical]]
        value += gain[critical] * size[content[critical]]
        critical -= 1
    if critical < 0:
        return value, value, 0.0
    fractional, ranked = value + room * gain[critical], critical

    # The choice to beat: later items that still fit.
    best, best_depth, left = value, 0, room
    while nodes and ranked > 0 and left * gain[ranked] > TOLERANCE * best:
        ranked -= 1
        _rank_next(gain, content, ranked)
        if size[content[ranked]] <= left:
            left -= size[content[ranked]]
            best += gain[ranked] * size[content[ranked]]
            flips[1, best_depth] = ranked
            best_depth += 1

    # Add an item while there is room, and remove one while there is too little.
    depth, removable, addable, bound = 0, critical + 1, critical, fractional
    for _ in range(nodes):
        if room >= 0 and value > best:
            best, best_depth = value, depth
            for level in range(depth):
                flips[1, level] = flips[0, level]
        item = addable if room >= 0 else removable
        if 0 <= item < ranked:
            ranked -= 1
            _rank_next(gain, content, ranked)
        if 0 <= item < count and value + room * gain[item] > best * (1 + TOLERANCE):
            addable, removable = addable - (room >= 0), removable + (room < 0)
            flips[0, depth], resume[0, depth], resume[1, depth] = item, removable, addable
            depth += 1
            change = size[content[item]] if item <= critical else -size[content[item]]
        elif depth:
            depth -= 1
            item, removable, addable = flips[0, depth], resume[0, depth], resume[1, depth]
            change = -size[content[item]] if item <= critical else size[content[item]]
        else:
            bound = min(bound, best * (1 + TOLERANCE))
            break
        room -= change
        value += gain[item] * change
    for level in range(best_depth):
        chosen[flips[1, level]] = flips[1, level] <= critical
    return best, bound, gain[critical]
