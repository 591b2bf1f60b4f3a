"""The users' side of the lists: encounters, ties and cell times."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from launch.workloads.intervals import Timeline
from protocol.messages.lists import CLOSE_FRIEND, NORMAL_FRIEND, Encounters, Stays, Ties
from protocol.tables import FloatArray, IdArray

_K_MEANS_ROUNDS = 50  # at most. On one axis the centres soon stand still


@dataclass(frozen=True, slots=True)
class Positions:
    """Where the devices were and where the BSs stand, in metres: on two axes, or on three for degrees.

    `stops.at(user, time, 1)` gives the row of `place` for each request whose user's position is known.
    """

    stops: Timeline  # `other` is a row of `place`
    place: FloatArray  # [stop, axis]
    sites: FloatArray | None = None  # [site, axis]; None where a file of association gives the cells
    station: IdArray | None = None  # the BS of each site


@dataclass(frozen=True, slots=True)
class People:
    """The owners of the devices: whom they meet, whom they know, and which cells they are in."""

    ids: list[str]
    encounters: Encounters
    ties: Ties
    stays: Stays
    contacts: Timeline | None = None  # each pair once. None: `encounters` and `stays` are probabilities
    cells: Timeline | None = None
    named_ties: Ties | None = None  # those of a file, which do not follow from the contacts
    positions: Positions | None = None

    @classmethod
    def observed(cls, ids: list[str], contacts: Timeline, cells: Timeline, ties: Ties | None = None) -> Self:
        """The sums of (3) and (8), over intervals that do not overlap."""
        one, other, seconds = contacts.intervals.totals()
        encounters = Encounters.join([Encounters(one, other, seconds), Encounters(other, one, seconds)])
        known_ties = group_ties(encounters) if ties is None else ties
        return cls(ids, encounters, known_ties, Stays(*cells.intervals.totals()), contacts, cells, ties)

    def before_replay(self, learning_seconds: float, stations: int) -> Self:
        """What was known of them at the workload's time 0."""
        assert self.contacts is not None and self.cells is not None
        contacts, cells = (each.before_replay(learning_seconds) for each in (self.contacts, self.cells))
        known = self.observed(self.ids, contacts, cells, self.named_ties)
        # Every device needs a cell. Those that were not seen yet are spread over all cells.
        unseen = np.setdiff1d(np.arange(len(self.ids)), known.stays.device)
        assumed = Stays.of(unseen, unseen % stations, np.ones(len(unseen)))
        return replace(known, stays=Stays.join([known.stays, assumed]))


def group_ties(encounters: Encounters) -> Ties:
    """Close friends, normal friends and strangers, by k-means with k = 3 on their time together.

    The time is taken as a logarithm, or a few inseparable pairs would have two groups to themselves.
    """
    together = np.log(encounters.seconds)
    if not len(together) or np.ptp(together) < 1e-9:
        return Ties.of(encounters.device, encounters.other, np.full(len(together), NORMAL_FRIEND))
    centres = np.linspace(together.min(), together.max(), 3)
    for _ in range(_K_MEANS_ROUNDS):  # SciPy's takes longer to load than most workloads take to build
        group = np.searchsorted((centres[1:] + centres[:-1]) / 2, together)
        members = np.bincount(group, minlength=3)
        means = np.where(members > 0, np.bincount(group, together, 3) / np.maximum(members, 1), centres)
        if (means == centres).all():
            break
        centres = means
    kind = np.array([0, NORMAL_FRIEND, CLOSE_FRIEND])[group]
    return Ties.of(encounters.device, encounters.other, kind).take(kind > 0)


def numbered(prefix: str, count: int) -> list[str]:
    """Ids whose order as text is their order as numbers."""
    width = len(str(count - 1))
    return [f"{prefix}{number:0{width}}" for number in range(count)]
