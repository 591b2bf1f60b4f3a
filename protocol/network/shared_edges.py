"""How an agent reaches the launcher's scheduler, which shares the edges of a graph among all senders."""

import asyncio
from collections.abc import Callable
from contextvars import copy_context

from protocol.messages.agents import Message
from protocol.messages.control import Pausing, StartTransfer, StopTransfer, TransferEnded
from protocol.network.scheduler import Scheduler, Transfer


class EdgesInThisProcess:
    """On the virtual clock the scheduler is called directly."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self._loop = scheduler, asyncio.get_running_loop()

    def carry(self, transfer: Transfer) -> None:
        # What follows the transfer is its sender's work, which waits during a pause and ends with a kill.
        carried, context = transfer.carried, copy_context()
        transfer.carried = lambda ended: self._loop.call_soon(carried, ended, context=context)
        self._scheduler.carry(transfer)

    def withdraw(self, transfer: Transfer) -> None:
        self._scheduler.withdraw(transfer)

    def pause(self, sender: str, paused: bool) -> None:
        self._scheduler.pause(sender, paused)


class EdgesAtTheLauncher:
    """A real process asks by messages. Only the sizes go to the launcher, and never the bytes.

    The launcher says how long a transfer took, so no clocks need agree. The link's delay counts from the end
    of that time. So the round trip to the launcher adds no latency unless it is longer than that delay.
    """

    def __init__(self, send: Callable[[Message], object], first_number: int) -> None:
        self._send, self._last_number = send, first_number
        self._now = asyncio.get_running_loop().time
        self._numbers: dict[Transfer, int] = {}
        self._started: dict[int, tuple[Transfer, float]] = {}

    def carry(self, transfer: Transfer) -> None:
        number = self._numbers[transfer] = self._last_number = self._last_number + 1
        self._started[number] = transfer, (now := self._now())
        within = transfer.until - now
        self._send(StartTransfer(number, transfer.receiver, transfer.unsent, within, transfer.background))

    def withdraw(self, transfer: Transfer) -> None:
        self._send(StopTransfer(self._numbers[transfer]))

    def pause(self, sender: str, paused: bool) -> None:
        self._send(Pausing(paused))

    def take_end(self, sender: str, end: TransferEnded) -> None:
        if end.number in self._started:  # otherwise it was an earlier process's
            transfer, started = self._started.pop(end.number)
            del self._numbers[transfer]
            transfer.ending, transfer.ended, transfer.unsent = end.ending, started + end.seconds, end.unsent
            transfer.alone, transfer.holds, transfer.bottleneck = end.alone, end.holds, end.bottleneck
            transfer.carried(transfer)
