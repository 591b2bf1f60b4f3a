"""Which base station a device asks when its own fails it."""

from collections.abc import Sequence
from functools import lru_cache

from protocol.caching.handover import handover_stations
from protocol.messages.lists import Stays
from protocol.tables import IdArray


class StationChooser:
    """Applies the handover rule to one pool's devices."""

    def __init__(self, stays: Stays, devices: int) -> None:
        self._stays, self._devices = stays, devices
        self._handover = lru_cache(maxsize=64)(self._handover_among)

    def choose(self, device: int, cell: int, usable: Sequence[int], turn: int = 0) -> int:
        """The cell's own station on every even turn, and each of the other usable ones on the odd turns."""
        others = tuple(station for station in usable if station != cell)
        if not others or (cell in usable and turn % 2 == 0):
            return cell
        first = others.index(self._handover(others)[device])
        return others[(first + (turn // 2 if cell in usable else turn)) % len(others)]

    def _handover_among(self, usable: tuple[int, ...]) -> IdArray:
        return handover_stations(self._stays, self._devices, usable)
