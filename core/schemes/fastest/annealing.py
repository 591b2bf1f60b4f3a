"""Simulated annealing on what the base stations hold. Every plan on the way fits the caches.

A step either gives a station more of a content in place of others, or lets two stations trade packets.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.compiled import compiled
from core.schemes.fastest.routing import ADD, REMOVE, Costs, Demand, Layout, account, choose_sources
from core.schemes.optimized import ZERO
from protocol.tables import BoolArray, FloatArray, IdArray, IntArray

_MOST_CHANGED = 5  # contents in one step
_TRADES = 0.3  # of the steps


class Shelves(NamedTuple):
    """What helps to choose a promising step."""

    wanted: IdArray  # [station, rank]: contents by their demand
    free: IntArray  # slots
    held: IdArray  # [station, :length]: those with packets there, and some that no longer have any
    length: IntArray
    listed: BoolArray  # [content, station]: whether it is in `held`
    worth: FloatArray  # [content, station]: what giving up a packet cost when that was last tried

    @classmethod
    def of(cls, wanted: IdArray, slots: IntArray, stored: IdArray) -> "Shelves":
        listed = stored > 0
        held = np.ascontiguousarray(np.argsort(~listed.T, axis=1, kind="stable"), np.int32)
        return cls(
            wanted, slots - stored.sum(axis=0), held, listed.sum(axis=0), listed, np.zeros(stored.shape)
        )


@compiled
def anneal(
    demand: Demand, layout: Layout, costs: Costs, shelves: Shelves, temperatures: FloatArray, seed: int
) -> None:
    """Try one step at each temperature."""
    np.random.seed(seed)
    stored, source, taken = layout.stored, layout.source, layout.taken
    contents, changes = (
        np.zeros(_MOST_CHANGED, np.int64),
        np.zeros((_MOST_CHANGED, stored.shape[1]), np.int32),
    )
    old_source: NDArray[np.int16] = np.zeros((_MOST_CHANGED, source.shape[1], source.shape[2]), np.int16)
    old_taken = np.zeros(old_source.shape, np.int32)
    for temperature in temperatures:
        changes[:] = 0
        station = _below(stored.shape[1])
        trade = _uniform() < _TRADES
        if trade:
            changed = _propose_trade(demand.packets, stored, shelves, station, contents, changes)
        else:
            changed = _propose_growth(demand.packets, stored, shelves, station, contents, changes)
        allowed, cost, done = -temperature * np.log(1 - _uniform()), 0.0, 0
        while done < changed and (trade or cost <= allowed):  # giving packets up gains nothing
            content = contents[done]
            if (
                done
                and not trade
                and cost - changes[done, station] * shelves.worth[content, station] / 2 > allowed
            ):
                shelves.worth[content, station] *= 0.9  # so that it is tried again at some time
                break
            _copy(source[content], old_source[done], taken[content], old_taken[done])
            change = account(demand, layout, costs, content, REMOVE)
            _add(stored[content], changes[done], ADD)
            change += choose_sources(demand, layout, costs, content)
            if not trade:
                shelves.worth[content, station] = -change / changes[done, station]
            cost, done = cost + change, done + 1
        for index in range(done):
            content = contents[index]
            if done == changed and cost <= allowed:
                _record(shelves, content, changes[index])
            else:
                account(demand, layout, costs, content, REMOVE)
                _add(stored[content], changes[index], REMOVE)
                _copy(old_source[index], source[content], old_taken[index], taken[content])
                account(demand, layout, costs, content, ADD)


@compiled
def _propose_growth(
    packets: IntArray, stored: IdArray, shelves: Shelves, station: int, contents: IntArray, changes: IdArray
) -> int:
    """Write the changes of a step, and return the number of contents that it changes."""
    content = shelves.wanted[station, int(shelves.wanted.shape[1] * _uniform() ** 2)]
    amount, nowhere = packets[content] - stored[content, station], packets[content] - stored[content].sum()
    if amount == 0:
        return 0
    amount = _some(nowhere if nowhere > 0 and _uniform() < 0.5 else amount)
    contents[0], changed, free = content, 1, shelves.free[station]
    while free < amount and changed < _MOST_CHANGED:
        other = _some_held(stored, shelves, station, int(8 * _uniform()))
        for earlier in range(changed):
            other = -1 if other == contents[earlier] else other
        if other < 0:
            break
        given_up = stored[other, station] if _uniform() < 0.3 else min(stored[other, station], amount - free)
        contents[changed], changes[changed, station] = other, -given_up
        changed, free = changed + 1, free + given_up
    changes[0, station] = min(amount, free)
    return changed if free else 0


@compiled
def _propose_trade(
    packets: IntArray, stored: IdArray, shelves: Shelves, station: int, contents: IntArray, changes: IdArray
) -> int:
    """As `_propose_growth`."""
    peer, content = _below(stored.shape[1]), _some_held(stored, shelves, station, ZERO)
    if peer == station or content < 0 or stored[content, peer] == packets[content]:
        return 0
    amount, back = _some(min(stored[content, station], packets[content] - stored[content, peer])), 0
    if amount > shelves.free[peer]:
        other = contents[1] = _some_held(stored, shelves, peer, ZERO)
        if other >= 0 and other != content:
            back = min(amount, stored[other, peer], packets[other] - stored[other, station])
        amount = min(amount, shelves.free[peer] + back)
    contents[0], changes[0, station], changes[0, peer] = content, -amount, amount
    changes[1, station], changes[1, peer] = back, -back
    return int(amount > 0) + int(back > 0)


@compiled
def _some_held(stored: IdArray, shelves: Shelves, station: int, rivals: int) -> int:
    """Of a drawn content and so many `rivals`, the one of least worth. -1 if the station holds none."""
    held, count, worth, best = shelves.held, shelves.length, shelves.worth, -1
    while rivals >= 0 and count[station]:
        index = _below(count[station])
        content = held[station, index]
        if stored[content, station] == 0:
            count[station] -= 1
            held[station, index], shelves.listed[content, station] = held[station, count[station]], False
            continue
        if best < 0 or worth[content, station] < worth[best, station]:
            best = content
        rivals -= 1
    return best


@compiled
def _record(shelves: Shelves, content: int, changes: IdArray) -> None:
    for station in range(len(changes)):
        shelves.free[station] -= changes[station]
        if changes[station] > 0 and not shelves.listed[content, station]:
            shelves.held[station, shelves.length[station]], shelves.listed[content, station] = content, True
            shelves.length[station] += 1


@compiled
def _copy(source: NDArray[np.int16], to_source: NDArray[np.int16], taken: IdArray, to_taken: IdArray) -> None:
    for station in range(len(source)):
        for rank in range(source.shape[1]):
            to_source[station, rank], to_taken[station, rank] = source[station, rank], taken[station, rank]
            if taken[station, rank] == 0:
                break


@compiled
def _add(stored: IdArray, changes: IdArray, sign: np.int64) -> None:
    for station in range(len(stored)):
        stored[station] += sign * changes[station]


@compiled
def _some(most: int) -> int:
    """Half of the time all, and otherwise a part, more often a small one."""
    return most if _uniform() < 0.5 else 1 + int(most * _uniform() ** 2)


@compiled
def _below(count: int) -> int:
    return int(count * _uniform())


@compiled
def _uniform() -> float:
    return np.random.random()
