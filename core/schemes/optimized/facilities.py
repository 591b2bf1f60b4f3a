"""Where to keep one packet when room has a price: a small facility location problem."""

from typing import NamedTuple

import numpy as np

from core.compiled import compiled
from protocol.tables import BoolArray, FloatArray, IntArray

_FEW = 3
"""With more holders than this, changes barely affect one another, so the first that pays is made at once."""

_MANY = 12
"""With more than this, swaps take long to find and add little."""


class Facilities(NamedTuple):
    """One such problem, and room to work. A client is a station that has demand for the packet."""

    rent: FloatArray  # the price of keeping it in each station; inf where it cannot be kept
    saving: FloatArray  # [station, client]: what taking it from there saves against the origin; at least 0
    client: IntArray  # the station that each client is
    source: IntArray  # each client's best holder, or the number of stations for the origin
    best: FloatArray  # each client's saving from it
    second: FloatArray  # and from its second best
    loss: FloatArray  # for each station
    regained: FloatArray  # for each station

    @classmethod
    def of(cls, count: int) -> "Facilities":
        ids = np.zeros(count, np.int64), np.zeros(count, np.int64)
        return cls(np.zeros(count), np.zeros((count, count)), *ids, *(np.zeros(count + 1) for _ in range(4)))


@compiled
def locate(problem: Facilities, clients: int, holds: BoolArray) -> float:
    """Add, drop and swap holders while that pays. Returns the savings less the rents."""
    rent, saving, _, source, best, second, loss, regained = problem
    count = len(rent)
    while True:
        value, holders = 0.0, 0
        for client in range(clients):
            source[client], best[client], second[client] = count, 0.0, 0.0
        for station in range(count):
            holds[station] &= rent[station] < np.inf
            if holds[station]:
                holders += 1
                value -= rent[station]
                loss[station] = -rent[station]
                for client in range(clients):
                    offer = saving[station, client]
                    second[client] = max(second[client], min(offer, best[client]))
                    if offer > best[client]:
                        source[client], best[client] = station, offer
        saved = 0.0
        for client in range(clients):
            saved += best[client]
            loss[source[client]] += best[client] - second[client]

        # Dropping a useless holder counts as a gain, and rounding errors do not.
        least = 1e-12 * (saved - value)
        most, added, dropped = least, count, count
        for station in range(count):
            if holds[station] and (-loss[station] > most or (dropped == count and loss[station] <= 0)):
                most, dropped = max(most, -loss[station]), station
        eager = False
        for station in range(count):
            if holds[station] or rent[station] == np.inf or (holders > _FEW and dropped < count == added):
                continue
            gain = -rent[station]
            for client in range(clients):
                gain += max(0.0, saving[station, client] - best[client])
            if holders > _FEW and gain > least:
                holds[station] = eager = True
                for client in range(clients):
                    best[client] = max(best[client], saving[station, client])
                continue
            if gain > most:
                most, added, dropped = gain, station, count
            if eager or not 0 < holders <= _MANY:
                continue
            for other in range(count):
                regained[other] = 0
            for client in range(clients):
                offer = min(saving[station, client], best[client])
                regained[source[client]] += max(0.0, offer - second[client])
            for other in range(count):
                if holds[other] and gain - loss[other] + regained[other] > most:
                    most, added, dropped = gain - loss[other] + regained[other], station, other
        if eager:
            continue
        if added == count and dropped == count:
            return saved + value
        if added < count:
            holds[added] = True
        if dropped < count:
            holds[dropped] = False
