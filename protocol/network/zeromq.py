"""The sockets of one process: a ROUTER that it reads, and a DEALER for each process that it writes to."""

import asyncio
from collections import Counter
from collections.abc import Callable
from time import monotonic

import zmq

from protocol.coding.packets import Bytes
from protocol.errors import MalformedError
from protocol.messages.framing import INLINE_BYTES, Envelope, Reader, encode, pieces
from protocol.network.access import Access, Socket

_DRAIN_SECONDS = 0.01
_BATCH_MESSAGES = 32  # half of the usual window, so that caller and callee work at the same time
_BATCH_BYTES = 256 << 10
_MAX_SENDERS = 4096
# Plain integers: arithmetic on pyzmq's enums costs more than sending a small frame.
_EVENTS, _POLLIN, _NOW, _MORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.NOBLOCK), int(zmq.SNDMORE)


def send_frames(socket: Socket, frames: list[Bytes]) -> None:
    last = len(frames) - 1
    for index, frame in enumerate(frames):
        socket.send(frame, _NOW if index == last else _NOW | _MORE, copy=len(frame) <= INLINE_BYTES)


def receive_frames(socket: Socket) -> list[Bytes]:
    frames: list[Bytes] = []
    while True:
        frame = socket.recv(_NOW, copy=False)
        frames.append(frame.buffer)
        if not frame.more:
            return frames


class Endpoint:
    """Sends and receives in batches, on the running event loop."""

    def __init__(
        self, name: str, access: Access, host: str, receive: Callable[[str, list[Envelope]], None]
    ) -> None:
        self.name = name
        self.counters: Counter[str] = Counter()
        self.behind_since: float | None = None  # since when messages have been waiting to be read
        self._access = access
        self._receive = receive
        self._loop = asyncio.get_running_loop()
        self._context: zmq.Context[Socket] = zmq.Context()
        self._router, self._guard = access.listen(self._context, host)
        self.address = self._router.getsockopt_string(zmq.LAST_ENDPOINT)
        self._addresses: dict[str, str] = {}
        self._dealers: dict[str, Socket] = {}
        self._senders: dict[bytes, tuple[str, Reader]] = {}
        self._outbox: dict[str, list[Envelope]] = {}
        self._outbox_bytes = 0
        self._loop.add_reader(self._router.fileno(), self._drain)
        self._loop.call_soon(self._drain)

    def locate(self, peer: str, address: str) -> None:
        """Send to `peer` at this address from now on. What waited for its old one is dropped."""
        if self._addresses.get(peer) != address:
            self._addresses[peer] = address
            if dealer := self._dealers.pop(peer, None):
                dealer.close()

    def post(self, peer: str, envelope: Envelope, payload_bytes: int = 0) -> None:
        """Send at the end of this turn of the loop, together with the rest for that peer."""
        batch = self._outbox.get(peer)
        if batch is None:
            if not self._outbox:
                self._loop.call_soon(self.flush)
            batch = self._outbox[peer] = []
        batch.append(envelope)
        self._outbox_bytes += payload_bytes
        if len(batch) >= _BATCH_MESSAGES or self._outbox_bytes >= _BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        outbox, self._outbox, self._outbox_bytes = self._outbox, {}, 0
        for peer, batch in outbox.items():
            self.transmit(peer, encode(batch))

    def transmit(self, peer: str, frames: list[Bytes]) -> None:
        if self._router.closed:
            return
        socket, prefix = self._dealers.get(peer) or self._dial(peer), []
        if socket is self._router:
            prefix = [self._access.identity(peer, self.name)]
            self._loop.call_soon(self._drain)  # sending can swallow the edge that announces a message
        try:
            for piece in pieces(frames):
                send_frames(socket, [*prefix, *piece])
        except zmq.Again:
            self.counters["dropped"] += 1

    def _dial(self, peer: str) -> Socket:
        """A peer with no address of its own is a client, and is answered on its own connection."""
        if peer not in self._addresses:
            return self._router
        dealer = self._dealers[peer] = self._access.connect(
            self._context, self.name, peer, self._addresses[peer]
        )
        return dealer

    def _drain(self) -> None:
        router, start = self._router, monotonic()
        while not router.closed and router.get(_EVENTS) & _POLLIN:  # type: ignore[operator]
            identity, *frames = receive_frames(router)
            self._take(bytes(identity), frames)
            if monotonic() - start > _DRAIN_SECONDS:
                self.behind_since = self.behind_since or start
                self._loop.call_soon(self._drain)
                break
        else:
            self.behind_since = None
        self.flush()

    def _take(self, identity: bytes, frames: list[Bytes]) -> None:
        try:
            sender, reader = self._senders.get(identity) or self._admit(identity)
            envelopes = reader.feed(frames)
        except MalformedError:
            self.counters["malformed"] += 1
        else:
            self._receive(sender, envelopes)

    def _admit(self, identity: bytes) -> tuple[str, Reader]:
        sender = self._access.sender(identity, self.name)
        if sender is None:
            raise MalformedError("the sender is not of this run")
        if len(self._senders) >= _MAX_SENDERS:
            self._senders = {
                key: known for key, known in self._senders.items() if known[0] in self._addresses
            }
        known = self._senders[identity] = (sender, Reader())
        return known

    def close(self, linger_ms: int = 0) -> None:
        self.flush()
        self._loop.remove_reader(self._router.fileno())
        for socket in (self._router, *self._dealers.values()):
            socket.close(linger_ms)
        if self._guard:
            self._guard.stop()
        self._context.term()
