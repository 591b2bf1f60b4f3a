"""The base stations seen as one cache, which is how `adaptive` reasons about what they will hold."""

import numpy as np

from core.model.model import Model
from protocol.tables import FloatArray, IntArray


class PooledCache:
    """One cache with all the slots that a typical request can reach."""

    def __init__(self, model: Model) -> None:
        slots, network = model.station_slots, model.network
        reach = [
            float(slots[station]) + slots[network.neighbors(station)].sum(dtype=float)
            for station in range(len(slots))
        ]
        cells = model.association.sum(axis=0)
        self.size, self.packets = model.size, model.packets
        self.fill = self.size / (self.packets * network.packet_size)  # the share of its slots that bytes fill
        self.slots = int((reach * cells).sum() / cells.sum())

    def best(self, chance: FloatArray, spare: float = 0.0) -> IntArray:
        """The packets of each content that save the most, in all but the `spare` share of the slots."""
        return best_packets(chance * self.fill, self.packets, int((1 - spare) * self.slots))

    def lacking(self, chance: FloatArray, spare: float = 0.0) -> FloatArray:
        """The share of each content that is not among the `best` packets."""
        return 1 - self.best(chance, spare) / self.packets


def best_packets(priority: FloatArray, packets: IntArray, slots: int) -> IntArray:
    """Fill the slots by priority. The last content to get in may get in only in part."""
    contents = np.flatnonzero(priority > 0)
    order = contents[np.argsort(-priority[contents], kind="stable")]
    held = np.zeros(len(packets), np.int64)
    held[order] = np.clip(slots - np.cumsum(packets[order]) + packets[order], 0, packets[order])
    return held
