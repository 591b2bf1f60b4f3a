"""One process on the network: its handlers, its calls and its tasks."""

import asyncio
import math
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, TypeVar

from protocol.errors import MalformedError
from protocol.messages.agents import Done, Echo, Message, NoSuchCall, Ping, Pong, Sending, Working
from protocol.messages.control import TransferEnded
from protocol.messages.framing import Envelope
from protocol.names import LAUNCHER
from protocol.network.calls import Caller
from protocol.network.replies import Answer, Responder
from protocol.network.shaper import Shaper
from protocol.network.shared_edges import EdgesAtTheLauncher
from protocol.network.transport import Transport
from protocol.waiting import resolve

Asked = TypeVar("Asked", bound=Message)


class Node:
    """Calls and replies over a transport, through links that may lose either.

    Its clock is that of the running event loop. A bad message is counted and dropped. Any other error in
    a handler or a task is a bug, and goes to the event loop's exception handler, which ends the run.
    """

    def __init__(self, transport: Transport, incarnation: int) -> None:
        """`incarnation` is a random number from 1 to 2⁶², which differs for each start of a process."""
        self.name, self.transport, self.incarnation = transport.name, transport, incarnation
        self.counters = transport.counters
        self._loop = asyncio.get_running_loop()
        self.now = self._loop.time
        edges = EdgesAtTheLauncher(partial(self.send, LAUNCHER), incarnation)
        self.shaper = Shaper(transport, edges)
        # Calls are numbered on from the incarnation, so a reply to an earlier process matches nothing.
        self.caller = Caller(transport, self.shaper, incarnation)
        self.responder = Responder(transport, self.shaper, self.spawn)
        self.call = self.caller.call
        self._listeners: list[Callable[[str], None]] = []
        self._tasks: set[asyncio.Task[Any]] = set()
        self.on(Ping, lambda sender, ping: self.send(sender, Pong()))
        self.on(TransferEnded, edges.take_end)
        self.on(Echo, lambda sender, echo: Done())
        self.on(Working, self.caller.keep_waiting)
        self.on(Sending, self.caller.keep_waiting)
        self.on(NoSuchCall, self.caller.repeat)
        transport.start(self._receive)

    def on(self, kind: type[Asked], handler: Callable[[str, Asked], Answer]) -> None:
        """Handle `kind`. What the handler returns, or its coroutine does, is the reply."""
        self.responder.handlers[kind] = handler

    def listen(self, listener: Callable[[str], None]) -> None:
        """Tell `listener` of the sender whenever anything arrives."""
        self._listeners.append(listener)

    def locate(self, peer: str, address: str) -> None:
        """Send to `peer` at this address from now on."""
        restarted = self.transport.addresses.get(peer, address) != address
        self.transport.locate(peer, address)
        if restarted:
            self.caller.peer_restarted(peer)
            self.responder.cancel_calls(peer)

    def send(self, peer: str, message: Message) -> None:
        """Send a message that needs no reply."""
        self.shaper.send(peer, (0, message))

    def ask(self, peer: str, message: Message, timeout: float = math.inf) -> asyncio.Future[Message | None]:
        """The reply, or None after `timeout` or once the peer is suspected."""
        reply: asyncio.Future[Message | None] = self._loop.create_future()
        self.call(peer, message, partial(resolve, reply), self.now() + timeout)
        return reply

    def spawn(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)
        return task

    def close(self, linger_ms: int = 0) -> None:
        for task in self._tasks:
            task.cancel()
        self.caller.close()
        self.transport.close(linger_ms)

    def _task_ended(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self._report_bug(error)

    def _receive(self, sender: str, envelopes: list[Envelope]) -> None:
        for listener in self._listeners:
            listener(sender)
        for number, message in envelopes:
            if type(message) is Pong:  # it has done its work by arriving
                continue
            try:
                if number >= 0:
                    self.responder.handle(sender, number, message)
                else:
                    self.caller.take_reply(-number, message)
            except MalformedError:
                self.counters["malformed"] += 1
            except Exception as error:
                self._report_bug(error)

    def _report_bug(self, error: BaseException) -> None:
        self._loop.call_exception_handler({"message": f"a bug in {self.name}", "exception": error})
