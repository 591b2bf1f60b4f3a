"""Algorithm 4, steps a to d: collect K distinct packets of a content, and decode them."""

import asyncio
from contextlib import closing

from bs_agent.collector import Connections, GatherError, PacketCollector
from bs_agent.cooperation import Cooperation, Misses
from bs_agent.routing import ORIGIN, RouteBook, choose_sources, missing_originals
from bs_agent.store import PacketStore
from protocol.coding.packets import Bundle, PacketSet
from protocol.messages.agents import Shares
from protocol.messages.plan import Network, Routes
from protocol.names import number

_NO_MISSES = Misses()


class Gatherer:
    """Decides whom to ask for a content's packets, and whom to turn to when a source fails or is late."""

    def __init__(
        self, connections: Connections, network: Network, store: PacketStore, cooperation: Cooperation
    ) -> None:
        self.book = RouteBook(len(connections.catalog), Shares.of(), Routes.of())
        self._connections, self._store, self._cooperation = connections, store, cooperation
        station = number(connections.node.name)
        self._neighbors, self._linked = network.neighbors(station), network.linked(station)

    async def gather(self, content: int, fill: bool) -> tuple[Bundle, PacketCollector]:
        """The originals of a content, and where its packets came from. Raises `GatherError`."""
        collector = PacketCollector(self._connections, content, fill)
        try:
            with closing(collector):
                misses = await self._collect(collector)
            whole = await collector.decoded()
            if self._cooperation.active:
                await self._cooperation.keep(collector, whole, misses)
        except asyncio.CancelledError:
            collector.count_as_unused()
            raise
        return whole, collector

    async def _collect(self, collector: PacketCollector) -> Misses:
        """Collect K packets, and return the stripes that the online caches lacked."""
        content = collector.content
        if own := self._store.planned(content):
            collector.add(own)
        route, holders = self.book.route(content), self.book.holders(content)
        planned_at_edge = self._store.wanted.get(content, 0).bit_count() + sum(count for _, count in route)
        await collector.fetch(self._as_planned(collector, route, holders, planned_at_edge))

        search_online, misses = self._cooperation.active, _NO_MISSES
        while not collector.complete:
            # Other holders stand in only where the plan has failed, since it may spare a link on purpose.
            if collector.expected.bit_count() < min(collector.needed, planned_at_edge):
                await self._from_other_holders(collector, holders)
            if collector.short and search_online:
                search_online = False
                misses = await self._cooperation.collect(collector)
            elif not collector.short:
                await collector.wait()
            elif collector.origin_reachable:
                await collector.fetch({ORIGIN: missing_originals(collector.needed, collector.expected)})
            else:
                await self._without_origin(collector, holders)
        return misses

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
        if as_planned and planned_at_edge < needed and not self._cooperation.active:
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

    async def _without_origin(self, collector: PacketCollector, holders: dict[int, PacketSet]) -> None:
        """With the origin gone, even a slow peer, or a link that the plan avoids, is better than none."""
        needed, expected = collector.needed, collector.expected
        route = [(peer, needed) for peer in self._linked if peer in holders]
        asked = choose_sources(needed, expected, route, holders, collector.unavailable(with_slow=False))
        if (expected | sum(asked.values())).bit_count() >= needed:
            await collector.fetch(asked)
        elif collector.late:
            await collector.next_change()
        else:
            raise GatherError(collector.refusal)
