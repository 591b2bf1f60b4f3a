"""Which base station serves a device when not all of them can."""

from collections.abc import Sequence

import numpy as np

from protocol.messages.lists import Stays
from protocol.tables import IdArray


def handover_stations(stays: Stays, devices: int, usable: Sequence[int] | IdArray) -> IdArray:
    """For each device, the usable station where it stays longest, and the lowest on a tie.

    Devices that stay in none of them are spread evenly.
    """
    stations = np.asarray(usable, np.int32)
    chosen: IdArray = stations[np.arange(devices) % len(stations)]
    stays = stays.take(np.isin(stays.station, stations) & (stays.seconds > 0))
    order = np.lexsort((-stays.station, stays.seconds))
    chosen[stays.device[order]] = stays.station[order]
    return chosen


def home_stations(stays: Stays, devices: int) -> IdArray:
    """The station that serves each device most, while all are up."""
    return handover_stations(stays, devices, range(int(stays.station.max(initial=0)) + 1))
