"""Single requests from outside the workload, for `get` and for HTTP clients."""

import asyncio
from functools import lru_cache
from random import Random

import numpy as np

from launch.testbed.fleet import Fleet
from launch.workloads.workload import Workload
from protocol.caching.handover import home_stations
from protocol.coding.catalog import real_sizes
from protocol.messages.control import Fetch, Fetched, World
from protocol.names import pool_name
from protocol.network.node import Node
from protocol.outcome import Outcome
from protocol.tables import IntArray

_GRACE_SECONDS = 5.0  # past the deadline, before the device's pool counts as down


class Fetcher:
    """Has a device request a content along its whole path, with every link and fault."""

    def __init__(
        self, node: Node, workload: Workload, world: World, fleet: Fleet, serving: asyncio.Event
    ) -> None:
        """`serving` is set once the first plan is in force."""
        self.users, self.contents = workload.users, workload.contents
        self.nominal_size, self.real_size = world.size, real_sizes(world.size, world.payload_scale)
        self.packet_size = world.network.packet_size
        self._node, self._workload, self._world = node, workload, world
        self._fleet, self._serving = fleet, serving
        self._random = Random(world.seed)
        self._requests_of = lru_cache(maxsize=1024)(self._rows_of)

    async def fetch(self, user: int, content: int) -> Fetched:
        """The whole content, verified, if the outcome is `DELIVERED`."""
        await self._serving.wait()
        pool, reply = pool_name(user % self._world.pools), None
        if self._fleet.members[pool].status:
            fetch = Fetch(user, content, *self._cell_and_peers(user))
            reply = await self._node.ask(pool, fetch, self._world.deadline + _GRACE_SECONDS)
        return reply if isinstance(reply, Fetched) else Fetched(memoryview(b""), Outcome.DEVICE_DOWN)

    def _cell_and_peers(self, user: int) -> tuple[int, tuple[int, ...]]:
        """Those that the user had at one of its requests in the workload."""
        requests, own = self._workload.requests, self._requests_of(user)
        if not len(own):
            return int(home_stations(self._workload.planner_input.stays, self._world.devices)[user]), ()
        row = own[self._random.randrange(len(own))]
        peers = requests.peers[requests.peer_start[row] : requests.peer_start[row + 1]]
        return int(requests.station[row]), tuple(peers.tolist())

    def _rows_of(self, user: int) -> IntArray:
        return np.flatnonzero(self._workload.requests.user == user)
