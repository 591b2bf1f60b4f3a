"""Algorithm 4 as the agents carry it out, compiled. Devices are caches 0 to U - 1, and stations follow."""

from typing import NamedTuple

import numpy as np

from core.compiled import compiled
from core.schemes.adaptive.rooms import NOWHERE, Index, admit, find, key_of, slot_of, touch
from launch.results.served import BS, D2D, LOCAL, ORIGIN, PEER
from protocol.tables import FloatArray, IdArray, IntArray


class Rules(NamedTuple):
    """A placement, laid out for look-up."""

    size: IntArray
    packets: IntArray
    room: IntArray  # the spare room of each cache
    planned: IntArray  # the keys of the devices' planned contents, in an open hash table
    stored: IdArray  # [station, content]
    route_start: IdArray  # the routes of (station, content) start at [content * stations + station]
    route_source: IdArray
    route_packets: IdArray
    neighbors: IdArray  # [station, rank], ended by NOWHERE
    devices_admit: bool
    admit_from_origin: bool
    admit_from_peers: bool


@compiled
def fill_table(table: IntArray, keys: IntArray) -> None:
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
def deliver(
    rules: Rules,
    nodes: IntArray,
    buckets: IdArray,
    requests: tuple[IdArray, IdArray, IdArray, IntArray, IdArray],
    pushing: bool,
    tier_bytes: IntArray,
    link_bytes: FloatArray,
) -> None:
    """Serve the requests in order. When `pushing`, stations only gather, and no cache changes.

    It is one long function because numba counts references to each array that crosses a call.
    """
    sizes, packets, room, planned, stored, route_start, route_source, route_packets, neighbors = rules[:9]
    users, contents, cells, peer_start, peers = requests
    stations = len(stored)
    devices = len(room) - stations
    online = rules.admit_from_origin or rules.admit_from_peers
    in_use = len(nodes) > len(room) + 1  # else no spare room holds anything, or ever will
    for request in range(len(contents)):
        content, station = np.int64(contents[request]), np.int64(cells[request])
        size, needed = sizes[content], packets[content]

        if not pushing:
            user = np.int64(users[request])
            node = find(nodes, buckets, user, content) if in_use else NOWHERE
            if node != NOWHERE:
                touch(nodes, user, node)
            if node != NOWHERE or _is_planned(planned, user, content):
                tier_bytes[request, LOCAL] = size
                continue
            shared = False
            for index in range(peer_start[request], peer_start[request + 1]):
                peer = np.int64(peers[index])
                if _is_planned(planned, peer, content) or (
                    in_use and find(nodes, buckets, peer, content) != NOWHERE
                ):
                    shared = True
                    break
            if rules.devices_admit and size <= room[user]:
                admit(nodes, buckets, user, content, size)
            if shared:
                tier_bytes[request, D2D] = size
                continue

        cache, own = devices + station, np.int64(stored[station, content])
        node = find(nodes, buckets, cache, content) if in_use and own < needed else NOWHERE
        if node != NOWHERE and not pushing:
            touch(nodes, cache, node)
        if node != NOWHERE or own == needed:
            tier_bytes[request, BS] = size
            continue
        gathered, packet_bytes, pair = own, size / needed, content * stations + station
        for route in range(route_start[pair], route_start[pair + 1]):
            gathered += route_packets[route]
            link_bytes[route_source[route], station] += route_packets[route] * packet_bytes
        rank = 0
        while online and gathered < needed and neighbors[station, rank] != NOWHERE:
            source = np.int64(neighbors[station, rank])
            node = find(nodes, buckets, devices + source, content)
            if node != NOWHERE:
                if not pushing:
                    touch(nodes, devices + source, node)
                link_bytes[source, station] += (needed - gathered) * packet_bytes
                gathered = needed
            rank += 1
        own_bytes, edge_bytes = size * own // needed, size * gathered // needed
        tier_bytes[request, BS] = own_bytes
        tier_bytes[request, PEER] = edge_bytes - own_bytes
        tier_bytes[request, ORIGIN] = size - edge_bytes
        admits = rules.admit_from_origin if gathered < needed else rules.admit_from_peers
        if admits and not pushing and needed <= room[cache]:
            admit(nodes, buckets, cache, content, needed)
