"""Algorithm 4, steps a to d: collect K distinct packets of a content, and decode them."""

import asyncio
from collections.abc import Coroutine
from functools import partial
from typing import Any

from bs_agent.coalescing import Fetch
from bs_agent.collector import GatherError, PacketCollector, PacketSources
from bs_agent.forwarding import Forwarder
from bs_agent.online_caches import Misses, OnlineCaches
from bs_agent.routing import ORIGIN, RouteBook, choose_sources, missing_originals
from bs_agent.store import PacketStore
from protocol.coding.packets import Bundle, PacketSet
from protocol.messages.agents import AskStation, Shares
from protocol.messages.plan import Network, Routes
from protocol.names import number
from protocol.network.replies import BEATEN
from protocol.network.tracing import Trace


class Gatherer:
    """Decides whom to ask for a content's packets, and whom to turn to when a source fails or is late."""

    def __init__(
        self,
        sources: PacketSources,
        network: Network,
        store: PacketStore,
        online: OnlineCaches,
        coalesce: bool,
    ) -> None:
        self.book = RouteBook(len(sources.catalog), Shares.of(), Routes.of())
        self._sources, self._store, self._online = sources, store, online
        self._node, self._coalesce = sources.node, coalesce
        station = number(sources.node.name)
        self._neighbors, self._linked = network.neighbors(station), network.linked(station)

    async def gather(
        self,
        ask: AskStation,
        until: float,
        reserve: float = 0.0,
        trace: Trace | None = None,
        forwarder: Forwarder | None = None,
    ) -> tuple[Bundle, PacketCollector]:
        """The originals of a content, and where its packets came from. Raises `GatherError`.

        The other arguments are as for `PacketCollector`.
        """
        mergeable = self._coalesce and self._online.active and not ask.fill
        if mergeable and not self._node.shaper.scheduler.admission:
            reserve -= self._sources.deadline  # or the sources would stop while other requests still wait
        collector = PacketCollector(self._sources, ask.content, ask.fill, until, reserve, trace, ask.request)
        collector.forward = forwarder.follow if forwarder else None
        fetch = Fetch(collector) if mergeable else None
        work = self._gather(collector, Misses(fetch), ask.await_stripes)
        whole = await (self._outliving_its_request(work, fetch) if fetch else work)
        if whole is None:
            raise GatherError(collector.refusal)
        return whole, collector

    async def _outliving_its_request(
        self, work: Coroutine[Any, Any, Bundle | None], fetch: Fetch
    ) -> Bundle | None:
        """Do the work in a task of its own, which goes on for as long as any request waits for the fetch."""
        task = self._node.spawn(work)
        try:
            return await asyncio.shield(task)
        except asyncio.CancelledError as error:
            self._online.coalescer.give_up(fetch, partial(task.cancel, *error.args))
            raise

    async def _gather(self, collector: PacketCollector, misses: Misses, await_stripes: bool) -> Bundle | None:
        whole = None
        try:
            if await self._collect(collector, misses):
                collector.close()
                whole = await collector.decoded()
                await self._keep(collector, misses, whole, await_stripes)
        except asyncio.CancelledError as error:
            collector.close(beaten=BEATEN in error.args)
            raise
        finally:
            if whole is None:
                self._abandon(collector, misses)
        return whole

    def _abandon(self, collector: PacketCollector, misses: Misses) -> None:
        async def keep_late() -> None:
            await self._keep(collector, misses, await collector.decoded(), False)

        collector.close()
        if misses.fetch:
            self._online.coalescer.end(misses.fetch, False)
        if self._online.active:
            collector.on_late_completion = lambda: self._node.spawn(keep_late())

    async def _keep(self, collector: PacketCollector, misses: Misses, whole: Bundle, wait: bool) -> None:
        if self._online.active:
            await self._online.keep(collector, whole, misses, wait)

    async def _collect(self, collector: PacketCollector, misses: Misses) -> bool:
        """Collect K packets, and say whether that was possible. Note what the online caches lacked."""
        content = collector.content
        if own := self._store.planned(content):
            collector.add(own)
        route, holders = self.book.route(content), self.book.holders(content)
        planned_at_edge = self._store.wanted.get(content, 0).bit_count() + sum(count for _, count in route)
        search_online = self._online.active
        possible = collector.origin_reachable or search_online or collector.complete
        if not (possible or self._last_resort(collector, holders)):
            # A device tries again and again, so no link may carry packets that cannot give the content.
            return False
        await collector.fetch(self._as_planned(collector, route, holders, planned_at_edge))
        while not collector.complete:
            if collector.expired:
                return False
            # Other holders stand in only where the plan has failed, since it may spare a link on purpose.
            if collector.expected.bit_count() < min(collector.needed, planned_at_edge):
                await self._from_other_holders(collector, holders)
            if collector.short and search_online:
                search_online = False
                await self._online.collect(collector, misses)
            elif not collector.short:
                await collector.wait()
            elif collector.origin_reachable:
                await collector.fetch({ORIGIN: missing_originals(collector.needed, collector.expected)})
            elif asked := self._last_resort(collector, holders):
                await collector.fetch(asked)
            elif collector.late:
                await collector.next_change()
            else:
                return False
        return True

    def _as_planned(
        self,
        collector: PacketCollector,
        route: list[tuple[int, int]],
        holders: dict[int, PacketSet],
        planned_at_edge: int,
    ) -> dict[int, PacketSet]:
        """Steps b and c: the packets to ask of the planned peers and of the origin."""
        needed = collector.needed
        asked = choose_sources(needed, collector.have, route, holders, collector.unavailable())
        coming = collector.have | sum(asked.values())
        as_planned = coming.bit_count() == planned_at_edge and collector.origin_reachable
        if as_planned and planned_at_edge < needed and not self._online.active:
            # Ask the origin for its planned share now, in parallel with the peers.
            asked[ORIGIN] = missing_originals(needed, coming)
        return asked

    async def _from_other_holders(self, collector: PacketCollector, holders: dict[int, PacketSet]) -> None:
        needed = collector.needed
        route = [(peer, needed) for peer in self._neighbors if peer in holders]
        while collector.short and (
            asked := choose_sources(needed, collector.expected, route, holders, collector.unavailable())
        ):
            await collector.fetch(asked)

    def _last_resort(self, collector: PacketCollector, holders: dict[int, PacketSet]) -> dict[int, PacketSet]:
        """With the origin gone, even a slow peer, or a link that the plan avoids, is better than none.

        Return the packets to ask of them, or nothing if those would not be enough.
        """
        needed, expected = collector.needed, collector.expected
        route = [(peer, needed) for peer in self._linked if peer in holders]
        asked = choose_sources(needed, expected, route, holders, collector.unavailable(with_slow=False))
        return asked if (expected | sum(asked.values())).bit_count() >= needed else {}
