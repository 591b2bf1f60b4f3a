"""The inputs of problem (11) as plain arrays, for compiled loops."""

from typing import NamedTuple

import numpy as np

from core.model.model import Model
from protocol.tables import FloatArray, IdArray, IntArray

_TERMS_AT_ONCE = 3_000_000  # a fraction of a second, so that the time budget is kept


def batch_size(devices: int, terms: int) -> int:
    """How many devices to visit between two looks at the clock, if all of them have these many terms."""
    return max(1, devices * _TERMS_AT_ONCE // max(1, terms))


class DeviceArrays(NamedTuple):
    """λ by user and p by provider, both as compressed rows. An entry is one (user, content) of λ."""

    first_entry: IntArray  # of each user, and the end
    content: IdArray  # of each entry
    rate: FloatArray  # of each entry
    first_link: IntArray  # of each provider, and the end
    requester: IdArray  # of each link
    chance: FloatArray  # of each link
    capacity: IntArray  # of each device

    @classmethod
    def of(cls, model: Model) -> "DeviceArrays":
        """Copies in fixed types, so that each loop is compiled once."""
        rate, sharing = model.rate, model.sharing
        return cls(
            rate.indptr.astype(np.int64),
            rate.indices.astype(np.int32),
            rate.data.astype(np.float64),
            sharing.indptr.astype(np.int64),
            sharing.indices.astype(np.int32),
            sharing.data.astype(np.float64),
            model.device_capacity.astype(np.int64),
        )

    def audience(self) -> IntArray:
        """For each device, the entries of the users who may reach it; none if it has no cache."""
        reached = np.append(0, np.cumsum(np.diff(self.first_entry)[self.requester]))
        entries: IntArray = np.diff(reached[self.first_link]) * (self.capacity > 0)
        return entries

    def terms(self) -> IntArray:
        """For each device, the terms of (11a) that its cache has a part in: the work of its turn."""
        terms: IntArray = self.audience() + np.diff(self.first_entry) * (self.capacity > 0)
        return terms
