"""What each link with a bandwidth has carried, summed from the agents' statuses."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from launch.testbed.fleet import FleetObserver
from protocol.links import LinkRule, limits_of
from protocol.messages.control import Status
from protocol.names import CORE, link_class, role

D2D, OTHERS = "d2d", "others"
_RECENT_SECONDS = 1.0  # the time constant of a link's recent figures
_IDLE_LOAD = 0.001
# 256 BSs have 65,280 links between them. Beyond these limits a report has fewer entries than links.
_MOST_AGENTS_FOR_IDLE_LINKS, _MOST_OTHER_LINKS = 32, 1000


@dataclass(slots=True)
class LinkTotal:
    """One direction of a link, as of its sender's latest status."""

    name: str  # such as core→bs:0, bs:0→cell, or device:3→device:7
    bytes: float = 0.0  # nominal
    busy_seconds: float = 0.0
    load: float = 0.0  # the share of about the last second in which it was sending
    bytes_per_second: float = 0.0  # over the same time
    transfers: int = 0  # that share it, or wait for it


class LinkTotals(FleetObserver):
    """The running totals of every link that has been used."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self.totals: dict[str, LinkTotal] = {}
        self._clock = clock
        self._heard: dict[str, float] = {}  # when each sender's latest status came
        self._recent: defaultdict[str, dict[str, LinkTotal]] = defaultdict(dict)  # by sender

    def recent(self, sender: str | None = None) -> list[LinkTotal]:
        """The links that are in use, or were a moment ago: all, or those of one sender."""
        senders = [self._recent[sender]] if sender else self._recent.values()
        return [link for links in senders for link in links.values()]

    def status_changed(self, name: str, old: Status | None, new: Status) -> None:
        now, recent = self._clock(), self._recent[name]
        seconds, self._heard[name] = max(now - self._heard.get(name, now), 1e-6), now
        kept = math.exp(-seconds / _RECENT_SECONDS)
        for link in recent.values():
            link.load, link.bytes_per_second, link.transfers = (
                link.load * kept,
                link.bytes_per_second * kept,
                0,
            )
        for use in new.links:
            key = "device:{}→device:{}".format(*use.devices) if use.devices else f"{name}→{use.receiver}"
            link = recent[key] = self.totals.setdefault(key, LinkTotal(key))
            link.bytes += use.bytes
            link.busy_seconds += use.busy_seconds
            link.load = min(1.0, link.load + (1 - kept) * use.busy_seconds / seconds)
            link.bytes_per_second += (1 - kept) * use.bytes / seconds
            link.transfers += use.transfers
        for link in [each for each in recent.values() if each.load < _IDLE_LOAD and not each.transfers]:
            del recent[link.name]
            link.load = link.bytes_per_second = 0.0

    def process_ended(self, name: str) -> None:
        for link in self._recent.pop(name, {}).values():
            link.load, link.bytes_per_second, link.transfers = 0.0, 0.0, 0

    def report(
        self, agents: Sequence[str], rules: Sequence[LinkRule], faults: Sequence[LinkRule], seconds: float
    ) -> list[dict[str, Any]]:
        """The report's `links`. An entry for many links has the bytes of all, and `busy` of the busiest."""
        entries = {name: [self.totals.get(name, LinkTotal(name))] for name in _named(agents, rules, faults)}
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
                "bytes": round(sum(link.bytes for link in links)),
                "busy": min(1.0, max(0.0, *(link.busy_seconds for link in links)) / seconds)
                if seconds
                else 0.0,
            }
            for name, links in entries.items()
            if links
        ]


def _named(agents: Sequence[str], rules: Sequence[LinkRule], faults: Sequence[LinkRule]) -> Iterator[str]:
    """The links that are listed even if idle: in a large network, only the backhauls, the cells and D2D."""
    stations, pools = ([agent for agent in agents if role(agent) == kind] for kind in ("bs", "pool"))
    pairs = [*product([CORE], stations), *product(stations, pools[:1]), (pools[0], pools[0])]
    if len(agents) <= _MOST_AGENTS_FOR_IDLE_LINKS:
        pairs += [(one, other) for one, other in product(agents, agents) if link_class(one, other)]
    throttles = list({fault for fault in faults if fault.shape.bandwidth < math.inf})
    for (sender, receiver), active in product(dict.fromkeys(pairs), ([], throttles)):
        for limit in limits_of(rules, active, sender, receiver)[:1]:
            yield D2D if limit.shared_by == "devices" else f"{sender}→{limit.key(receiver)[0]}"
