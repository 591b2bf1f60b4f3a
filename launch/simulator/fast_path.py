"""A compiled loop for the common cases: one fixed plan, and `lru` with copies everywhere.

It repeats `Hierarchy` for speed alone, and a test holds the two equal. Here the devices are caches
0 to U - 1, and the base stations follow them.
"""

from typing import NamedTuple

import numpy as np

from core import compiled_lru
from core.compiled import compiled
from core.compiled_lru import NOWHERE, Index, admit, find, key_of, slot_of, touch
from launch.results.served import BS, D2D, LOCAL, ORIGIN, PEER
from launch.simulator.contacts import Contacts, any_completes
from launch.simulator.inputs import RequestRows, RouteIndex, pair_keys
from protocol.coding.catalog import packet_counts
from protocol.messages.lists import Holdings, PlannerInput
from protocol.messages.online import OnlinePolicy
from protocol.messages.plan import Network, Placement
from protocol.tables import FloatArray, IdArray, IntArray

_ENTRIES_AT_ONCE = 1 << 18  # are loaded in one call, which cannot be interrupted


class _Tables(NamedTuple):
    """A placement, laid out for look-up."""

    size: IntArray
    packets: IntArray
    room: IntArray  # what the plan leaves free in each cache
    planned: IntArray  # the keys of the devices' planned contents, in an open hash table
    stored: IdArray  # [station, content]
    routes: RouteIndex
    neighbors: IdArray  # [station, rank], ended by NOWHERE
    devices_admit: bool
    stations_admit: bool


def has_fast_path(online: OnlinePolicy) -> bool:
    return (
        online.stations in ("never", "always") and online.device_eviction == online.station_eviction == "lru"
    )


class FastPath:
    """Every cache under one plan, which never changes."""

    REQUESTS_AT_ONCE = 1 << 20  # compiled code can show progress, and be interrupted, only between batches

    def __init__(self, planner_input: PlannerInput, network: Network, placement: Placement) -> None:
        size, held, online = planner_input.size, placement.devices, placement.online
        self._devices, stations = len(planner_input.device_capacity), len(planner_input.station_slots)
        room = np.concatenate([planner_input.device_capacity, planner_input.station_slots])
        np.subtract.at(room, held.holder, size[held.content])
        room[self._devices :] -= placement.stored.sum(axis=1)
        planned = np.full(compiled_lru.table_length(2 * len(held)), NOWHERE, np.int64)
        _fill_table(planned, pair_keys(held.holder, held.content))
        neighbors = np.full((stations, stations), NOWHERE, np.int32)
        for station in range(stations):
            peers = network.neighbors(station)
            neighbors[station, : len(peers)] = peers
        self._tables = _Tables(
            size,
            packet_counts(size, network.packet_size),
            room,
            planned,
            np.ascontiguousarray(placement.stored, np.int32),
            RouteIndex.of(placement),
            neighbors,
            online.devices,
            online.stations == "always",
        )
        self._online = online.active
        self._cached = Holdings.of()  # cache by cache, the next to be evicted first

    def deliver(self, batch: RequestRows, filling: bool, tier_bytes: IntArray, link_bytes: FloatArray) -> int:
        """As `Hierarchy.deliver`."""
        tables, cached, changing = self._tables, self._cached, self._online and not filling
        admissions = len(cached) + 2 * len(tier_bytes) * changing
        nodes, buckets = compiled_lru.empty_caches(tables.room, admissions, min(admissions, self._entries()))
        for start in range(0, len(cached), _ENTRIES_AT_ONCE):
            cache, content = cached.take(slice(start, start + _ENTRIES_AT_ONCE)).columns()
            weight = np.where(cache < self._devices, tables.size[content], tables.packets[content])
            compiled_lru.load(nodes, buckets, cache, content, weight)
        _deliver(tables, nodes, buckets, batch, batch.contacts, filling, tier_bytes, link_bytes)
        if changing:
            self._cached = compiled_lru.entries_of(nodes, len(tables.room))
        return 0

    def _entries(self) -> int:
        """About how many contents the online caches hold when they are full."""
        tables, every = self._tables, len(self._tables.size) // 1000 + 1
        devices, stations = np.split(tables.room.astype(float), [self._devices])
        on_devices = devices.sum() / np.median(tables.size[::every])
        return int(on_devices + stations.sum() / np.median(tables.packets[::every]))


@compiled
def _fill_table(table: IntArray, keys: IntArray) -> None:
    for key in keys:
        slot = slot_of(key, len(table))
        while table[slot] != NOWHERE:
            slot = (slot + 1) & (len(table) - 1)
        table[slot] = key


@compiled
def _is_planned(table: IntArray, device: Index, content: Index) -> bool:
    key = key_of(device, content)
    slot = slot_of(key, len(table))
    while table[slot] != key and table[slot] != NOWHERE:
        slot = (slot + 1) & (len(table) - 1)
    return bool(table[slot] == key)


@compiled
def _deliver(
    tables: _Tables,
    nodes: IntArray,
    buckets: IdArray,
    requests: RequestRows,
    contacts: Contacts | None,
    filling: bool,
    tier_bytes: IntArray,
    link_bytes: FloatArray,
) -> None:
    """Serve the requests in order. When `filling`, the requests fill devices by plan, and no cache changes.

    It is one long function because numba counts references to each array that crosses a call.
    `contacts` are an argument of their own, so that numba leaves their code out where they are None.
    """
    sizes, packets, room, planned, stored, routes, neighbors, devices_admit, stations_admit = tables
    route_start, route_source, route_packets = routes
    _, users, contents, cells, peer_start, peers, _ = requests
    stations = len(stored)
    devices = len(room) - stations
    in_use = len(nodes) > len(room) + 1  # whether any cache fills online
    devices_cache = (devices_admit and room[:devices].max() > 0) or (planned != NOWHERE).any()
    stations_planned = stored.any()  # if not, leaving the plan's large tables unread saves `lru` time
    # Where a look-up has failed since the content was last admitted. It spares most look-ups at neighbors.
    absent = np.zeros((len(sizes) if stations_admit else 0, stations), np.bool_)
    for request in range(len(contents)):
        content, station = np.int64(contents[request]), np.int64(cells[request])
        size, needed = sizes[content], packets[content]

        if not filling and devices_cache:
            user = np.int64(users[request])
            node = find(nodes, buckets, user, content) if in_use else NOWHERE
            if node != NOWHERE:
                touch(nodes, user, node)
            if node != NOWHERE or _is_planned(planned, user, content):
                tier_bytes[request, LOCAL] = size
                continue
            holders = 0
            for index in range(peer_start[request], peer_start[request + 1]):
                peer = np.int64(peers[index])
                if _is_planned(planned, peer, content) or (
                    in_use and find(nodes, buckets, peer, content) != NOWHERE
                ):
                    holders |= 1 << (index - peer_start[request])
                    if contacts is None:
                        break
            if devices_admit and size <= room[user]:
                admit(nodes, buckets, user, content, size)
            shared = holders != 0
            if contacts is not None:
                shared = shared and any_completes(contacts, peer_start[request], holders, size)
            if shared:
                tier_bytes[request, D2D] = size
                continue

        cache, own = devices + station, np.int64(stored[station, content] if stations_planned else 0)
        node = find(nodes, buckets, cache, content) if in_use and own < needed else NOWHERE
        if node != NOWHERE and not filling:
            touch(nodes, cache, node)
        if node != NOWHERE or own == needed:
            tier_bytes[request, BS] = size
            continue
        gathered, packet_bytes, pair = own, size / needed, content * stations + station
        for route in range(route_start[pair], route_start[pair + 1]) if stations_planned else range(0):
            gathered += route_packets[route]
            link_bytes[route_source[route], station] += route_packets[route] * packet_bytes
        rank = 0
        while stations_admit and gathered < needed and neighbors[station, rank] != NOWHERE:
            source = np.int64(neighbors[station, rank])
            node = NOWHERE if absent[content, source] else find(nodes, buckets, devices + source, content)
            absent[content, source] = node == NOWHERE
            if node != NOWHERE:
                if not filling:
                    touch(nodes, devices + source, node)
                link_bytes[source, station] += (needed - gathered) * packet_bytes
                gathered = needed
            rank += 1
        own_bytes, edge_bytes = size * own // needed, size * gathered // needed
        tier_bytes[request, BS] = own_bytes
        tier_bytes[request, PEER] = edge_bytes - own_bytes
        tier_bytes[request, ORIGIN] = size - edge_bytes
        if stations_admit and not filling and not own and needed <= room[cache]:
            admit(nodes, buckets, cache, content, needed)
            absent[content, station] = False
