"""Checking that a well-formed message names only devices, contents, base stations and pools that exist."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.errors import MalformedError
from protocol.messages.control import World
from protocol.tables import Record


def within(numbers: NDArray[Any], first: int, end: int) -> bool:
    return not numbers.size or bool(first <= numbers.min() and numbers.max() < end)


class Validator:
    """Knows from a field's name what it numbers, so a new message needs no check of its own."""

    def __init__(self, world: World) -> None:
        devices, stations = (0, world.devices), (0, world.stations)
        self._ranges = {
            "content": (0, len(world.size)),
            "pool": (0, world.pools),
            "provider": (-1, world.devices),  # -1 stands for no device
            **dict.fromkeys(("device", "holder", "other", "requester", "peers", "sharers"), devices),
            **dict.fromkeys(("station", "source", "home"), stations),
        }

    def check(self, record: Record) -> None:
        """Raise `MalformedError` if any number in `record`, or in a record within it, is out of range."""
        for name in record.__struct_fields__:
            value = getattr(record, name)
            if isinstance(value, Record):
                self.check(value)
            elif name in self._ranges:
                first, end = self._ranges[name]
                if not (
                    first <= value < end if type(value) is int else within(np.asarray(value), first, end)
                ):
                    raise MalformedError(f"{type(record).__name__} names a {name} that does not exist")
