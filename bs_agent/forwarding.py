"""Sending a content on to its device while it still comes in from its sources.

No chunks travel. The transfer through the cell starts once the first bytes of every source are here, and the
reply leaves when both that transfer and the content are complete.
"""

import asyncio
from collections.abc import Sequence

from protocol.messages.agents import AskStation
from protocol.network.shaper import Shaper
from protocol.network.tracing import Trace
from protocol.network.transmission import Transmission
from protocol.waiting import resolve


class Forwarder:
    """The transfer through the cell, for one request."""

    def __init__(self, shaper: Shaper, pool: str, ask: AskStation, size: int, came: float) -> None:
        self._shaper, self._pool, self._ask, self._size, self._came = shaper, pool, ask, size, came
        self._sending: Transmission | None = None
        self._sent_before = 0.0  # by the transfers that it has replaced
        self._stopped = False

    def follow(self, sources: Sequence[tuple[str, float]], share_to_come: float) -> None:
        """The sources are all sending, each its share of the content, and this much of it is still to come.

        That is told again when one takes over from a failed one, or goes on after a fault. What has yet to
        come cannot have been sent on, so the transfer starts anew with at least that much.
        """
        if self._stopped or (self._sending and self._sending.ending != "through"):
            return
        size = float(self._size)
        if sending := self._sending:
            self._shaper.withdraw(sending)
            self._sent_before += sending.nominal - sending.unsent
            size = max(share_to_come * size, sending.share_left * sending.nominal, 1.0)
        self._sending = self._shaper.send_ahead(self._pool, size, self._ask, self._came, sources)

    async def finish(self, trace: Trace | None) -> bool:
        """Wait for the transfer, now that the content is complete. Say whether it has carried the bytes."""
        if (sending := self._sending) is None:
            return False
        if sending.under_way:
            through: asyncio.Future[None] = asyncio.get_running_loop().create_future()
            sending.done = lambda _: resolve(through, None)
            await through
            if trace:
                trace.add_end_of(tuple(sending.spans(sending.ended)))
        return sending.ending == "through"

    def stop(self) -> float:
        """Send no more, and return the bytes that have been sent."""
        self._stopped = True
        if (sending := self._sending) is None:
            return 0.0
        self._shaper.withdraw(sending)
        return self._sent_before + sending.nominal - sending.unsent
