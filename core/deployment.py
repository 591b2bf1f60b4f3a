"""What an operator knows beside the users' lists: the network, and how fast requests come."""

from protocol.links import Links
from protocol.messages.framing import pack, unpack
from protocol.radio import Radio
from protocol.tables import Record


class Deployment(Record, frozen=True):
    links: Links
    rate: float  # requests a second
    pools: int
    radio: Radio | None = None  # without sites, as the core does not know where users will be

    def encoded(self) -> str:
        return pack(self).hex()

    @classmethod
    def decoded(cls, text: str) -> "Deployment":
        return unpack(bytes.fromhex(text), cls)
