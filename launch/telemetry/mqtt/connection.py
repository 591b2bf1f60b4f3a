"""MQTT clients and event loops that can be abandoned at any moment."""

import asyncio
import logging
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import aiomqtt

from launch.telemetry.mqtt.address import Address

Value = TypeVar("Value")

_ANSWER_SECONDS = 5.0
_KEEPALIVE_SECONDS = 10  # a broker sends the last will after one and a half times this silence
_MOST_UNREAD = 1000

# What these libraries would log to standard error would tear the dashboard.
for _name in ("mqtt", "amqtt", "transitions"):
    logging.getLogger(_name).addHandler(logging.NullHandler())


class _DaemonExecutor(ThreadPoolExecutor):
    """aiomqtt connects in an executor, and Python would wait at exit for a thread of the usual kind."""

    def submit(self, call: Callable[..., Value], /, *args: Any, **kwargs: Any) -> Future[Value]:
        future: Future[Value] = Future()

        def work() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call(*args, **kwargs))
                except Exception as error:
                    future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        return future


def run_on_new_loop(work: Coroutine[Any, Any, Value]) -> Value:
    """Run `work` on a new event loop, whose end also discards the tasks that a broken connection has left."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.get_loop().set_default_executor(_DaemonExecutor())
        runner.get_loop().set_exception_handler(lambda loop, context: None)
        return runner.run(work)


def new_client(address: Address, identifier: str, will: aiomqtt.Will | None = None) -> aiomqtt.Client:
    return aiomqtt.Client(
        address.host,
        address.port,
        username=address.username,
        password=address.password,
        tls_context=address.tls,
        identifier=identifier,
        will=will,
        timeout=_ANSWER_SECONDS,
        keepalive=_KEEPALIVE_SECONDS,
        max_queued_incoming_messages=_MOST_UNREAD,
    )
