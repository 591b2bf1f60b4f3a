"""Algorithm 4 at one base station, whose peers and origin are stand-ins on the virtual clock."""

import asyncio
from random import Random

import numpy as np
import pytest

from bs_agent.collector import GatherError, PacketSources
from bs_agent.gather import Gatherer
from bs_agent.routing import ORIGIN, RouteBook
from bs_agent.store import PacketStore
from protocol.coding.catalog import Catalog
from protocol.coding.mds import encode
from protocol.coding.packets import Bundle, span
from protocol.messages.agents import AskPackets, AskStation, Packets, Shares, from_bits
from protocol.messages.plan import Network, Routes
from protocol.network.hedging import Hedger
from protocol.network.replies import BEATEN
from tests.nodes import connected, impair, on_virtual_clock

WHOLE = Bundle(span(0, 4), Random(1).randbytes(400), bytes(16))


class NoOnlineCaches:
    active = False


class Station:
    """bs:0 needs 4 packets of 100 bytes, by plan two each from bs:1 and bs:2. bs:3 may hold two of parity."""

    def __init__(self, hedge=False, parity=True, capacity_from_3=1e9):
        self.node, *others = connected("bs:0", "bs:1", "bs:2", "bs:3", "core")
        self.peers = dict(zip((1, 2, 3, ORIGIN), others, strict=True))
        self.asked, self.suspects = [], set()
        for source, node in self.peers.items():
            impair(node, delay=0.05 if source == ORIGIN else 0.002)
            node.on(AskPackets, lambda sender, ask, source=source: self._supply(source, ask))
        catalog, capacity = Catalog(np.array([400]), 100, 1), np.full((4, 4), 1e9)
        capacity[3, 0] = capacity_from_3
        sources = PacketSources(self.node, catalog, self.suspects, 9, Hedger(self.node, catalog, hedge))
        network = Network(100, 1, np.full((4, 4), 0.1), capacity)
        self.gatherer = Gatherer(sources, network, PacketStore(0, catalog), NoOnlineCaches(), True)
        shares = Shares.of([0] * 3, [1, 2, 3], [0, 2, 4], [2] * 3).take(slice(3 if parity else 2))
        self.gatherer.book = RouteBook(1, shares, Routes.of([0, 0], [0, 0], [1, 2], [2, 2]))

    def _supply(self, source, ask):
        self.asked.append(source)
        return Packets.of(encode(WHOLE, from_bits(ask.packets)))

    async def gather(self, times=1):
        """The packets by source, and the seconds, of the last time."""
        for _ in range(times):
            start = self.node.now()
            whole, collector = await self.gatherer.gather(AskStation(0), start + 9)
            assert bytes(whole.data) == WHOLE.data
        return collector.sources, self.node.now() - start


@on_virtual_clock
async def test_without_hedging_a_silent_peer_gets_a_third_of_the_deadline():
    station = Station()
    assert (await station.gather(20))[0] == {1: 2, 2: 2}
    impair(station.peers[1], loss=1)
    assert await station.gather() == ({2: 2, 3: 2}, pytest.approx(3, abs=0.06))


@on_virtual_clock
async def test_peer_that_keeps_sending_damaged_packets_is_replaced():
    station = Station()
    impair(station.peers[2], corrupt=1)
    assert (await station.gather())[0] == {1: 2, 3: 2}
    assert station.node.counters["damaged"] == station.asked.count(2) == 3


@on_virtual_clock
async def test_origin_that_sends_damaged_packets_is_asked_until_it_sends_sound_ones():
    station = Station(parity=False)
    station.suspects.add("bs:2")
    impair(station.peers[ORIGIN], corrupt=1)
    asyncio.get_running_loop().call_later(1, impair, station.peers[ORIGIN])
    assert await station.gather() == ({1: 2, ORIGIN: 2}, pytest.approx(1.125, abs=0.125))


@on_virtual_clock
async def test_link_of_capacity_0_is_not_used_even_as_the_last_resort():
    station = Station(capacity_from_3=0)
    station.suspects |= {"core", "bs:1"}
    with pytest.raises(GatherError):
        await station.gather()
    assert 3 not in station.asked


@pytest.mark.parametrize(("parity", "stand_in", "within"), [(True, 3, 0.015), (False, ORIGIN, 0.065)])
@on_virtual_clock
async def test_late_peer_is_hedged_and_its_packets_count_as_extra(parity, stand_in, within):
    station = Station(hedge=True, parity=parity)
    await station.gather(20)
    impair(station.peers[1], delay=0.2)
    sources, seconds = await station.gather()
    assert (sources, seconds < within) == ({2: 2, stand_in: 2}, True)
    await asyncio.sleep(1)
    assert station.node.counters["hedge_extra_bytes"] == 200


@on_virtual_clock
async def test_late_peer_still_counts_if_it_beats_the_hedge():
    station = Station(hedge=True, parity=False)
    await station.gather(20)
    impair(station.peers[1], delay=0.02)
    assert await station.gather() == ({1: 2, 2: 2}, pytest.approx(0.02, abs=0.001))


@on_virtual_clock
async def test_peer_that_keeps_being_late_is_asked_last_until_it_is_quick_again():
    station = Station(hedge=True)
    await station.gather(20)
    impair(station.peers[1], delay=0.3)
    station.asked.clear()
    await station.gather(20)
    await asyncio.sleep(3)
    await station.gather(20)
    assert station.asked.count(1) == 3
    station.suspects |= {"core", "bs:3"}
    assert (await station.gather())[0] == {1: 2, 2: 2}
    station.suspects.clear()
    impair(station.peers[1], delay=0.002)
    await asyncio.sleep(1.5)
    assert (await station.gather())[0] == {1: 2, 2: 2}


@on_virtual_clock
async def test_packets_gathered_for_a_cancelled_request_count_as_extra():
    station = Station(hedge=True)
    impair(station.peers[1], loss=1)
    gathering = asyncio.create_task(station.gather())
    await asyncio.sleep(0.1)
    gathering.cancel(BEATEN)
    await asyncio.wait([gathering])
    assert station.node.counters["hedge_extra_bytes"] == 200


@on_virtual_clock
async def test_budget_stops_a_storm_of_hedges():
    station = Station(hedge=True)
    await station.gather(20)  # ten tokens at the start, and four from these forty timely replies
    impair(station.peers[1], delay=1)
    station.asked.clear()
    await asyncio.gather(*(station.gather() for _ in range(100)))
    # The 100 replies of bs:2 earn ten more, and the hedges' own replies a further two.
    assert 23 <= station.asked.count(3) <= 27


@on_virtual_clock
async def test_nothing_is_hedged_when_most_sources_are_late():
    station = Station(hedge=True)
    await station.gather(20)
    for peer in station.peers.values():
        impair(peer, delay=1)
    station.asked.clear()
    await asyncio.gather(*(station.gather() for _ in range(100)))
    assert station.asked.count(1) == station.asked.count(2) == 100
    assert len(station.asked) <= 201
