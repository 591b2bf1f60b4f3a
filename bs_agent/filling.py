"""Filling a base station's cache to its plan."""

import asyncio
import math
from functools import partial

from bs_agent.gather import CollectedPackets, Gatherer, GatherError
from bs_agent.routing import missing_originals
from bs_agent.store import Gap, PacketStore
from protocol.agent import Agent
from protocol.budget import Budget
from protocol.coding.mds import aside, encode
from protocol.coding.packets import Bundle, merge, span
from protocol.network.node import RESEND_SECONDS
from protocol.waiting import wait_until


class Filler:
    def __init__(self, agent: Agent, store: PacketStore, gatherer: Gatherer, gaps: list[Gap]) -> None:
        self.total = self.left = len(gaps)
        self._agent, self._store, self._gatherer, self._gaps = agent, store, gatherer, gaps
        # Small, so that requests are not queued behind a refill on the backhaul.
        self._budget = Budget(max_jobs=32, max_bytes=8 << 20)
        self._freed = asyncio.Event()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            while self._gaps:
                gap = self._gaps.pop()
                await wait_until(
                    self._freed, partial(self._budget.take, self._agent.catalog.real_size[gap.content])
                )
                group.create_task(self._close(gap))
        self._agent.tell_status()

    async def _close(self, gap: Gap) -> None:
        while True:
            try:
                self._store.put(gap.content, await self._packets(gap))
                break
            except GatherError as error:
                if error.refusal.reason == "unavailable":
                    break
                await asyncio.sleep(RESEND_SECONDS)
        self.left -= 1
        self._budget.give(self._agent.catalog.real_size[gap.content])
        self._freed.set()

    async def _packets(self, gap: Gap) -> Bundle:
        """Fetch no more than the difference from what the station had."""
        catalog, (content, wanted, have) = self._agent.catalog, gap
        needed = catalog.packets[content]
        if have and have.packets == span(0, needed):
            return await aside(catalog.real_size[content], encode, have, wanted)
        haul, whole = CollectedPackets(content, fill=True, until=math.inf), wanted == span(0, needed)
        if have:
            haul.add(have if whole else have.pick(wanted))
        packets = missing_originals(needed, haul.have) if whole else wanted & ~haul.have
        await self._gatherer.from_origin(haul, packets)
        self._agent.node.counters["placed_backhaul"] += catalog.nominal(content, packets.bit_count())
        return await self._gatherer.decoded(haul.bundles, content) if whole else merge(haul.bundles)
