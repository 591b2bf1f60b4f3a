"""How a base station passes a stripe that it had to fetch from the origin on to the stripe's home."""

from protocol.messages.agents import Digest, Index, Message, PacketBits, Payload
from protocol.messages.online import Request


class OfferStripe(Message, frozen=True):
    """A stripe has missed. The home asks its eviction policy, and replies with `StripeRoom`."""

    content: Index
    stripe: Index
    request: Request | None = None


class StripeRoom(Message, frozen=True):
    packets: PacketBits  # those for which the home has made room; none if it declines


class StoreStripe(Payload, frozen=True):
    """The packets that `StripeRoom` named. The reply is `Done`."""

    content: Index
    stripe: Index
    packets: PacketBits
    digest: Digest
    checksum: bytes
