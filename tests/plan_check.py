"""An independent check of the files that `edgecache plan` writes for a workload of tables.

It follows the paper's equations term by term, and imports only the standard library, so that it shares no
mistake with the product. The scenario must give every key of `[network]` that `Instance` reads, in plain
numbers. To check a plan by hand: python -m tests.plan_check SCENARIO PLAN_FOLDER
"""

import csv
import json
import math
import sys
import tomllib
from collections import Counter, defaultdict
from itertools import permutations
from pathlib import Path

TOLERANCE = 1e-9  # for sums that were taken in another order


class BrokenPlan(Exception):
    """Its message begins with the constraint that is broken, or with the figure that is wrong."""


def rows(file, **kinds):
    with file.open(newline="", encoding="utf-8") as text:
        return [tuple(kind(row[name]) for name, kind in kinds.items()) for row in csv.DictReader(text)]


class Instance:
    """A scenario and its four tables. A link is the pair (from, to)."""

    def __init__(self, scenario):
        settings = tomllib.loads(scenario.read_text(encoding="utf-8"))
        network, folder = settings["network"], scenario.parent / settings["workload"]["directory"]
        self.size = dict(rows(folder / "catalog.csv", content=str, size=int))
        self.packets = {name: math.ceil(size / network["packet_size"]) for name, size in self.size.items()}
        self.demand = rows(folder / "demand.csv", user=str, content=str, rate=float)
        self.cells, self.peers = defaultdict(Counter), defaultdict(Counter)
        for user, bs, chance in rows(folder / "association.csv", user=str, bs=int, probability=float):
            self.cells[user][bs] += chance
        for peer, user, chance in rows(
            folder / "sharing.csv", provider=str, requester=str, probability=float
        ):
            self.peers[user][peer] += chance
        for user, peers in self.peers.items():
            total = max(1, peers.total())
            self.peers[user] = {peer: chance / total for peer, chance in peers.items()}

        self.stations = range(network["base_stations"])
        self.slots = network["bs_cache"] // network["packet_size"]
        self.device_cache = network["device_cache"]
        self.survive = network.get("survive", 0)
        self.backhaul_cost = network["backhaul_cost"]
        self.link_cost = self._by_link(network["link_cost"])
        self.link_capacity = self._by_link(network["link_capacity"])

    def _by_link(self, value):
        if not isinstance(value, list):
            value = [[value] * len(self.stations)] * len(self.stations)
        links = permutations(self.stations, 2)
        return {(a, b): math.inf if value[a][b] == "unlimited" else value[a][b] for a, b in links}


def check(scenario, folder):
    """Return the plan's figures as recomputed, or raise `BrokenPlan`."""
    instance = Instance(Path(scenario))
    folder = Path(folder)
    cached = device_caches(instance, folder / "devices.csv")
    stored = station_caches(instance, folder / "stations.csv")
    taken = routes(instance, stored, folder / "routes.csv")
    figures = recomputed(instance, cached, stored, taken)
    report = json.loads((folder / "report.json").read_text(encoding="utf-8"))
    reported = report["predicted"] | report["planner"]
    for name, value in figures.items():
        if not math.isclose(reported[name], value, rel_tol=TOLERANCE, abs_tol=TOLERANCE):
            raise BrokenPlan(f"{name} is {value}, but the report has {reported[name]}")
    return figures


def device_caches(instance, file):
    """x, as the set of (user, content) for which it is 1."""
    cached, used = set(), Counter()
    for user, content in rows(file, user=str, content=str):
        if user not in instance.cells or content not in instance.size or (user, content) in cached:
            raise BrokenPlan(f"(11c): {content} in device {user} is unknown or repeated")
        cached.add((user, content))
        used[user] += instance.size[content]
        if used[user] > instance.device_cache:
            raise BrokenPlan(f"(11b): device {user} holds more than {instance.device_cache} bytes")
    return cached


def station_caches(instance, file):
    """y[bs, content]."""
    stored, used = Counter(), Counter()
    for bs, content, packets in rows(file, bs=int, content=str, packets=float):
        possible = range(instance.packets.get(content, -1) + 1)
        if bs not in instance.stations or packets not in possible or (bs, content) in stored:
            raise BrokenPlan(f"(23f): BS {bs} cannot hold {packets:g} packets of {content}")
        stored[bs, content] = packets
        used[bs] += packets
    for bs, packets in used.items():
        if packets > instance.slots:
            raise BrokenPlan(f"(23b): BS {bs} holds {packets:g} packets in {instance.slots} slots")
    for dead, content in +stored if instance.survive else ():
        if sum(stored[bs, content] for bs in instance.stations if bs != dead) < instance.packets[content]:
            raise BrokenPlan(f"survive: {content} cannot be decoded without BS {dead}")
    return stored


def routes(instance, stored, file):
    """φ[bs, content][source]."""
    taken = defaultdict(Counter)
    for bs, content, source, packets in rows(file, bs=int, content=str, source=int, packets=float):
        route = f"the route of {content} from BS {source} to BS {bs}"
        sources = taken[bs, content]
        if packets not in range(instance.packets.get(content, -1) + 1) or source in sources:
            raise BrokenPlan(f"(23g): {route} is repeated, or cannot have {packets:g} packets")
        if (source, bs) not in instance.link_cost or packets > stored[source, content]:
            raise BrokenPlan(f"(23d): {route} takes packets that no peer holds")
        sources[source] = packets
        # The origin supplies the rest, so (23e) always holds, and (24) does unless that rest is negative.
        if stored[bs, content] + sources.total() > instance.packets[content]:
            raise BrokenPlan(f"(24): {route} brings more packets than the BS lacks")
    return taken


def recomputed(instance, cached, stored, taken):
    """Follow each user's demand through the tiers, as Algorithm 4 does, and check (23c) on the way."""
    requests = requested = device_traffic = origin_requests = origin_traffic = 0
    load = dict.fromkeys(instance.link_capacity, 0)
    for user, content, rate in instance.demand:
        size, packets = instance.size[content], instance.packets[content]
        by_peer = sum(chance for peer, chance in instance.peers[user].items() if (peer, content) in cached)
        by_devices = 1 if (user, content) in cached else by_peer
        requests += rate
        requested += rate * size
        device_traffic += rate * size * by_devices  # (10)
        for bs, chance in instance.cells[user].items():
            arriving = rate * (1 - by_devices) * chance  # this user's term of (22)
            traffic_of_a_packet = arriving * size / packets
            for source, count in taken[bs, content].items():
                load[source, bs] += count * traffic_of_a_packet
            from_origin = packets - stored[bs, content] - taken[bs, content].total()  # h, by (24)
            origin_traffic += from_origin * traffic_of_a_packet
            origin_requests += arriving * (from_origin > 0)

    for link, capacity in instance.link_capacity.items():
        if load[link] > capacity + TOLERANCE * requested:
            raise BrokenPlan(f"(23c): the link {link} carries {load[link]} bytes a second, over {capacity}")
    utilizations = [load[link] / capacity for link, capacity in instance.link_capacity.items() if capacity]
    cost = instance.backhaul_cost * origin_traffic + sum(
        instance.link_cost[link] * load[link] for link in load
    )
    return {
        "traffic_offload": 1 - origin_traffic / requested,
        "supported_requests": 1 - origin_requests / requests,
        "cost_reduction": 1 - cost / (instance.backhaul_cost * requested),
        "link_utilization": sum(utilizations) / max(1, len(utilizations)),
        "device_traffic": device_traffic,  # (11a)
        "station_cost": cost,  # (23a)
    }


if __name__ == "__main__":
    print(json.dumps(check(*sys.argv[1:]), indent=2))
