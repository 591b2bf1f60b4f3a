"""How a request can end."""

from enum import IntEnum


class Outcome(IntEnum):
    """The lower-case name is what `requests.csv` says."""

    PENDING = 0
    DELIVERED = 1
    DEADLINE = 2  # nobody could supply it in time
    OVERLOAD = 3  # refused, as too many requests were waiting
    DEVICE_DOWN = 4  # the device's pool was killed, or never answered
    INTERRUPTED = 5  # the run was stopped first
    CORRUPT = 6  # the user got bytes that are not the origin's
    UNAVAILABLE = 7  # the origin cannot read the content
