"""What agents say to each other over the modelled network. docs/internals/protocol.md shows the exchanges."""

import math
from typing import Annotated, Literal

import msgspec

from protocol.coding import catalog
from protocol.coding.packets import Bundle, PacketSet
from protocol.messages.lists import Activity, Holdings, Profiles, Stock
from protocol.messages.online import OnlinePolicy, Request
from protocol.messages.plan import Routes
from protocol.messages.spans import Spans
from protocol.tables import IdArray, Record, Table, no_ids

Index = Annotated[int, msgspec.Meta(ge=0, lt=2**31)]
Digest = Annotated[bytes, msgspec.Meta(min_length=16, max_length=16)]
PacketBits = Annotated[bytes, msgspec.Meta(max_length=8192)]
Seconds = Annotated[float, msgspec.Meta(ge=0)]


def to_bits(packets: PacketSet) -> bytes:
    return packets.to_bytes((packets.bit_length() + 7) // 8, "little")


def from_bits(bits: bytes) -> PacketSet:
    return int.from_bytes(bits, "little")


class Message(Record, frozen=True, tag=True):
    """Travels as an array: the name of its class, then its fields."""


class Payload(Message, frozen=True):
    """A message with bytes of a content."""

    data: memoryview


class Ping(Message, frozen=True):
    """Asks for a `Pong`."""


class Pong(Message, frozen=True):
    """A heartbeat."""


class Done(Message, frozen=True):
    """The reply that says only that a call was carried out."""


class Probe(Message, frozen=True):
    """Asks after a call whose reply is overdue."""

    call: int
    attempt: Index


class Working(Message, frozen=True):
    """The answer to a `Probe` for a call that the callee works on, or whose reply it is sending."""

    call: int


class Sending(Message, frozen=True):
    """The first bytes of a reply that is to be forwarded, or the first after a fault on its way.

    It promises all the packets that were asked for, so a reply with fewer has no `Sending`.
    """

    call: int
    share_left: Annotated[float, msgspec.Meta(ge=0)]


class NoSuchCall(Message, frozen=True):
    """The answer to a `Probe` for a call that the callee never got, or has replied to already."""

    call: int
    attempt: Index


class Cancel(Message, frozen=True):
    """The caller no longer needs the reply to this call."""

    call: int
    beaten: bool = False  # because another source has been quicker, so what was sent for it is extra


class Echo(Message, frozen=True):
    """An empty call, to see how quickly a source answers. The reply is `Done`."""


FetchId = tuple[str, int]
"""A base station, and its number for one of its fetches."""


class Refusal(Message, frozen=True):
    """A cache that expects a content from an earlier `fetch` says "coming", or with no room "declined"."""

    reason: Literal["missing", "coming", "declined", "overload", "unreachable", "unavailable", "out of range"]
    spans: Spans | None = None
    fetch: FetchId | None = None


# Delivery: Algorithm 4


class AskDevice(Message, frozen=True):
    """Step 2. The reply is a `Delivery`."""

    provider: Index
    requester: Index
    content: Index
    within: Seconds = math.inf  # the time that is left for the reply, as the call is sent
    spans: Spans | None = None  # of a traced request: those of the call so far, and then of its reply
    given_up: int = 0  # the caller has given up all its calls to this callee up to this number
    # For how much longer the two devices are in range. Only their link reads this, as neither can know it.
    contact_left: float = math.inf

    def later(self, seconds: float) -> "AskDevice":
        """The same call, once so many seconds of the contact have gone by."""
        if self.contact_left == math.inf:
            return self
        return msgspec.structs.replace(self, contact_left=self.contact_left - seconds)


class AskStation(Message, frozen=True):
    """Step 3. The reply is a `Delivery`."""

    content: Index
    fill: bool = False  # it fills a device's cache by plan, so it is not a use of the content
    within: Seconds = math.inf
    await_stripes: bool = False  # reply only when the homes have the stripes that they lacked
    spans: Spans | None = None
    rate: Annotated[float, msgspec.Meta(gt=0)] = math.inf  # the user's in this cell, under the radio model
    given_up: int = 0
    request: Request | None = None  # only if a `RequestAwarePolicy` is to see it


class Delivery(Payload, frozen=True):
    """A whole content, and where a base station found its packets. The origin gave the rest."""

    digest: Digest
    own: Index = 0
    sources: tuple[tuple[Index, Index], ...] = ()  # (station, packets)
    decoded: bool = False  # parity was needed
    hedged: bool = False  # a source was late, so the base station asked another
    spans: Spans | None = None

    @property
    def from_peers(self) -> int:
        return sum(packets for _, packets in self.sources)


class Merge(Record, frozen=True):
    """What an online cache needs to know, to let a request wait for the fetch of another."""

    fetch: int  # the number of the request's own, which follows a miss
    may_wait: bool
    failed: FetchId | None  # it has waited for this one, and does not do so again
    counted: bool  # this cache's eviction policy has been told of the request before


class AskPackets(Message, frozen=True):
    """Steps b and c. The reply is `Packets`, with as many of those named as the holder has."""

    content: Index
    packets: PacketBits
    online: bool = False  # look among the contents that are cached online, not among the planned packets
    fill: bool = False
    within: Seconds = math.inf
    spans: Spans | None = None
    given_up: int = 0
    request: Request | None = None
    forward: bool = False  # the caller sends the bytes on as they come, and so wants each `Sending`
    merge: Merge | None = None

    def is_met_by(self, reply: Message) -> bool:
        return isinstance(reply, Packets) and reply.packets == self.packets


ASKS = (AskDevice, AskStation, AskPackets)
"""The calls for a content. One without a deadline fills a cache, and is answered in the background."""


class Packets(Payload, frozen=True):
    packets: PacketBits
    digest: Digest
    checksum: bytes
    spans: Spans | None = None

    @classmethod
    def of(cls, bundle: Bundle) -> "Packets":
        return cls(
            memoryview(bundle.data), to_bits(bundle.packets), bundle.digest, catalog.checksum(bundle.data)
        )


# The lists: Sec. II-F


class PollStation(Message, frozen=True):
    """The core asks for a `StationList`."""

    known: tuple[int, int]  # the (incarnation, revision) of the stock that the core has


class StationList(Message, frozen=True):
    """The station's own part of its list. The rest is the `DeviceLists` that it passes on."""

    incarnation: int  # differs for each start of a process
    revision: int
    slots: Annotated[int, msgspec.Meta(ge=0)]
    plan: Index
    filled: bool
    stock: Stock | None  # None when the core has this revision


class PollPool(Message, frozen=True):
    """The core asks a pool, through a station, to send what is new in its lists, then a `PoolState`."""

    pool: Index
    core_incarnation: int
    station_incarnations: tuple[int, ...]  # 0 for a station that the core cannot reach
    fresh: bool = True  # otherwise it sends only the lists that a new core or station lacks altogether


class PoolState(Message, frozen=True):
    plan: Index
    filled: bool
    reported: bool  # the core has acknowledged every list


class DeviceLists(Message, frozen=True):
    """What is new in the lists of one pool's devices whose home is one station."""

    pool: Index
    home: Index
    profiles: Profiles | None
    activity: Activity
    cached: Holdings | None


# Placement


class Shares(Table, frozen=True):
    """Which packets each station holds, as stretches of indices, sorted by content."""

    content: IdArray
    station: IdArray
    first: IdArray
    count: IdArray


class PlanForStation(Message, frozen=True):
    """What a base station needs of a plan. The reply is `Done`."""

    plan: Index
    shares: Shares  # of all stations, so that any holder can stand in for another
    routes: Routes  # of this station
    online: OnlinePolicy


class PlanForPool(Message, frozen=True):
    """What a pool needs of a plan. The reply is `Done`."""

    pool: Index
    plan: Index
    holdings: Holdings
    online: OnlinePolicy
    sharers: IdArray = msgspec.field(default_factory=no_ids)  # the devices, of all pools, that it fills


WITH_TABLES = (StationList, DeviceLists, PlanForStation, PlanForPool)
