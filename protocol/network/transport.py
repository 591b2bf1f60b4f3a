"""What carries messages between processes: ZeroMQ in a real run, and memory on the virtual clock."""

import asyncio
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable

from protocol.messages.framing import Envelope

Receiver = Callable[[str, list[Envelope]], None]
"""Called with the sender's name and its messages. The list is empty for a part of a large message."""


class Transport(ABC):
    """One process's connections.

    Messages to one peer whose sizes are of one class (`protocol.sizes`) arrive in the order in which they
    were posted. They are lost only if the peer ends or a connection breaks.
    """

    def __init__(self, name: str, address: str) -> None:
        self.name, self.address = name, address
        self.addresses: dict[str, str] = {}  # of the peers
        self.counters: Counter[str] = Counter()
        self.behind_since: float | None = None  # since when messages have been waiting to be read

    @abstractmethod
    def start(self, receive: Receiver) -> None:
        """Begin to pass what arrives to `receive`."""

    def locate(self, peer: str, address: str) -> None:
        """Send to `peer` at this address from now on."""
        self.addresses[peer] = address

    @abstractmethod
    def post(self, peer: str, envelope: Envelope, size: int = 0) -> None:
        """Send by the end of this turn of the event loop. `size` is that of the payload."""

    def post_at(self, when: float, peer: str, envelope: Envelope, size: int = 0) -> None:
        """As `post`, at this time of the event loop."""
        asyncio.get_running_loop().call_at(when, self.post, peer, envelope, size)

    @abstractmethod
    def flush(self) -> None:
        """Send what has been posted without waiting for the end of the turn."""

    @abstractmethod
    def close(self, linger_ms: int = 0) -> None:
        """Stop, after waiting up to `linger_ms` for what has been posted to leave."""
