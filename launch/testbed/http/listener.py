"""The front end's port, which is taken before anything starts so that a busy one is refused at once."""

import os
import socket

from protocol.errors import InputError

_LOOPBACK = "127.0.0.1"
BACKLOG = 1024


def listen(port: int) -> socket.socket:
    """Listen on loopback only. Port 0 picks a free one."""
    try:
        return socket.create_server((_LOOPBACK, port), backlog=BACKLOG)
    except OSError as error:
        raise InputError(f"--http: cannot listen on port {port}: {os.strerror(error.errno or 0)}") from None


def url_of(listener: socket.socket) -> str:
    return f"http://{_LOOPBACK}:{listener.getsockname()[1]}"
