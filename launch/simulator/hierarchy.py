"""Algorithm 4 as the agents carry it out, on the agents' own caching rules.

Only an online cache depends on the order of requests, so only online caches are asked one request at a time.
What a plan fixes, and all counting of bytes, is done on arrays. No device's cache depends on a base
station's, so a batch passes the devices first, and what they leave then passes the stations.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.shares import deal_packets
from launch.results.served import BS, D2D, LOCAL, split_bytes
from launch.simulator.contacts import mark_completed
from launch.simulator.hindsight import Hindsight
from launch.simulator.inputs import HoldingIndex, RequestRows, RouteIndex, ranges
from protocol.caching.device_cache import DeviceCache
from protocol.caching.eviction.table import find_eviction
from protocol.caching.online_cache import OnlineCache
from protocol.caching.station_cache import StationCache
from protocol.caching.stripes import Stripe, StripeLayout
from protocol.coding.catalog import Catalog
from protocol.coding.packets import PacketSet, span
from protocol.messages.agents import Shares
from protocol.messages.control import Transfers
from protocol.messages.lists import Holdings, PlannerInput
from protocol.messages.online import Request
from protocol.messages.plan import Network, Placement
from protocol.tables import BoolArray, FloatArray, IntArray

_NOWHERE = -1
_FITS_NO_CACHE = 2**63 - 1


class Hierarchy:
    """Every device and base station, with any eviction policy and under changing plans."""

    REQUESTS_AT_ONCE = 1 << 16  # progress is shown between batches

    def __init__(self, planner_input: PlannerInput, network: Network, hindsight: Hindsight | None) -> None:
        catalog = Catalog(planner_input.size, network.packet_size, 1)
        self._size, self._packets = np.asarray(catalog.size), np.asarray(catalog.packets)
        self._devices = [DeviceCache(room, catalog.size) for room in planner_input.device_capacity.tolist()]
        slots = planner_input.station_slots.tolist()
        self._stations = [StationCache(station, room, catalog.packets) for station, room in enumerate(slots)]
        self._neighbors = [dict.fromkeys(network.neighbors(station)) for station in range(len(slots))]
        self._hindsight = hindsight
        self._shares = Shares.of()

    def install(self, placement: Placement) -> None:
        """Follow a new plan, as if every cache were filled to it at once."""
        online, held = placement.online, placement.devices
        held = held.take(np.lexsort((held.content, held.holder)))
        eviction = find_eviction(online.device_eviction, online)
        planned = np.split(held.content, np.searchsorted(held.holder, np.arange(1, len(self._devices))))
        for device, wanted in zip(self._devices, planned, strict=True):
            device.follow_plan(wanted, np.asarray(device.planned, np.int32), eviction, online.devices)

        self._shares = deal_packets(placement.stored, self._packets, self._shares)
        shares: list[dict[int, PacketSet]] = [defaultdict(int) for _ in self._stations]
        for content, station, first, count in self._shares.rows():
            shares[station][content] |= span(first, count)
        for station_cache, packets in zip(self._stations, shares, strict=True):
            station_cache.follow_plan(dict(packets), online, station_cache.wanted)
        self._placement, self._on_devices = placement, HoldingIndex(held)
        self._routes = RouteIndex.of(placement)
        self._devices_cache_online = any(
            device.online.used or (online.devices and device.online.capacity) for device in self._devices
        )
        self._devices_are_aware = any(device.online.aware is not None for device in self._devices)
        if layout := self._stations[0].layout:
            self._stripes = cache(partial(self._cut, layout))
        if self._hindsight:
            self._hindsight.inform(self._devices, self._stations)

    def online_holdings(self) -> tuple[Holdings, Holdings]:
        """What the online caches of the devices, and of the base stations, hold whole."""
        packets = self._packets.data
        on_stations = [
            [content for content, count in station.online_counts().items() if count == packets[content]]
            for station in self._stations
        ]
        return _holdings([list(device.online) for device in self._devices]), _holdings(on_stations)

    def deliver(self, batch: RequestRows, filling: bool, tier_bytes: IntArray, link_bytes: FloatArray) -> int:
        """Serve a batch into `tier_bytes` and `link_bytes`. Return the bytes sent to the homes of stripes.

        When `filling`, the requests fill devices by plan. They go straight to a station and change no cache.
        """
        size, needed = self._size[batch.content], self._packets[batch.content]
        left = np.ones(len(size), bool)
        if not filling:
            local, shared = self._ask_devices(batch)
            tier_bytes[:, LOCAL], tier_bytes[:, D2D] = size * local, size * shared
            left = ~(local | shared)
        own: IntArray = self._placement.stored[batch.station, batch.content].astype(np.int64) * left
        taken, offered_bytes = self._ask_stations(batch, np.flatnonzero(left & (own < needed)), not filling)

        remote = taken.source != batch.station[taken.row]
        own = own + _sums(taken.take(~remote), len(size))
        taken = taken.take(remote)
        tier_bytes[:, BS:] = split_bytes(size * left, needed, own, _sums(taken, len(size)))
        links = taken.source, batch.station[taken.row]
        np.add.at(link_bytes, links, taken.packets * (size / needed)[taken.row])
        if self._hindsight and not filling:
            self._hindsight.served += len(size)
        return offered_bytes

    def _ask_devices(self, batch: RequestRows) -> tuple[BoolArray, BoolArray]:
        """Steps 1 and 2: which requests the user's own device serves, and which of the others a peer."""
        asker, position = ranges(batch.peer_start[:-1], batch.peer_start[1:])
        row = np.concatenate([asker, np.arange(len(batch.user))])  # a look at each peer, then the user's own
        device, content = np.concatenate([batch.peers[position], batch.user]), batch.content[row]
        held, is_own = self._on_devices.has(device, content), np.arange(len(row)) >= len(asker)
        if self._devices_cache_online:
            # Only its own user changes a device's cache. So one device after the other can take its turn,
            # which keeps its data in the processor's cache.
            looks = np.flatnonzero(~held)
            looks = looks[np.argsort(device[looks].astype(np.int64) << 32 | row[looks], kind="stable")]
            weight = (self._size[content] if self._placement.online.devices else _FITS_NO_CACHE) * is_own
            held[looks] = self._find_on_devices(
                batch, *(each[looks] for each in (row, device, content, weight))
            )
        local, shared = held[is_own], np.zeros(len(batch.user), bool)
        shared[asker[held[~is_own]]] = True
        shared &= ~local
        if batch.contacts:
            bits = held[~is_own].astype(np.int64) << (position - batch.peer_start[asker])
            holders = np.bincount(asker, bits, len(shared)).astype(np.int64)
            mark_completed(batch.contacts, batch.peer_start, holders, self._size[batch.content], shared)
        return local, shared

    def _find_on_devices(self, batch: RequestRows, rows: IntArray, *columns: NDArray[Any]) -> list[bool]:
        """Whether each device's online cache has each content. A weight of 0 marks a peer's look."""
        online, found = [device.online for device in self._devices], []
        turns = self._in_turn(rows, *columns)
        if self._devices_are_aware:
            turns = self._showing_requests(turns, batch, online, only_to_the_user=True)
        for _, device, content, weight in turns:
            device_cache = online[device]
            found.append(content in device_cache.weights)
            if weight:
                device_cache.admit(content, weight)
        return found

    def _ask_stations(self, batch: RequestRows, rows: IntArray, is_use: bool) -> tuple[Transfers, int]:
        """Steps a to c, for rows that the station's own planned packets do not cover.

        Return, by row, the packets that the edge adds, and the bytes sent to the homes of stripes. The origin
        gives the rest.
        """
        station, content = batch.station.astype(np.int64), batch.content.astype(np.int64)
        pair = (content * len(self._stations) + station)[rows]
        index, route = ranges(self._routes.start[pair], self._routes.start[pair + 1])
        routed = Transfers.of(rows[index], self._routes.source[route], self._routes.packets[route])
        needed = self._packets[content]
        missing = needed - self._placement.stored[station, content] - _sums(routed, len(content))
        offered_bytes = 0
        if layout := self._stations[0].layout:
            rows = rows[(missing == needed)[rows]]
            online, offered_bytes = self._find_stripes(layout, batch, rows, is_use)
        elif self._placement.online.stations != "never" or any(each.online.used for each in self._stations):
            source = self._find_whole(batch, rows, missing > 0, is_use)
            is_hit = source == station
            routed, rows = routed.take(~is_hit[routed.row]), np.flatnonzero(source != _NOWHERE)
            online = Transfers.of(rows, source[rows], np.where(is_hit, needed, missing)[rows])
        else:
            return routed, 0
        taken = Transfers.join([routed, online])
        return taken.take(np.argsort(taken.row, kind="stable")), offered_bytes

    def _find_whole(self, batch: RequestRows, rows: IntArray, lacking: BoolArray, is_use: bool) -> IntArray:
        """The station whose online cache serves each request: its own, or a peer if it is `lacking`."""
        stations, online = self._stations, [station.online for station in self._stations]
        held, hit = [each.weights for each in online], [each.policy.hit for each in online]
        asks_peers = self._placement.online.stations != "never"
        neighbors = [[(peer, held[peer]) for peer in peers if asks_peers] for peers in self._neighbors]
        sources = np.full(len(lacking), _NOWHERE)
        found = sources.data
        for row, station, content, lacks in self._at_stations(batch, rows, lacking[rows]):
            if content in held[station]:
                found[row] = station
                if is_use:
                    hit[station](content)
                continue
            if lacks:
                for peer, contents in neighbors[station]:
                    if content in contents:
                        found[row], lacks = peer, False
                        if is_use:
                            hit[peer](content)
                        break
            if is_use:
                stations[station].admit(content, lacks)
        return sources

    def _find_stripes(
        self, layout: StripeLayout, batch: RequestRows, rows: IntArray, is_use: bool
    ) -> tuple[Transfers, int]:
        """What the homes have of these rows' stripes, and the bytes that are sent to them after a miss."""
        stations, neighbors, stripes = self._stations, self._neighbors, self._stripes
        taken: list[int] = []
        offered: list[int] = []
        for row, station, content in self._at_stations(batch, rows):
            missed = []
            for stripe in stripes(content):
                home = stripe.home
                if home not in neighbors[station] and home != station:
                    home = layout.home_within(stripe, neighbors[station], station)
                if held := stations[home].find_stripe(stripe, is_use):
                    taken += row, home, held
                if held < stripe.length and is_use:
                    missed.append((home, stripe))
            for home, stripe in missed:
                weights = stations[home].online.weights
                before = weights.get(stripe.key, 0)
                stations[home].offer_stripe(stripe)
                if home != station:
                    offered += content, weights.get(stripe.key, 0) - before
        content, added = np.array(offered, np.int64).reshape(-1, 2).T
        offered_bytes = int((self._size[content] * added // self._packets[content]).sum())
        return Transfers.of(*np.array(taken, np.int64).reshape(-1, 3).T), offered_bytes

    def _cut(self, layout: StripeLayout, content: int) -> list[Stripe]:
        return layout.stripes(content, int(self._packets[content]))

    def _in_turn(self, rows: IntArray, *columns: NDArray[Any]) -> Iterable[tuple[Any, ...]]:
        """Each of the rows, with its value in each column."""
        numbers = self._hindsight.follow(rows.data) if self._hindsight else rows.data
        return zip(numbers, *(column.data for column in columns), strict=True)

    def _at_stations(
        self, batch: RequestRows, rows: IntArray, *more: NDArray[Any]
    ) -> Iterable[tuple[Any, ...]]:
        """Each of the rows, with its station, its content, and its value in any `more` columns."""
        turns = self._in_turn(rows, batch.station[rows], batch.content[rows], *more)
        aware = [station.online for station in self._stations if station.online.aware is not None]
        return self._showing_requests(turns, batch, aware, only_to_the_user=False) if aware else turns

    def _showing_requests(
        self,
        turns: Iterable[tuple[Any, ...]],
        batch: RequestRows,
        caches: Sequence[OnlineCache],
        only_to_the_user: bool,
    ) -> Iterator[tuple[Any, ...]]:
        """Pass on each turn once its request has been shown to all these caches, or to that of its user."""
        requests = list(
            map(Request, batch.time.tolist(), batch.user.tolist(), self._size[batch.content].tolist())
        )
        for turn in turns:
            request = requests[turn[0]]
            for online in [caches[request.user]] if only_to_the_user else caches:
                online.show(request)
            yield turn


def _sums(transfers: Transfers, rows: int) -> IntArray:
    return np.bincount(transfers.row, transfers.packets, rows).astype(np.int64)


def _holdings(contents: list[list[int]]) -> Holdings:
    holders = np.repeat(np.arange(len(contents)), [len(row) for row in contents])
    return Holdings.of(holders, [content for row in contents for content in row])
