"""The rules of LRU caches that hold whole contents, written again with nothing from `protocol.caching`."""

from collections import Counter, defaultdict

import numpy as np

from launch.results.report import PlacementBytes
from launch.results.served import split_bytes


class ListLru:
    """Contents in a list, the next to be evicted first."""

    def __init__(self, weight):
        self.weight, self.capacity, self.order = weight, 0, []

    def __iter__(self):
        return iter(self.order)

    def touch(self, content):
        found = content in self.order
        self.order.sort(key=lambda other: other == content)
        return found

    def admit(self, content):
        if self.weight[content] <= self.capacity:
            self.refit(self.capacity, [*self.order, content])

    def refit(self, capacity, order):
        self.capacity, self.order = capacity, order
        while sum(self.weight[content] for content in order) > capacity:
            del order[0]


class Reference:
    def __init__(self, planner_input, network, pools):
        self.planner_input, self.network, self.pools = planner_input, network, pools
        self.size = planner_input.size.tolist()
        self.packets = [-(-size // network.packet_size) for size in self.size]
        self.planned = [set() for _ in planner_input.device_capacity]
        self.stored = np.zeros((len(planner_input.station_slots), len(self.size)), int)
        self.device_rooms = [ListLru(self.size) for _ in planner_input.device_capacity]
        self.station_rooms = [ListLru(self.packets) for _ in planner_input.station_slots]
        self.placed = PlacementBytes()
        self.link_bytes = np.zeros_like(network.link_cost)

    def holdings(self):
        on_devices = {(u, f) for u, room in enumerate(self.device_rooms) for f in {*room, *self.planned[u]}}
        on_stations = {(n, f) for n, room in enumerate(self.station_rooms) for f in room}
        return on_devices, on_stations | set(map(tuple, np.argwhere(self.stored == self.packets).tolist()))

    def install(self, placement, refill):
        before = self.placed.backhaul
        on_devices, on_stations = self.holdings()
        self.online, self.routes = placement.online, defaultdict(list)
        for station, content, source, packets in zip(*placement.routes.columns(), strict=True):
            self.routes[station, content].append((source, packets))
        for station, room in enumerate(self.station_rooms):
            old, new = self.stored[station], placement.stored[station]
            demoted = [
                f for f, k in enumerate(self.packets) if old[f] == k and self.online.stations != "never"
            ]
            free = self.planner_input.station_slots[station] - new.sum()
            room.refit(free, [f for f in (*demoted[::-1], *room) if not new[f]])
            for f, size in enumerate(self.size):
                if (station, f) not in on_stations:
                    self.placed.backhaul += size * max(0, new[f] - old[f]) // self.packets[f]
        self.stored = placement.stored
        pushed = set()
        for user, room in enumerate(self.device_rooms):
            new = set(placement.devices.content[placement.devices.holder == user].tolist())
            demoted = sorted(self.planned[user], reverse=True) * self.online.devices
            free = self.planner_input.device_capacity[user] - sum(self.size[f] for f in new)
            room.refit(free, [f for f in (*demoted, *room) if f not in new])
            self.planned[user] = new
            for content in (f for f in new if (user, f) not in on_devices):
                self.placed.cellular += self.size[content]
                if (user % self.pools, content) not in pushed:
                    pushed.add((user % self.pools, content))
                    _, peer, origin = self.gather(self.home(user), content, pushing=True)
                    self.placed.bs += peer
                    self.placed.backhaul += origin
        self.placed.backhaul_refill += refill * (self.placed.backhaul - before)

    def home(self, user):
        seconds = Counter()
        for _, station, stay in zip(
            *self.planner_input.stays.take(self.planner_input.stays.device == user).columns(), strict=True
        ):
            seconds[station] += stay
        return min(seconds, key=lambda station: (-seconds[station], station))

    def serve(self, user, content, station, peers):
        size, room = self.size[content], self.device_rooms[user]
        if content in self.planned[user] or room.touch(content):
            return [size, 0, 0, 0, 0]
        if any(content in self.planned[peer] or content in self.device_rooms[peer] for peer in peers):
            tiers = [0, size, 0, 0, 0]
        else:
            tiers = [0, 0, *self.gather(station, content, pushing=False)]
        if self.online.devices:
            room.admit(content)
        return tiers

    def gather(self, station, content, pushing):
        def has(holder):
            room = self.station_rooms[holder]
            return content in room if pushing else room.touch(content)

        size, needed, own = self.size[content], self.packets[content], self.stored[station, content]
        if own == needed or has(station):
            return [size, 0, 0]
        taken = list(self.routes[station, content])
        missing = needed - own - sum(packets for _, packets in taken)
        if missing and self.online.stations != "never":
            source = next((peer for peer in self.network.neighbors(station) if has(peer)), None)
            if source is not None:
                taken.append((source, missing))
                missing = 0
        if not pushing:
            for source, packets in taken:
                self.link_bytes[source, station] += packets * size / needed
            if not own and {"never": False, "always": True, "unique": missing}[self.online.stations]:
                self.station_rooms[station].admit(content)
        return split_bytes(*np.array([[size], [needed], [own], [needed - own - missing]]))[0].tolist()

    def serve_all(self, requests, rows):
        columns = requests.user, requests.content, requests.station
        return [
            self.serve(
                *(int(column[i]) for column in columns),
                requests.peers[slice(*requests.peer_start[i : i + 2])],
            )
            for i in range(rows.start, rows.stop)
        ]
