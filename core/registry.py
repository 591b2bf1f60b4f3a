"""The core's three lists (Sec. II-F), kept from what the base stations send."""

import numpy as np

from protocol.messages.agents import DeviceLists, StationList
from protocol.messages.control import Epoch, Lists, Stocks, World
from protocol.messages.lists import (
    REMEMBERED_REQUESTS,
    Arrivals,
    Demand,
    Holdings,
    ListKeeper,
    Observation,
    PlannerInput,
    Stays,
    Stock,
)


class Registry:
    """The BS List, Mobile Device List and Global Content List are three views of these rows."""

    def __init__(self, world: World, observation: Observation) -> None:
        self._world, self._observation = world, observation
        self._devices = ListKeeper()
        self._stocks: dict[int, Stock] = {}
        self._slots = np.zeros(world.stations, np.int64)
        self.capacity = np.zeros(world.devices, np.int64)
        self.incarnations = [0] * world.stations
        self.known = [(0, 0)] * world.stations

    def take_devices(self, lists: DeviceLists) -> None:
        if lists.profiles:
            self.capacity[lists.profiles.capacities.device] = lists.profiles.capacities.bytes
        self._devices.take((lists.pool, lists.home), lists.profiles, lists.activity, lists.cached)

    def take_station(self, station: int, own: StationList) -> None:
        self._slots[station], self.incarnations[station] = own.slots, own.incarnation
        if own.stock is not None:
            self._stocks[station], self.known[station] = own.stock, (own.incarnation, own.revision)

    def lists(self) -> Lists:
        stocks = [Stocks.at(station, stock) for station, stock in sorted(self._stocks.items())]
        return Lists(*self._devices.rows(), Stocks.join(stocks))

    def planner_input(self, epoch: Epoch) -> PlannerInput:
        """What the planner may know just before the request that starts `epoch`."""
        lists, world = self.lists(), self._world
        profiles, seen, stocks = lists.profiles, lists.activity, lists.stocks
        seen = seen.take(
            (seen.request < epoch.request) & (seen.request >= epoch.request - REMEMBERED_REQUESTS)
        )
        live = Demand.of(seen.device, seen.content, seen.time, np.ones(len(seen)))
        # A restarted core never hears of a pool that is gone. Its devices ask for nothing, from anywhere.
        unheard = np.setdiff1d(np.arange(world.devices), profiles.stays.device)
        nowhere = Stays.of(unheard, unheard % world.stations, np.ones(len(unheard)))
        whole = stocks.take(
            stocks.packets * np.int64(world.network.packet_size) >= world.size[stocks.content]
        )
        return PlannerInput(
            observation=self._observation,
            now=epoch.time,
            size=world.size,
            device_capacity=self.capacity,
            station_slots=self._slots,
            demand=Demand.join([profiles.demand, live]),
            encounters=profiles.encounters,
            ties=profiles.ties,
            stays=Stays.join([profiles.stays, nowhere]),
            device_cached=lists.cached,
            station_cached=Holdings(whole.station, whole.content),
            request=epoch.request,
            arrivals=Arrivals(seen.request, seen.time, seen.station, seen.content).take(seen.provider < 0),
        )
