"""How a base station passes a stripe from the origin on to its home, and how others wait for that."""

from protocol.messages.agents import Digest, Index, Merge, Message, PacketBits, Payload, Seconds
from protocol.messages.online import Request


class OfferStripe(Message, frozen=True):
    """A stripe has missed. The home asks its eviction policy, and replies with `StripeRoom`."""

    content: Index
    stripe: Index
    request: Request | None = None
    merge: Merge | None = None


class AwaitFetch(Message, frozen=True):
    """The reply is `Done` once this fetch has stored its stripes, or a `Refusal` if it is not under way."""

    fetch: int
    within: Seconds


class StripeRoom(Message, frozen=True):
    packets: PacketBits  # those for which the home has made room; none if it declines


class StoreStripe(Payload, frozen=True):
    """The packets that `StripeRoom` named. The reply is `Done`."""

    content: Index
    stripe: Index
    packets: PacketBits
    digest: Digest
    checksum: bytes
