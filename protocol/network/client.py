"""A blocking connection to a launcher, for commands and remote supervisors."""

import os
import secrets
from contextlib import suppress
from time import monotonic
from typing import Self

import zmq

from protocol.errors import InputError, MalformedError
from protocol.messages.agents import Message, Ping
from protocol.messages.framing import Envelope, Reader, encode
from protocol.names import LAUNCHER
from protocol.network.access import Access, Socket
from protocol.network.zeromq import receive_frames, send_frames


class Client:
    """Sends messages to the launcher, and waits for its replies on the same connection."""

    def __init__(self, access: Access) -> None:
        self._context: zmq.Context[Socket] = zmq.Context()
        name = f"client:{os.getpid()}-{secrets.token_hex(4)}"
        try:
            self._socket = access.connect(self._context, access.identity(name, LAUNCHER), access.launcher)
        except (zmq.ZMQError, ValueError) as error:
            self._context.destroy(linger=0)
            raise InputError(f"the testbed's cluster.json has no usable address or keys: {error}") from None
        self._reader = Reader()
        self._last_call = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._context.destroy(linger=0)

    def send(self, message: Message, call: int = 0) -> None:
        # ZeroMQ takes no more messages once the launcher has refused our keys. That shows as silence.
        with suppress(zmq.Again):
            send_frames(self._socket, encode([(call, message)]))

    def receive(self, timeout: float) -> list[Envelope]:
        """The next batch, or nothing if none comes in time."""
        if not self._socket.poll(max(0, round(timeout * 1000))):
            return []
        try:
            return self._reader.feed(receive_frames(self._socket))
        except MalformedError as error:
            raise InputError(f"the testbed runs another version of edgecache: {error}") from None

    def ask(self, message: Message, timeout: float) -> Message | None:
        """The reply, however long it takes, or None once the launcher has been silent for `timeout`."""
        self._last_call += 2
        number, heard = self._last_call, monotonic()
        self.send(message, number)
        while monotonic() - heard < timeout:
            if envelopes := self.receive(timeout / 5):
                heard = monotonic()
            else:
                self.send(Ping(), number + 1)
            for call, reply in envelopes:
                if call == -number:
                    return reply
        return None
