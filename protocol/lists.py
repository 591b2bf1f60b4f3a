"""The rows of the Sec. II-F lists. Devices, base stations and contents are numbered from 0.

Times are the workload's own: the learning part lies before 0, and the first replayed request is at 0.
"""

from protocol.tables import FloatArray, IdArray, IntArray, Record, Table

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


class Observation(Record, frozen=True):
    """How the rows of the lists are to be read."""

    given: bool  # they hold rates and probabilities, so equations 3 to 8 are skipped
    request_seconds: float  # the length of the learning part; 1 when given
    contact_seconds: float  # T_tot in (3); 1 when given


class Survey(Record, frozen=True):
    """All that the core has learned from the lists, and all that a planner may know of the users.

    The order of the rows carries no meaning: a plan must not depend on it.
    """

    observation: Observation
    now: float  # `demand` covers the time from -observation.request_seconds to this
    size: IntArray  # bytes of each content
    device_capacity: IntArray  # bytes
    station_slots: IntArray  # packets
    demand: Demand
    encounters: Encounters
    ties: Ties
    stays: Stays
    device_cached: Holdings  # what devices hold now, planned or not
    station_cached: Holdings  # what base stations hold whole now, planned or not
