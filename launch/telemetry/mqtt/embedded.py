"""An amqtt broker on loopback, for a user who has none."""

import asyncio
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from launch.telemetry.mqtt.address import LOOPBACK
from launch.telemetry.mqtt.connection import run_on_new_loop
from protocol.errors import InputError

_LINGER_SECONDS = 0.25  # for the last messages to reach subscribers
_STOP_SECONDS = 1.0
_CONFIG = {
    # We bind the socket ourselves, since amqtt does not tell which free port it got.
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


async def _serve(listener: socket.socket, ended: threading.Event) -> None:
    from amqtt.broker import Broker

    broker = Broker(_CONFIG)
    await broker.start()
    server = await asyncio.start_server(
        partial(broker.stream_connected, listener_name="default"), sock=listener
    )
    await asyncio.to_thread(ended.wait)
    server.close()
    await asyncio.sleep(_LINGER_SECONDS)
    with suppress(asyncio.CancelledError):  # amqtt 0.11 raises it for a message that is not yet acknowledged
        await broker.shutdown()


@contextmanager
def embedded_broker(port: int) -> Iterator[int]:
    """Serve on `port`, or on a free one if it is 0, and yield the port."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise InputError(f"--mqtt: cannot listen on port {port}: {os.strerror(error.errno or 0)}") from None
    ended = threading.Event()
    thread = threading.Thread(
        target=run_on_new_loop, args=(_serve(listener, ended),), name="broker", daemon=True
    )
    port = listener.getsockname()[1]
    thread.start()
    try:
        yield port
    finally:
        ended.set()
        thread.join(_STOP_SECONDS)
