"""What every cache holds, and how requests and new plans change that."""

import numpy as np

from core.model.association import stay_seconds
from core.schemes.adaptive import rooms
from launch.results.report import PlacementBytes
from launch.results.served import BS, ORIGIN, PEER
from launch.simulator.delivery import Rules, deliver, fill_table
from launch.workloads.workload import Requests
from protocol.coding.catalog import packet_counts
from protocol.messages.lists import Holdings, PlannerInput
from protocol.messages.plan import Network, Placement, Routes
from protocol.tables import BoolArray, FloatArray, IdArray, IntArray

_ENTRIES_AT_ONCE = 1 << 18

Columns = tuple[IdArray, IdArray, IdArray, IntArray, IdArray]


class Caches:
    """The devices and then the base stations, numbered as one series of caches."""

    def __init__(self, planner_input: PlannerInput, network: Network, pools: int) -> None:
        self._size, self._packets = planner_input.size, packet_counts(planner_input.size, network.packet_size)
        self._devices, self._stations = len(planner_input.device_capacity), len(planner_input.station_slots)
        self._capacity = np.concatenate([planner_input.device_capacity, planner_input.station_slots])
        self._home = stay_seconds(planner_input).argmax(axis=1).astype(np.int32)
        self._pools = pools
        self._neighbors = np.full((self._stations, self._stations), rooms.NOWHERE, np.int32)
        for station in range(self._stations):
            peers = network.neighbors(station)
            self._neighbors[station, : len(peers)] = peers
        nothing = np.zeros((self._stations, len(self._size)), np.int32)
        self.placement = Placement(Holdings.of(), nothing, Routes.of())
        self.placed = PlacementBytes()
        self._spare = Holdings.of()  # cache by cache, the next to be evicted first
        self._rules: Rules

    def install(self, placement: Placement, refill: bool) -> None:
        """Follow a new plan, and count the bytes that this takes."""
        old, before = self.placement, self.placed.backhaul
        on_devices, on_stations = self.holdings()
        self.placement = placement
        self._rules = self._lay_out(placement)
        self._rearrange(old, placement)

        added = np.maximum(placement.stored - old.stored, 0)
        added[on_stations.holder, on_stations.content] = 0
        station, content = np.nonzero(added)
        fetched = self._size[content] * added[station, content] // self._packets[content]
        self.placed.backhaul += int(fetched.sum())
        self._push(placement.devices.take(~_among(placement.devices, on_devices)))
        if refill:
            self.placed.backhaul_refill += self.placed.backhaul - before

    def warm_up(self, requests: Requests, rows: slice) -> None:
        tier_bytes = np.zeros((rows.stop - rows.start, 5), np.int64)
        self.serve(requests, rows, tier_bytes, np.zeros((self._stations, self._stations)))
        self.placed.cellular += int(tier_bytes[:, BS:].sum())
        self._count_wired(tier_bytes)

    def serve(self, requests: Requests, rows: slice, tier_bytes: IntArray, link_bytes: FloatArray) -> None:
        """Serve these rows into `tier_bytes`, which starts as zeros, and add to `link_bytes`."""
        peer_start = requests.peer_start[rows.start : rows.stop + 1]
        user, content, station = requests.user[rows], requests.content[rows], requests.station[rows]
        self._deliver((user, content, station, peer_start, requests.peers), False, tier_bytes, link_bytes)

    def holdings(self) -> tuple[Holdings, Holdings]:
        """What devices, and base stations, hold whole."""
        on_device = self._spare.holder < self._devices
        spare = self._spare.take(~on_device)
        whole = Holdings.of(*np.nonzero(self.placement.stored == self._packets))
        return (
            Holdings.join([self.placement.devices, self._spare.take(on_device)]),
            Holdings.join([whole, Holdings(spare.holder - self._devices, spare.content)]),
        )

    def _deliver(
        self, requests: Columns, pushing: bool, tier_bytes: IntArray, link_bytes: FloatArray
    ) -> None:
        spare, room = self._spare, self._rules.room
        changing = not pushing and (self.placement.online.active or len(spare) > 0)
        admissions = len(spare) + 2 * len(tier_bytes) * changing
        nodes, buckets = rooms.empty_rooms(room, admissions, min(admissions, self._expected_entries()))
        for start in range(0, len(spare), _ENTRIES_AT_ONCE):
            part = spare.take(slice(start, start + _ENTRIES_AT_ONCE))
            rooms.load(nodes, buckets, part.holder, part.content, self._weights(part))
        deliver(self._rules, nodes, buckets, requests, pushing, tier_bytes, link_bytes)
        if changing:
            self._spare = rooms.entries_of(nodes, len(room))

    def _expected_entries(self) -> int:
        """About how many contents the spare rooms hold when they are full."""
        typical = self._size[:: len(self._size) // 1000 + 1], self._packets[:: len(self._size) // 1000 + 1]
        levels = np.split(self._rules.room.astype(float), [self._devices])
        return int(sum(room.sum() / np.median(weight) for room, weight in zip(levels, typical, strict=True)))

    def _weights(self, held: Holdings) -> IntArray:
        return np.where(held.holder < self._devices, self._size[held.content], self._packets[held.content])

    def _lay_out(self, placement: Placement) -> Rules:
        held, routes, online = placement.devices, placement.routes, placement.online
        used = np.zeros(len(self._capacity), np.int64)
        np.add.at(used, held.holder, self._size[held.content])
        used[self._devices :] = placement.stored.sum(axis=1)
        planned = np.full(rooms.table_length(2 * len(held)), rooms.NOWHERE, np.int64)
        fill_table(planned, _keys(held))
        pair = routes.content.astype(np.int64) * self._stations + routes.station
        order = np.argsort(pair, kind="stable")
        route_start = np.zeros(placement.stored.size + 1, np.int32)
        np.cumsum(np.bincount(pair, minlength=placement.stored.size), out=route_start[1:])
        return Rules(
            self._size,
            self._packets,
            self._capacity - used,
            planned,
            np.ascontiguousarray(placement.stored, np.int32),
            route_start,
            routes.source[order],
            routes.packets[order],
            self._neighbors,
            online.device_admits(1),
            online.station_admits(1, True),
            online.station_admits(1, False),
        )

    def _rearrange(self, old: Placement, new: Placement) -> None:
        """`OnlineCache.rearrange`, in every cache."""
        station, content = np.nonzero(new.stored)
        planned = Holdings.join([new.devices, Holdings.of(station + self._devices, content)])
        station, content = np.nonzero(old.stored == self._packets)
        online = np.repeat(
            [new.online.devices, new.online.stations != "never"], [self._devices, self._stations]
        )
        demoted = Holdings.join([old.devices, Holdings.of(station + self._devices, content)])
        demoted = demoted.take(online[demoted.holder])
        spare = Holdings.join([demoted.take(np.argsort(-demoted.content)), self._spare])
        spare = spare.take(~_among(spare, planned))
        spare = spare.take(np.argsort(spare.holder, kind="stable"))
        weights = self._weights(spare)
        total = np.cumsum(weights)
        last = np.searchsorted(spare.holder, spare.holder, side="right") - 1
        self._spare = spare.take(total[last] - total + weights <= self._rules.room[spare.holder])

    def _push(self, wanted: Holdings) -> None:
        """Send contents to devices. Each crosses the wired links once for a pool."""
        self.placed.cellular += int(self._size[wanted.content].sum())
        wanted = wanted.take(np.argsort(wanted.holder, kind="stable"))
        _, first = np.unique(_keys(Holdings(wanted.holder % self._pools, wanted.content)), return_index=True)
        device, content = wanted.take(first).columns()
        tier_bytes = np.zeros((len(first), 5), np.int64)
        requests = device, content, self._home[device], np.zeros(0, np.int64), np.zeros(0, np.int32)
        self._deliver(requests, True, tier_bytes, np.zeros((self._stations, self._stations)))
        self._count_wired(tier_bytes)

    def _count_wired(self, tier_bytes: IntArray) -> None:
        self.placed.bs += int(tier_bytes[:, PEER].sum())
        self.placed.backhaul += int(tier_bytes[:, ORIGIN].sum())


def _keys(held: Holdings) -> IntArray:
    return held.holder.astype(np.int64) << 32 | held.content


def _among(rows: Holdings, others: Holdings) -> BoolArray:
    if not len(rows) or not len(others):
        return np.zeros(len(rows), bool)
    known, keys = np.sort(_keys(others)), _keys(rows)
    return np.asarray(known[np.searchsorted(known[:-1], keys)] == keys)
