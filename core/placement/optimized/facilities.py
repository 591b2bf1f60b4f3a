"""Where to keep one packet when room has a price: a small facility location problem."""

from typing import NamedTuple

import numpy as np

from core.compiled import compiled
from protocol.tables import BoolArray, FloatArray, IntArray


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
        value = 0.0
        for client in range(clients):
            source[client], best[client], second[client] = count, 0.0, 0.0
        for station in range(count):
            holds[station] &= rent[station] < np.inf
            if holds[station]:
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
        most, added, dropped = 1e-12 * (saved - value), count, count
        for station in range(count):
            if holds[station] and (-loss[station] > most or (dropped == count and loss[station] <= 0)):
                most, dropped = max(most, -loss[station]), station
        for station in range(count):
            if holds[station] or rent[station] == np.inf:
                continue
            gain = -rent[station]
            for other in range(count):
                regained[other] = 0
            for client in range(clients):
                offer = saving[station, client]
                gain += max(0.0, offer - best[client])
                regained[source[client]] += max(0.0, min(offer, best[client]) - second[client])
            if gain > most:
                most, added, dropped = gain, station, count
            for other in range(count):
                if holds[other] and gain - loss[other] + regained[other] > most:
                    most, added, dropped = gain - loss[other] + regained[other], station, other
        if added == count and dropped == count:
            return saved + value
        if added < count:
            holds[added] = True
        if dropped < count:
            holds[dropped] = False
