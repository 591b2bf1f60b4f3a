import asyncio

import numpy as np

from bs_agent.collector import PacketSources
from bs_agent.filling import Filler
from bs_agent.store import PacketStore
from protocol.coding.catalog import Catalog
from protocol.coding.packets import Bundle
from protocol.messages.agents import AskPackets, Packets
from protocol.messages.online import OnlinePolicy
from protocol.network.hedging import Hedger
from tests.nodes import connected, impair, on_virtual_clock


@on_virtual_clock
async def test_packets_for_a_plan_that_has_been_replaced_are_counted_and_not_stored():
    station, core = connected("bs:0", "core")
    impair(core, delay=1)
    core.on(AskPackets, lambda sender, ask: Packets.of(Bundle(0b11, bytes(200), bytes(16))))
    catalog = Catalog(np.array([200]), 100, 1)
    store = PacketStore(2, catalog)
    sources = PacketSources(station, catalog, set(), 9, Hedger(station, catalog, False))
    filler = Filler(sources, store, store.adopt({0: 0b11}, OnlinePolicy()), 1000)
    filling = station.spawn(filler.run())
    await asyncio.sleep(0.5)
    store.adopt({}, OnlinePolicy())
    filler.stop()
    await filling
    assert (store.used, station.counters["placed_backhaul"]) == (0, 200)
