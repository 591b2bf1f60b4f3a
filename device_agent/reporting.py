"""The devices' lists, and keeping their base stations and the core up to date with them."""

import asyncio
from collections.abc import Set
from dataclasses import dataclass, field

import numpy as np

from device_agent.cache import DeviceCaches
from protocol.caching.handover import home_stations
from protocol.messages.agents import DeviceLists, Done, PollPool
from protocol.messages.lists import Activity, ActivityLog, Profiles
from protocol.names import number, station_name
from protocol.network.node import Node
from protocol.tables import IdArray

_MAX_FRESH_ROWS = 50_000  # then they go into the log, whose length is bounded, without waiting for a poll


@dataclass(slots=True)
class _Part:
    """The lists of the devices that have one home station, and who has them."""

    home: int
    devices: IdArray
    core_incarnation: int = 0  # of the core that has them
    home_incarnation: int = 0  # of the home station's process that has them
    unsent: Activity = field(default_factory=Activity.of)
    caches_changed: bool = False


class ListReporter:
    """Lists go up in one part for each home station, so a restarted station gets only its own again."""

    def __init__(
        self, node: Node, suspects: Set[str], devices: int, profiles: Profiles, caches: DeviceCaches
    ) -> None:
        self.profiles = profiles
        self.home = home_stations(profiles.stays, devices)
        self._node, self._suspects, self._caches = node, suspects, caches
        self._log = ActivityLog()
        self._fresh: list[Activity] = []
        self._fresh_rows = 0
        own = profiles.capacities.device
        homes = self.home[own]
        self._parts = [_Part(home, own[homes == home]) for home in np.unique(homes).tolist()]
        self._reporting = asyncio.Lock()

    def record(self, rows: Activity) -> None:
        self._fresh.append(rows)
        self._fresh_rows += len(rows) + 16  # a batch takes about as much memory as 16 rows
        if self._fresh_rows > _MAX_FRESH_ROWS:
            self._sort_fresh()

    def activity(self) -> Activity:
        self._sort_fresh()
        return self._log.rows()

    async def report(self, poll: PollPool) -> bool:
        """Send what is new, and say whether the core acknowledged it all."""
        async with self._reporting:
            if not (poll.fresh or any(self._is_lacking(part, poll) for part in self._parts)):
                return True
            self._sort_fresh()
            changed = set(self.home[list(self._caches.changed)].tolist())
            self._caches.changed.clear()
            sending = []
            for part in self._parts:
                part.caches_changed |= part.home in changed
                sending.append(self._node.spawn(self._send(part, poll)))
                await asyncio.sleep(0)
            return all(await asyncio.gather(*sending))

    def _sort_fresh(self) -> None:
        if not self._fresh:
            return
        fresh, self._fresh, self._fresh_rows = Activity.join(self._fresh), [], 0
        self._log.add(fresh)
        homes = self.home[fresh.device]
        for part in self._parts:
            part.unsent = Activity.join([part.unsent, fresh.take(homes == part.home)])
            if len(part.unsent) > len(self._log):  # the core is away, and will be sent everything
                part.unsent, part.core_incarnation = Activity.of(), 0

    def _is_lacking(self, part: _Part, poll: PollPool) -> bool:
        """Whether the core, or the home station if it can be reached, has nothing of this part."""
        home = poll.station_incarnations[part.home]
        return part.core_incarnation != poll.core_incarnation or (
            home not in (0, part.home_incarnation) and station_name(part.home) not in self._suspects
        )

    async def _send(self, part: _Part, poll: PollPool) -> bool:
        suspects, incarnations = self._suspects, poll.station_incarnations
        relays = [
            station
            for station, incarnation in enumerate(incarnations)
            if incarnation and station_name(station) not in suspects
        ]
        if not relays:
            return False
        at_home = part.home in relays
        everything = self._is_lacking(part, poll)
        if not (everything or len(part.unsent) or part.caches_changed):
            return True
        lists = self._lists(part, everything)
        unsent, part.unsent, part.caches_changed = part.unsent, Activity.of(), False
        relay = station_name(part.home if at_home else relays[part.home % len(relays)])
        reply = await self._node.ask(relay, lists)
        if not isinstance(reply, Done):
            part.unsent, part.caches_changed = Activity.join([unsent, part.unsent]), lists.cached is not None
            return False
        if everything:
            part.core_incarnation = poll.core_incarnation
        part.home_incarnation = incarnations[part.home] if at_home else 0
        return True

    def _lists(self, part: _Part, everything: bool) -> DeviceLists:
        profiles, activity = None, part.unsent
        if everything:
            chosen = np.zeros(len(self.home), bool)
            chosen[part.devices] = True
            profiles, activity = self.profiles.of_devices(chosen), self._log.rows(chosen)
        cached = self._caches.holdings(part.devices.tolist()) if everything or part.caches_changed else None
        return DeviceLists(number(self._node.name), part.home, profiles, activity, cached)
