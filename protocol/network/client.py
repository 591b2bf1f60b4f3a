"""A blocking connection to a launcher, for commands and keepers."""

import os
import secrets
from time import monotonic
from typing import Self

import zmq

from protocol.messages.agents import Message, Ping
from protocol.messages.framing import Envelope, Reader, encode
from protocol.names import LAUNCHER
from protocol.network.access import Access, Socket
from protocol.network.zeromq import receive_frames, send_frames


class Client:
    def __init__(self, access: Access) -> None:
        self._context: zmq.Context[Socket] = zmq.Context()
        name = f"client:{os.getpid()}-{secrets.token_hex(4)}"
        self._socket = access.connect(self._context, name, LAUNCHER, access.launcher)
        self._reader = Reader()
        self._last_call = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._context.destroy(linger=0)

    def send(self, message: Message, call: int = 0) -> None:
        send_frames(self._socket, encode([(call, message)]))

    def receive(self, patience: float) -> list[Envelope]:
        """The next batch, or nothing if none comes in time."""
        if not self._socket.poll(max(0, round(patience * 1000))):
            return []
        return self._reader.feed(receive_frames(self._socket))

    def ask(self, message: Message, patience: float) -> Message | None:
        """The reply, however long it takes, or None once the launcher has been silent for `patience`."""
        self._last_call += 2
        number, heard = self._last_call, monotonic()
        self.send(message, number)
        while monotonic() - heard < patience:
            if envelopes := self.receive(patience / 5):
                heard = monotonic()
            else:
                self.send(Ping(), number + 1)
            for call, reply in envelopes:
                if call == -number:
                    return reply
        return None
