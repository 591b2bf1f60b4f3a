"""A pool's requests, with stand-ins for the base stations on the virtual clock."""

import asyncio
from functools import partial

import numpy as np
import pytest

from device_agent.cache import Copy, DeviceCaches
from device_agent.dispatch import Dispatcher
from device_agent.fetching import Sources
from device_agent.request import PendingRequest
from device_agent.stations import StationChooser
from protocol.agent import nominal_bytes
from protocol.caching.sharers import Sharers
from protocol.coding.catalog import Catalog, content_digest
from protocol.messages.agents import AskDevice, AskStation, Delivery, Refusal
from protocol.messages.control import World
from protocol.messages.lists import Capacities, Holdings, Stays
from protocol.messages.online import OnlinePolicy
from protocol.messages.plan import Network
from protocol.network.hedging import Hedger
from protocol.outcome import Outcome
from tests.nodes import connected, impair, on_virtual_clock

SMALL, OWN, MEDIUM, LARGE = range(4)
SIZES = np.array([1000, 1000, 10_000_000, 300_000_000])


def delivery(content):
    return Delivery(memoryview(b"data"), content_digest(content, b"data"), own=1)


class Pool:
    """Device 0 holds OWN. It stays longest in cell 0, and next longest in cell 2."""

    def __init__(self, hedge=False):
        self.node, self.other_pool, *self.stations = connected("pool:0", "pool:1", "bs:0", "bs:1", "bs:2")
        for station in self.stations:
            impair(station, delay=0.01)
            station.on(AskStation, self._serve)
        self.other_pool.on(AskDevice, lambda sender, ask: delivery(ask.content))
        world = World(1, 2, 2, Network(1 << 20, 1, np.zeros((3, 3)), np.ones((3, 3))), SIZES, 1, 20, 0.2)
        catalog, self.suspects = Catalog(SIZES, 1 << 20, 1), set()
        for node in (self.node, self.other_pool, *self.stations):
            node.shaper.nominal_bytes = partial(nominal_bytes, catalog)
        caches = DeviceCaches(Capacities.of([0], [1000]), catalog)
        caches.adopt(Holdings.of([0], [OWN]), OnlinePolicy())
        caches.put(OWN, Copy(b"data", content_digest(OWN, b"data")))
        chooser = StationChooser(Stays.of([0, 0, 0], [0, 1, 2], [9, 1, 3]), 2)
        sources = Sources(
            self.node,
            world,
            caches,
            Sharers(2, []),
            chooser,
            self.suspects,
            Hedger(self.node, catalog, hedge),
        )
        self.dispatcher = Dispatcher(sources, catalog)

    async def _serve(self, sender, ask):
        await asyncio.sleep(5 if ask.content >= MEDIUM else 0)
        return delivery(ask.content)

    def request(self, content, peers=()):
        """A future of the outcome, who served it, and the seconds."""
        result = asyncio.get_running_loop().create_future()

        def finish(request, outcome, delivered):
            self.dispatcher.ended(request, delivered)
            source = f"bs:{request.station}" if request.provider < 0 else f"device {request.provider}"
            result.set_result((outcome, source, self.node.now() - request.due))

        self.dispatcher.waiting.append(PendingRequest(finish, 0, content, 0, peers, self.node.now()))
        self.dispatcher.wake()
        return result


def delivered(source, seconds, within=0.002):
    return Outcome.DELIVERED, source, pytest.approx(seconds, abs=within)


@on_virtual_clock
async def test_large_requests_wait_for_each_other_and_hold_up_no_small_one():
    pool = Pool()
    results = await asyncio.gather(*map(pool.request, (SMALL, LARGE, LARGE, SMALL, OWN)))
    assert results[1:3] == [delivered("bs:0", 5.01), delivered("bs:0", 10.02)]
    assert results[3:] == [delivered("bs:0", 0.01), delivered("device 0", 0)]


@on_virtual_clock
async def test_own_cache_hit_does_not_wait_even_when_the_pool_has_no_memory_left():
    pool = Pool()
    *medium, own = await asyncio.gather(*map(pool.request, [MEDIUM] * 150 + [OWN]))
    assert own == delivered("device 0", 0)
    # 26 fit at a time, and take 5 s. None starts after half of its deadline of 20 s.
    assert [outcome for outcome, *_ in medium] == [Outcome.DELIVERED] * 2 * 26 + [Outcome.OVERLOAD] * 98
    assert pool.node.counters["held_back"] == 124


@on_virtual_clock
async def test_device_hands_over_to_the_cell_where_it_stays_next_longest():
    pool = Pool()
    pool.suspects.add("bs:0")
    assert await pool.request(SMALL) == delivered("bs:2", 0.01)


@on_virtual_clock
async def test_station_that_is_cut_off_from_the_origin_is_passed_over():
    pool = Pool()
    pool.stations[0].on(AskStation, lambda sender, ask: Refusal("unreachable"))
    assert await pool.request(SMALL) == delivered("bs:2", 0.27)


@on_virtual_clock
async def test_damaged_bytes_are_asked_for_once_at_a_device_and_three_times_at_each_station():
    pool, asked = Pool(), []
    for source in (pool.other_pool, pool.stations[0], pool.stations[2]):
        impair(source, corrupt=1)
    for source in (pool.other_pool, *pool.stations):
        source.listen(lambda sender, name=source.name: asked.append(name))
    assert (await pool.request(SMALL, peers=[1]))[0] == Outcome.DELIVERED
    assert asked == ["pool:1", *["bs:0"] * 3, *["bs:2"] * 3, *["bs:0"] * 3, "bs:1"]


@on_virtual_clock
async def test_device_turns_from_a_late_peer_to_its_station_and_from_there_to_another():
    pool = Pool(hedge=True)
    for _ in range(20):
        assert await pool.request(SMALL, peers=[1]) == delivered("device 1", 0)
        await pool.request(SMALL)
    impair(pool.other_pool, delay=0.2)
    assert await pool.request(SMALL, peers=[1]) == delivered("bs:0", 0.016)
    impair(pool.stations[0], delay=0.2)
    assert await pool.request(SMALL, peers=[1]) == delivered("bs:2", 0.034)
    await asyncio.sleep(1)
    assert pool.node.counters["hedge_extra_bytes"] == 3 * 1000
