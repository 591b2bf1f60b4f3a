"""What each link with a bandwidth has carried, summed from what the schedulers tell."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from launch.testbed.fleet import FleetObserver
from protocol.links import LinkRule, Links, LinkUse
from protocol.messages.control import Status
from protocol.names import CORE, LAUNCHER, link_class, role, station_name
from protocol.network.routes import RouteTable

D2D, OTHERS = "d2d", "others"
_RECENT_SECONDS = 1.0  # the time constant of a link's recent figures
_IDLE_LOAD = 0.001
# 256 BSs have 65,280 links between them. Beyond these limits a report has fewer entries than links.
_MOST_AGENTS_FOR_IDLE_LINKS, _MOST_OTHER_LINKS = 32, 1000


@dataclass(slots=True)
class LinkTotal:
    """One direction of a link, as of its sender's latest status."""

    name: str  # as in `LinkUse`
    bytes: float = 0.0  # nominal
    busy_seconds: float = 0.0
    load: float = 0.0  # the share of its bandwidth that it used in about the last second
    bytes_per_second: float = 0.0  # over the same time
    transfers: int = 0  # that share it

    def fade(self, kept: float) -> None:
        """Keep this share of the recent figures."""
        self.load, self.bytes_per_second, self.transfers = self.load * kept, self.bytes_per_second * kept, 0


class LinkTotals(FleetObserver):
    """The running totals of every link that has been used."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self.totals: dict[str, LinkTotal] = {}
        self._clock = clock
        self._heard: dict[str, float] = {}  # when each sender's latest status came
        # By the agent that tells of them. For the edges of a graph, that is the launcher.
        self._recent: defaultdict[str, dict[str, LinkTotal]] = defaultdict(dict)

    def recent(self) -> list[LinkTotal]:
        """The links that are in use, or were a moment ago."""
        return [link for links in self._recent.values() for link in links.values()]

    def highest_loads(self, links: Links) -> dict[str, float]:
        """For each agent, the load of the fullest link on which it sends, or its node does."""
        loads: dict[str, float] = {}
        for teller, told in self._recent.items():
            for link in told.values():
                sender = link.name.partition("→")[0] if teller == LAUNCHER else teller
                loads[sender] = max(link.load, loads.get(sender, 0.0))
        for station, node in enumerate(links.graph.stations if links.graph else ()):
            if node in loads:
                loads[station_name(station)] = max(loads[node], loads.get(station_name(station), 0.0))
        return loads

    def status_changed(self, name: str, old: Status | None, new: Status) -> None:
        self.add(name, new.links)

    def add(self, name: str, uses: Sequence[LinkUse]) -> None:
        """Count what the links of this agent have carried since it last told."""
        now, recent = self._clock(), self._recent[name]
        seconds, self._heard[name] = max(now - self._heard.get(name, now), 1e-6), now
        kept = math.exp(-seconds / _RECENT_SECONDS)
        for link in recent.values():
            link.fade(kept)
        for use in uses:
            link = recent[use.name] = self.totals.setdefault(use.name, LinkTotal(use.name))
            link.bytes += use.bytes
            link.busy_seconds += use.busy_seconds
            link.load = min(1.0, link.load + (1 - kept) * use.busy_seconds / seconds)
            link.bytes_per_second += (1 - kept) * use.bytes / seconds
            link.transfers += use.transfers
        for link in [each for each in recent.values() if each.load < _IDLE_LOAD and not each.transfers]:
            del recent[link.name]
            link.fade(0.0)

    def process_ended(self, name: str) -> None:
        for link in self._recent.pop(name, {}).values():
            link.fade(0.0)

    def report(
        self, agents: Sequence[str], links: Links, faults: Sequence[LinkRule], seconds: float
    ) -> list[dict[str, Any]]:
        """The report's `links`. An entry for many links has the bytes of all, and `busy` of the busiest."""
        entries = {name: [self.totals.get(name, LinkTotal(name))] for name in _named(agents, links, faults)}
        others = []
        for link in self.totals.values():
            if link.name.startswith("device:"):
                entries.setdefault(D2D, []).append(link)
            elif link.name not in entries:
                others.append(link)
        others.sort(key=lambda link: (-link.busy_seconds, link.name))
        entries |= {link.name: [link] for link in others[:_MOST_OTHER_LINKS]}
        entries[OTHERS] = others[_MOST_OTHER_LINKS:]
        return [
            {
                "name": name,
                "bytes": round(sum(link.bytes for link in totals)),
                "busy": min(1.0, max(link.busy_seconds for link in totals) / seconds) if seconds else 0.0,
            }
            for name, totals in entries.items()
            if totals
        ]


def _named(agents: Sequence[str], links: Links, faults: Sequence[LinkRule]) -> Iterator[str]:
    """The links that are listed even if idle: in a large mesh, only the backhauls, the cells and D2D."""
    stations, pools = ([agent for agent in agents if role(agent) == kind] for kind in ("bs", "pool"))
    pairs = [*product([CORE], stations), *product(stations, pools[:1]), (pools[0], pools[0])]
    if len(agents) <= _MOST_AGENTS_FOR_IDLE_LINKS:
        pairs += [(one, other) for one, other in product(agents, agents) if link_class(one, other)]
    throttles = list({fault for fault in faults if fault.shape.bandwidth < math.inf})
    for routes in [RouteTable(links), *[RouteTable(links, throttles)] * bool(throttles)]:
        direct = [routes.route(*pair) for pair in dict.fromkeys(pairs) if not routes.crosses_graph(*pair)]
        for route in [*routes.graph_links(), *direct]:
            for resource in route.flow(0, math.inf)[0][:1]:
                yield D2D if resource.name.startswith("device:") else resource.name
