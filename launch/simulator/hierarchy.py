"""Algorithm 4 as the agents carry it out, one request at a time, on the agents' own caching rules."""

from collections import defaultdict

import numpy as np

from core.shares import deal_packets
from launch.results.served import BS, D2D, LOCAL
from launch.simulator.hindsight import Hindsight
from launch.simulator.inputs import RequestRows, RouteIndex
from protocol.caching.device_cache import DeviceCache
from protocol.caching.eviction.table import find_eviction
from protocol.caching.station_cache import StationCache
from protocol.caching.stripes import StripeLayout
from protocol.coding.catalog import Catalog
from protocol.coding.packets import PacketSet, span
from protocol.messages.agents import Shares
from protocol.messages.lists import Holdings, PlannerInput
from protocol.messages.plan import Network, Placement
from protocol.tables import FloatArray, IntArray

Transfers = list[tuple[int, int]]
"""The (source, packets) that a station took from the edge for one request. It is its own source too."""


class Hierarchy:
    """Every device and base station, with any eviction policy and under changing plans."""

    def __init__(self, planner_input: PlannerInput, network: Network, hindsight: Hindsight | None) -> None:
        self._catalog = catalog = Catalog(planner_input.size, network.packet_size, 1)
        self._devices = [DeviceCache(room, catalog.size) for room in planner_input.device_capacity.tolist()]
        slots = planner_input.station_slots.tolist()
        self._stations = [StationCache(station, room, catalog.packets) for station, room in enumerate(slots)]
        self._neighbors = [dict.fromkeys(network.neighbors(station)) for station in range(len(slots))]
        self._hindsight = hindsight
        self._shares = Shares.of()
        self._offered_bytes = 0

    def install(self, placement: Placement) -> None:
        """Follow a new plan, as if every cache were filled to it at once."""
        online, held = placement.online, placement.devices
        held = held.take(np.lexsort((held.content, held.holder)))
        eviction = find_eviction(online.device_eviction)
        planned = np.split(held.content, np.searchsorted(held.holder, np.arange(1, len(self._devices))))
        for device, wanted in zip(self._devices, planned, strict=True):
            device.follow_plan(wanted, np.asarray(device.planned, np.int32), eviction, online.devices)

        self._shares = deal_packets(placement.stored, np.asarray(self._catalog.packets), self._shares)
        shares: list[dict[int, PacketSet]] = [defaultdict(int) for _ in self._stations]
        for content, station, first, count in self._shares.rows():
            shares[station][content] |= span(first, count)
        for cache, packets in zip(self._stations, shares, strict=True):
            cache.follow_plan(dict(packets), online, cache.wanted)
        self._routes = [column.data for column in RouteIndex.of(placement)]
        if self._hindsight:
            self._hindsight.inform(self._devices, self._stations)

    def online_holdings(self) -> tuple[Holdings, Holdings]:
        """What the online caches of the devices, and of the base stations, hold whole."""
        packets = self._catalog.packets
        on_stations = [
            [content for content, count in cache.online_counts().items() if count == packets[content]]
            for cache in self._stations
        ]
        return _holdings([list(device.online) for device in self._devices]), _holdings(on_stations)

    def deliver(self, batch: RequestRows, filling: bool, tier_bytes: IntArray, link_bytes: FloatArray) -> int:
        """Serve a batch into `tier_bytes` and `link_bytes`. Return the bytes sent to the homes of stripes.

        When `filling`, the requests fill devices by plan. They go straight to a station and change no cache.
        """
        sizes, packets, hindsight = self._catalog.size, self._catalog.packets, self._hindsight
        devices, tiers, links = self._devices, tier_bytes.data, link_bytes.data
        peer_start, peers = batch.peer_start.tolist(), batch.peers.data
        self._offered_bytes = 0
        rows = zip(batch.user.tolist(), batch.content.tolist(), batch.station.tolist(), strict=True)
        for row, (user, content, station) in enumerate(rows):
            size, needed = sizes[content], packets[content]
            if not filling:
                if hindsight:
                    hindsight.now += 1
                if devices[user].use(content):
                    tiers[row, LOCAL] = size
                    continue
                nearby = peers[peer_start[row] : peer_start[row + 1]]
                shared = nearby and any(devices[peer].holds(content) for peer in nearby)
                devices[user].admit(content)
                if shared:
                    tiers[row, D2D] = size
                    continue
            own = at_edge = 0
            for source, count in self._gather(station, content, not filling):
                at_edge += count
                if source == station:
                    own += count
                else:
                    links[source, station] += count * (size / needed)
            own_bytes, edge_bytes = size * own // needed, size * at_edge // needed
            for tier, count in enumerate((own_bytes, edge_bytes - own_bytes, size - edge_bytes), BS):
                tiers[row, tier] = count
        return self._offered_bytes

    def _gather(self, station: int, content: int, is_use: bool) -> Transfers:
        """Steps a to c. The origin gives what this leaves."""
        cache, needed = self._stations[station], self._catalog.packets[content]
        own = cache.wanted.get(content, 0).bit_count()
        if own == needed or (cache.layout is None and cache.find_whole(content, is_use)):
            return [(station, needed)]
        start, source, packets = self._routes
        pair = content * len(self._stations) + station
        taken = [
            (station, own),
            *((source[row], packets[row]) for row in range(start[pair], start[pair + 1])),
        ]
        missing = needed - sum(count for _, count in taken)
        if cache.layout is not None:
            return taken if missing < needed else self._gather_stripes(cache.layout, station, content, is_use)
        if missing and cache.rules.stations != "never":
            for peer in self._neighbors[station]:
                if self._stations[peer].find_whole(content, is_use):
                    taken.append((peer, missing))
                    missing = 0
                    break
        if is_use:
            cache.admit(content, from_origin=missing > 0)
        return taken

    def _gather_stripes(self, layout: StripeLayout, station: int, content: int, is_use: bool) -> Transfers:
        stripes = layout.stripes(content, self._catalog.packets[content])
        taken, missed = [], []
        for stripe in stripes:
            home = layout.home_within(stripe, self._neighbors[station], station)
            held = self._stations[home].find_stripe(stripe, is_use)
            taken.append((home, held))
            if is_use and held < stripe.length:
                missed.append((home, stripe))
        for home, stripe in missed:
            cache = self._stations[home]
            before = cache.online.weights.get(stripe.key, 0)
            cache.offer_stripe(stripe)
            if home != station and (added := cache.online.weights.get(stripe.key, 0) - before):
                self._offered_bytes += self._catalog.nominal(content, added)
        return taken


def _holdings(contents: list[list[int]]) -> Holdings:
    holders = np.repeat(np.arange(len(contents)), [len(row) for row in contents])
    return Holdings.of(holders, [content for row in contents for content in row])
