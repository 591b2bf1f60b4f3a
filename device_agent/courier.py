"""Algorithm 4, steps 2 and 3: get one content from a peer or a base station, whatever goes wrong."""

from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic

import msgspec
import numpy as np

from device_agent.cache import DeviceCaches
from protocol.agent import Agent
from protocol.caching.handover import choose_station
from protocol.coding.catalog import content_digest
from protocol.links import CLEAR
from protocol.messages.agents import AskDevice, AskStation, Delivery, Message, Refusal
from protocol.messages.lists import Stays
from protocol.names import pool_name, station_name
from protocol.outcome import Outcome

_TRIES_AT_A_STATION = 3
_DELIVERED = Outcome.DELIVERED  # looking up an enum's member is slow


class PendingRequest(msgspec.Struct, gc=False):
    """One request, from when it is due until it ends."""

    finish: Callable[["PendingRequest", Outcome, Delivery | None], None]
    device: int
    content: int
    cell: int
    peers: Sequence[int] = ()  # those not yet asked
    due: float = 0.0
    request: int = -1
    time: float = 0.0  # the workload's own
    fill: bool = False
    until: float = 0.0
    provider: int = -1  # the device being asked, or that had it
    station: int = 0  # the station being asked; the cell's own until then
    setbacks: int = 0
    excuse: Outcome = Outcome.DEADLINE  # how it ends if time runs out


class Courier:
    """Runs on callbacks, not coroutines: a task for each request would halve the testbed's speed."""

    def __init__(
        self, agent: Agent, caches: DeviceCaches, stays: Stays, postpone: Callable[[PendingRequest], None]
    ) -> None:
        """`postpone` takes a trip that should be started again in a moment."""
        self._agent, self._node, self._postpone = agent, agent.node, postpone
        self._caches = caches
        self._suspects = agent.liveness.suspects
        self._stations = [station_name(station) for station in range(agent.world.stations)]
        self._pools = [pool_name(pool) for pool in range(agent.world.pools)]
        self._stays = stays.take(np.lexsort((stays.station, -stays.seconds, stays.device)))

    def start(self, trip: PendingRequest) -> None:
        while trip.peers:
            trip.provider, trip.peers = trip.peers[0], trip.peers[1:]
            pool = self._pools[trip.provider % len(self._pools)]
            if pool not in self._suspects and not self._known_to_lack(pool, trip):
                until = min(trip.until, monotonic() + self._agent.world.deadline / 5)
                ask = AskDevice(trip.provider, trip.device, trip.content)
                self._node.call(pool, ask, partial(self._from_peer, trip), until)
                return
        trip.provider = -1
        if self._suspects or trip.setbacks:
            trip.station = self._station_for(trip.device, trip.cell, trip.setbacks // _TRIES_AT_A_STATION)
        ask_station = AskStation(trip.content, trip.fill)
        self._node.call(
            self._stations[trip.station], ask_station, partial(self._from_station, trip), trip.until
        )

    def _known_to_lack(self, pool: str, trip: PendingRequest) -> bool:
        """A peer in this pool can say no without a message, if its link would add nothing to the answer."""
        if pool != self._node.name or self._node.shaper.shape(pool) is not CLEAR:
            return False
        return self._caches.find(trip.provider, trip.content, touch=False) is None

    def _station_for(self, device: int, cell: int, turn: int) -> int:
        """The cell's own station on every even turn, and each of the others on the odd ones."""
        alive = [station for station, name in enumerate(self._stations) if name not in self._suspects]
        others = [station for station in alive if station != cell]
        if not others or (cell in alive and turn % 2 == 0):
            return cell
        rows = slice(*np.searchsorted(self._stays.device, np.array([device, device + 1], np.int32)))
        nearest = choose_station(device, self._stays.station[rows].tolist(), others)
        return others[(others.index(nearest) + (turn // 2 if cell in alive else turn)) % len(others)]

    def _from_peer(self, trip: PendingRequest, reply: Message | None) -> None:
        if not (isinstance(reply, Delivery) and self._accept(trip, reply)):
            self._again(trip, now=True)

    def _from_station(self, trip: PendingRequest, reply: Message | None) -> None:
        if isinstance(reply, Delivery):
            if not self._accept(trip, reply):
                trip.setbacks += 1
                self._again(trip, now=trip.setbacks <= 4 * _TRIES_AT_A_STATION)
        elif not isinstance(reply, Refusal):
            self._again(trip, now=any(name not in self._suspects for name in self._stations))
        elif reply.reason == "unavailable":
            trip.finish(trip, Outcome.UNAVAILABLE, None)
        else:
            # A busy station is worth waiting for. One cut off from the origin may be the only one that is.
            busy = reply.reason == "busy"
            trip.excuse = Outcome.OVERLOAD if busy else Outcome.DEADLINE
            trip.setbacks += 0 if busy else _TRIES_AT_A_STATION
            self._again(trip, now=False)

    def _accept(self, trip: PendingRequest, delivery: Delivery) -> bool:
        """End the trip, unless the content was damaged on the way."""
        if content_digest(trip.content, delivery.data) != delivery.digest:
            self._node.counters["damaged"] += 1
            return False
        if monotonic() <= trip.until:
            trip.finish(trip, _DELIVERED, delivery)
        else:
            trip.finish(trip, trip.excuse, None)
        return True

    def _again(self, trip: PendingRequest, now: bool) -> None:
        if monotonic() >= trip.until:
            trip.finish(trip, trip.excuse, None)
        elif now:
            self.start(trip)
        else:
            self._postpone(trip)
