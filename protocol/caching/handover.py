"""Which base station a device turns to when its own cannot serve it."""

from collections.abc import Sequence


def choose_station(device: int, visited: Sequence[int], usable: Sequence[int]) -> int:
    """The usable station where the device stays longest; if it knows none, devices spread evenly."""
    for station in visited:
        if station in usable:
            return station
    return usable[device % len(usable)]
