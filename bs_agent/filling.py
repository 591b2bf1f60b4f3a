"""Filling a base station's cache to its plan."""

import asyncio
from functools import partial

from bs_agent.collector import GatherError, PacketCollector, PacketSources
from bs_agent.routing import ORIGIN, missing_originals
from bs_agent.store import Gap, PacketStore
from protocol.coding.mds import encode
from protocol.coding.packets import Bundle, merge, span
from protocol.network.calls import RETRY_SECONDS
from protocol.sizes import Budget, run_in_thread
from protocol.waiting import wait_until

_FILLS_AT_ONCE = 32  # so that a fill of many small contents does not take a round trip for each


class Filler:
    """Fetches from the origin the packets that one plan wants in the store, however long that takes."""

    def __init__(
        self, sources: PacketSources, store: PacketStore, gaps: list[Gap], most_bytes: float
    ) -> None:
        self.total = self.left = len(gaps)
        self._sources, self._catalog = sources, sources.catalog
        self._store, self._gaps = store, gaps
        self._budget = Budget(_FILLS_AT_ONCE, most_bytes)
        self._freed = asyncio.Event()
        self._stopped = False

    def stop(self) -> None:
        """Store nothing more, as there is a new plan. What is on its way is still counted when it comes."""
        self._stopped = True
        self._gaps.clear()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            while self._gaps:
                gap = self._gaps.pop()
                await wait_until(
                    self._freed, partial(self._budget.take, self._catalog.real_size[gap.content])
                )
                group.create_task(self._fill(gap))

    async def _fill(self, gap: Gap) -> None:
        while not self._stopped:
            try:
                packets = await self._packets(gap)
                if not self._stopped:
                    self._store.put(gap.content, packets)
                break
            except GatherError as error:
                if error.refusal.reason == "unavailable":
                    break
                await asyncio.sleep(RETRY_SECONDS)
        self.left -= 1
        self._budget.give(self._catalog.real_size[gap.content])
        self._freed.set()

    async def _packets(self, gap: Gap) -> Bundle:
        """Fetch no more than the difference from what the station had."""
        catalog, (content, wanted, have) = self._catalog, gap
        needed, size = catalog.packets[content], catalog.real_size[content]
        if have and have.packets == span(0, needed):
            return await run_in_thread(size, encode, have, wanted)
        collector, whole = PacketCollector(self._sources, content, fill=True), wanted == span(0, needed)
        if have:
            collector.add(have if whole else have.pick(wanted))
        missing = missing_originals(needed, collector.have) if whole else wanted & ~collector.have
        if collector.origin_reachable:
            await collector.fetch({ORIGIN: missing})
        if missing & ~collector.have:
            raise GatherError(collector.refusal)
        self._sources.node.counters["placed_backhaul"] += catalog.nominal(content, missing.bit_count())
        return await (collector.decoded() if whole else run_in_thread(size, merge, collector.bundles))
