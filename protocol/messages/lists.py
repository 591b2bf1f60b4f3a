"""The rows of the Sec. II-F lists. Devices, base stations and contents are numbered from 0.

Times are the workload's own: the learning part lies before 0, and the first replayed request is at 0.
"""

from collections.abc import Hashable, Sequence

import msgspec
import numpy as np

from protocol.tables import BoolArray, FloatArray, IdArray, IntArray, Record, Table

CLOSE_FRIEND = 1
NORMAL_FRIEND = 2

REMEMBERED_REQUESTS = 200_000
"""Besides the learning part, the lists keep this many of the latest requests, so memory stays flat."""


class Demand(Table, frozen=True):
    """Content preference and request pattern: a row of weight 1 for each request, or a given rate."""

    device: IdArray
    content: IdArray
    time: FloatArray
    weight: FloatArray


class Encounters(Table, frozen=True):
    """How long `device` was in range of `other`, Σ T in (3), or the given p[other, device].

    Each of the two devices has its own row.
    """

    device: IdArray
    other: IdArray
    seconds: FloatArray


class Ties(Table, frozen=True):
    """Relationship types of (5). Each of the two devices has its own row, and strangers have none."""

    device: IdArray
    other: IdArray
    kind: IdArray


class Stays(Table, frozen=True):
    """How long a device was in a cell, Σ T in (8), or the given probability. Every device has a row."""

    device: IdArray
    station: IdArray
    seconds: FloatArray


class Holdings(Table, frozen=True):
    """Whole contents in the caches of devices, or of base stations."""

    holder: IdArray
    content: IdArray


class Arrivals(Table, frozen=True):
    """Requests of the run that no device served, and the base station that each one reached."""

    request: IntArray
    time: FloatArray
    station: IdArray
    content: IdArray


class Observation(Record, frozen=True):
    """How the rows of the lists are to be read."""

    given: bool  # they hold rates and probabilities, so equations 3 to 8 are skipped
    request_seconds: float  # the length of the learning part; 1 when given
    contact_seconds: float  # T_tot in (3); 1 when given
    # A log's contents are numbered by their sorted ids, so a number depends on contents that come only later.
    # What must look random, such as a content's home, goes by this hash instead, which is below 2³¹.
    content_hash: IdArray | None = None

    @property
    def from_log(self) -> bool:
        """Then the catalog has just the contents that will be requested, so it tells of the future."""
        return self.content_hash is not None


class PlannerInput(Record, frozen=True):
    """All that the core has learned from the lists, and all that a planner may know of the users.

    The order of the rows carries no meaning: a plan must not depend on it.
    """

    observation: Observation
    now: float  # `demand` has the learning part, and the latest requests up to this time
    size: IntArray  # bytes of each content
    device_capacity: IntArray  # bytes
    station_slots: IntArray  # packets
    demand: Demand
    encounters: Encounters
    ties: Ties
    stays: Stays
    device_cached: Holdings  # what devices hold now, planned or not
    station_cached: Holdings  # what base stations hold whole now, planned or not
    request: int = 0  # how many requests of the run came before `now`
    arrivals: Arrivals = msgspec.field(default_factory=Arrivals.of)


class Capacities(Table, frozen=True):
    device: IdArray
    bytes: IntArray


class Profiles(Record, frozen=True):
    """The part of some devices' lists that the learning part of the workload taught."""

    capacities: Capacities
    demand: Demand
    encounters: Encounters
    ties: Ties
    stays: Stays

    def of_devices(self, chosen: BoolArray) -> "Profiles":
        """The rows of the devices that `chosen`, a mask over all devices, picks."""
        return Profiles(*(table.take(chosen[table.device]) for table in msgspec.structs.astuple(self)))

    @classmethod
    def join(cls, parts: Sequence["Profiles"]) -> "Profiles":
        return cls(
            Capacities.join([part.capacities for part in parts]),
            Demand.join([part.demand for part in parts]),
            Encounters.join([part.encounters for part in parts]),
            Ties.join([part.ties for part in parts]),
            Stays.join([part.stays for part in parts]),
        )


class Activity(Table, frozen=True):
    """Requests made during the run: the live part of preference, association and D2D status."""

    request: IntArray
    time: FloatArray
    device: IdArray
    content: IdArray
    station: IdArray
    provider: IdArray  # the device that had it, perhaps the requester itself; -1 if none


class Stock(Table, frozen=True):
    """What a base station holds."""

    content: IdArray
    packets: IdArray


class ActivityLog:
    """The latest `REMEMBERED_REQUESTS` rows of activity. A row that is added twice counts once."""

    def __init__(self, length: int = REMEMBERED_REQUESTS) -> None:
        self._ring = Activity.of(*(np.full(length, -1) for _ in Activity.__struct_fields__))

    def add(self, rows: Activity) -> None:
        rows = rows.take(np.argsort(rows.request, kind="stable"))
        rows = rows.take(rows.request > self._ring.request[rows.request % len(self._ring)])
        for kept, new in zip(self._ring.columns(), rows.columns(), strict=True):
            kept[rows.request % len(self._ring)] = new

    def __len__(self) -> int:
        return len(self._ring)

    def rows(self, devices: BoolArray | None = None) -> Activity:
        """Those of the devices that a mask picks, or all."""
        kept = self._ring.request > max(self._ring.request.max() - len(self._ring), -1)
        rows = self._ring.take(kept if devices is None else kept & devices[self._ring.device])
        return rows.take(np.argsort(rows.request))


class ListKeeper:
    """The devices' lists as a station or the core keeps them, each part under the key of its sender."""

    def __init__(self) -> None:
        self._profiles: dict[Hashable, Profiles] = {}
        self._cached: dict[Hashable, Holdings] = {}
        self._log = ActivityLog()

    def take(
        self, key: Hashable, profiles: Profiles | None, activity: Activity, cached: Holdings | None
    ) -> None:
        if profiles is not None:
            self._profiles[key] = profiles
        if cached is not None:
            self._cached[key] = cached
        self._log.add(activity)

    def rows(self) -> tuple[Profiles, Activity, Holdings]:
        profiles, cached = list(self._profiles.values()), list(self._cached.values())
        return Profiles.join(profiles), self._log.rows(), Holdings.join(cached)
