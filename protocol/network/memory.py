"""The transport between agents that share one process and one event loop."""

import asyncio
from contextvars import copy_context

from protocol.messages.framing import Envelope
from protocol.network.transport import Receiver, Transport

HOP_SECONDS = 0.0004
"""What every message takes besides its link's delay. It is about what a hop over loopback takes."""


class MemoryNetwork:
    """The open transports, by address."""

    def __init__(self) -> None:
        self.transports: dict[str, MemoryTransport] = {}
        self._opened = 0

    def open(self, name: str) -> "MemoryTransport":
        """A transport at a new address, as a new process would get a new port."""
        self._opened += 1
        transport = MemoryTransport(name, f"memory://{self._opened}", self)
        self.transports[transport.address] = transport
        return transport


class MemoryTransport(Transport):
    """Hands messages over as they are. They are immutable, so nothing need be copied."""

    def __init__(self, name: str, address: str, network: MemoryNetwork) -> None:
        super().__init__(name, address)
        self._network = network
        self._loop = asyncio.get_running_loop()
        self._context = copy_context()  # by which the event loop knows whose work a delivery is
        self._receive: Receiver | None = None

    def start(self, receive: Receiver) -> None:
        self._receive = receive

    def post(self, peer: str, envelope: Envelope, size: int = 0) -> None:
        self.post_at(self._loop.time(), peer, envelope)

    def post_at(self, when: float, peer: str, envelope: Envelope, size: int = 0) -> None:
        target = self._network.transports.get(self.addresses.get(peer, ""))
        if target and self._receive:
            self._loop.call_at(
                when + HOP_SECONDS, target._deliver, self.name, envelope, context=target._context
            )

    def flush(self) -> None:
        """Nothing waits here."""

    def close(self, linger_ms: int = 0) -> None:
        self._receive = None
        self._network.transports.pop(self.address, None)

    def _deliver(self, sender: str, envelope: Envelope) -> None:
        if self._receive:
            self._receive(sender, [envelope])
