"""A request on its way through a pool."""

from collections.abc import Callable, Sequence

import msgspec

from protocol.messages.agents import Delivery
from protocol.messages.online import Request
from protocol.network.calls import Call
from protocol.network.tracing import Trace
from protocol.outcome import Outcome


class PendingRequest(msgspec.Struct, eq=False):
    """One request, from when it is due until it ends."""

    finish: Callable[["PendingRequest", Outcome, Delivery | None], None]
    device: int
    content: int
    cell: int
    peers: Sequence[int] = ()  # those not yet asked
    due: float = 0.0
    number: int = -1  # its place in the workload
    time: float = 0.0  # the workload's own
    fill: bool = False  # it fills the device's cache by plan
    closed_loop: bool = False
    until: float = 0.0
    provider: int = -1  # the device being asked, or that had it
    station: int = 0  # the station being asked; the cell's own until then
    failures: int = 0  # of stations
    postponed: bool = False  # it has begun, and has had to wait for another try
    timeout_outcome: Outcome = Outcome.DEADLINE
    hedged: bool = False
    calls: tuple[Call, ...] = ()  # those that are open, if they may be hedged
    damaged: tuple[int, Delivery] | None = None  # the first station whose reply was damaged, and that reply
    place: tuple[float, ...] | None = None  # under the radio model; empty if it is not known
    contact_left: Sequence[float] = ()  # for all its peers, asked or not: the seconds from `due`, if limited
    trace: Trace | None = None
    stands_for: int = 0  # so many requests of the run, if it is traced as a sample
    shown: Request | None = None  # to a `RequestAwarePolicy`, if the run has one
