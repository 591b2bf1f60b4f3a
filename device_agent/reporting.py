"""The devices' lists, and keeping their base stations and the core up to date with them."""

import asyncio
from collections.abc import Callable

import numpy as np

from device_agent.cache import DeviceCaches
from protocol.agent import Agent
from protocol.lists import Activity, ActivityLog, Profiles, home_stations
from protocol.messages import DeviceLists, Done, PollPool
from protocol.names import number, station_name
from protocol.node import BULK_RESEND_SECONDS, RESEND_SECONDS
from protocol.tables import IdArray

_MAX_FRESH_BATCHES = 4096


class Reporter:
    """Lists go up in one part for each home station, so a restarted station gets only its own again."""

    def __init__(
        self, agent: Agent, profiles: Profiles, caches: DeviceCaches, relay: Callable[[int, int, int], int]
    ) -> None:
        """`relay(device, home, turn)` picks the station to send through."""
        self.profiles = profiles
        self.home = home_stations(profiles.stays, agent.world.devices)
        self._agent, self._caches, self._relay = agent, caches, relay
        self._log = ActivityLog()
        self._fresh: list[Activity] = []
        devices = profiles.capacities.device
        self._parts = {home: devices[self.home[devices] == home] for home in set(self.home[devices].tolist())}
        self._told: dict[int, tuple[int, int]] = {}  # the lives of the core and station that have each part
        self._turns = dict.fromkeys(self._parts, 0)
        self._reporting = asyncio.Lock()

    def record(self, rows: Activity) -> None:
        self._fresh.append(rows)
        if len(self._fresh) > _MAX_FRESH_BATCHES:  # the core is away, and will be sent everything
            self._take_fresh()
            self._told.clear()

    def activity(self) -> Activity:
        self._log.add(Activity.join(self._fresh))
        return self._log.rows()

    async def report(self, poll: PollPool) -> bool:
        """Send what is new, and say whether the core acknowledged it all."""
        async with self._reporting:
            fresh = self._take_fresh()
            changed = set(self.home[list(self._caches.changed)].tolist())
            self._caches.changed.clear()
            sent = []
            for home, devices in self._parts.items():
                lives = (poll.core_life, poll.station_lives[home])
                everything = self._told.get(home) != lives
                rows = self._log.rows() if everything else fresh
                rows = rows.take(self.home[rows.device] == home)
                if everything or len(rows) or home in changed:
                    lists = self._lists(home, devices, rows, everything, everything or home in changed)
                    sent.append(self._agent.node.spawn(self._send(lists, int(devices[0]), lives)))
                    await asyncio.sleep(0)
            return all(await asyncio.gather(*sent))

    def _take_fresh(self) -> Activity:
        fresh, self._fresh = Activity.join(self._fresh), []
        self._log.add(fresh)
        return fresh

    def _lists(
        self, home: int, devices: IdArray, rows: Activity, profiles: bool, cached: bool
    ) -> DeviceLists:
        chosen = np.zeros(len(self.home), bool)
        chosen[devices] = True
        return DeviceLists(
            number(self._agent.node.name),
            home,
            self.profiles.of_devices(chosen) if profiles else None,
            rows,
            self._caches.holdings(devices.tolist()) if cached else None,
        )

    async def _send(self, lists: DeviceLists, device: int, lives: tuple[int, int]) -> bool:
        self._told.pop(lists.home, None)
        station = self._relay(device, lists.home, self._turns[lists.home])
        resend = BULK_RESEND_SECONDS if lists.profiles else RESEND_SECONDS
        if not isinstance(await self._agent.node.ask(station_name(station), lists, resend=resend), Done):
            self._turns[lists.home] += 1
            return False
        self._told[lists.home], self._turns[lists.home] = lives, 0
        return True
