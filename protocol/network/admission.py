"""Which transfers a link refuses.

With equal shares, all transfers on an overloaded link would miss their deadlines together. So a link refuses
a transfer that, at the share it would get now, would use up most of the time that it has to spare. The rule
has no state, and never makes one transfer wait for another.
"""

import math

# Of a transfer's spare time. The rest allows for transfers that start later. With a larger share, too many
# accepted transfers end late under overload. With a smaller one, a link with room refuses large transfers.
_USABLE_SHARE = 0.65


def least_rate(size: float, rate_alone: float, seconds_left: float) -> float:
    """The lowest rate at which `size` bytes are accepted. It is infinite if they cannot end in time."""
    alone = size / rate_alone
    if seconds_left < alone:
        return math.inf
    return size / (alone + _USABLE_SHARE * (seconds_left - alone)) if size else 0.0
