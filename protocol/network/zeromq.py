"""The ZeroMQ transport: a ROUTER that a process reads, and DEALERs to the processes that it writes to."""

import asyncio
from time import monotonic

import zmq

from protocol.coding.packets import Bytes
from protocol.errors import MalformedError
from protocol.messages.framing import INLINE_BYTES, Envelope, Reader, encode, pieces
from protocol.network.access import Access, Socket
from protocol.network.transport import Receiver, Transport
from protocol.sizes import MEDIUM_BYTES, SIZE_CLASSES, size_class

_DRAIN_SECONDS = 0.01  # of reading, after which timers get their turn
BATCH_MESSAGES = 32  # half of the usual window, so that caller and callee work at the same time
_MAX_SENDERS = 4096  # then the clients are forgotten, as each command comes under a new name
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


class ZeroMQTransport(Transport):
    """Sends and receives in batches, on the running event loop.

    Each class of size has its own connection to a peer, so a small message never waits behind a large one.
    """

    def __init__(self, name: str, access: Access, host: str) -> None:
        self._access = access
        self._loop = asyncio.get_running_loop()
        self._context: zmq.Context[Socket] = zmq.Context()
        self._router, self._authenticator = access.listen(self._context, host)
        super().__init__(name, self._router.getsockopt_string(zmq.LAST_ENDPOINT))
        self._dealers: dict[tuple[str, int], Socket] = {}  # by peer and class of size
        self._senders: dict[bytes, tuple[str, Reader]] = {}
        self._outbox: dict[str, list[Envelope]] = {}
        self._outbox_bytes = 0

    def start(self, receive: Receiver) -> None:
        self._receive = receive
        self._loop.add_reader(self._router.fileno(), self._drain)
        self._loop.call_soon(self._drain)

    def locate(self, peer: str, address: str) -> None:
        """What waited for the peer's old address is dropped."""
        if self.addresses.get(peer) != address:
            super().locate(peer, address)
            for channel in range(SIZE_CLASSES):
                if dealer := self._dealers.pop((peer, channel), None):
                    dealer.close()

    def post(self, peer: str, envelope: Envelope, size: int = 0) -> None:
        if size >= MEDIUM_BYTES:
            self._transmit(peer, size_class(size), [envelope])
            return
        batch = self._outbox.get(peer)
        if batch is None:
            if not self._outbox:
                self._loop.call_soon(self.flush)
            batch = self._outbox[peer] = []
        batch.append(envelope)
        self._outbox_bytes += size
        if len(batch) >= BATCH_MESSAGES or self._outbox_bytes >= MEDIUM_BYTES:
            self.flush()

    def flush(self) -> None:
        outbox, self._outbox, self._outbox_bytes = self._outbox, {}, 0
        for peer, batch in outbox.items():
            self._transmit(peer, 0, batch)

    def _transmit(self, peer: str, channel: int, batch: list[Envelope]) -> None:
        if self._router.closed:
            return
        socket, prefix = self._dealers.get((peer, channel)) or self._connect(peer, channel), []
        if socket is self._router:
            prefix = [self._access.identity(peer, self.name)]
            self._loop.call_soon(self._drain)  # sending can swallow the edge that announces a message
        try:
            for piece in pieces(encode(batch)):
                send_frames(socket, [*prefix, *piece])
        except zmq.Again:
            self.counters["dropped"] += 1

    def _connect(self, peer: str, channel: int) -> Socket:
        """A peer with no address of its own is a client, and is answered on its own connection."""
        if peer not in self.addresses:
            return self._router
        identity = self._access.identity(self.name, peer, channel)
        dealer = self._access.connect(self._context, identity, self.addresses[peer])
        self._dealers[peer, channel] = dealer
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
            self._senders = {key: known for key, known in self._senders.items() if known[0] in self.addresses}
        known = self._senders[identity] = (sender, Reader())
        return known

    def close(self, linger_ms: int = 0) -> None:
        self.flush()
        self._loop.remove_reader(self._router.fileno())
        for socket in (self._router, *self._dealers.values()):
            socket.close(linger_ms)
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()
