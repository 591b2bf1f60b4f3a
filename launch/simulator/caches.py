"""All the caches of a simulation, and the count of the bytes that fill them."""

from collections.abc import Iterator

import numpy as np

from launch.results.report import PlacementBytes
from launch.results.served import BS, ORIGIN, PEER
from launch.simulator.contacts import ContactLimit
from launch.simulator.fast_path import FastPath, has_fast_path
from launch.simulator.hierarchy import Hierarchy
from launch.simulator.hindsight import Hindsight
from launch.simulator.inputs import HoldingIndex, RequestRows, pair_keys
from launch.workloads.workload import Requests
from protocol.caching.handover import home_stations
from protocol.coding.catalog import packet_counts
from protocol.messages.lists import Holdings, PlannerInput
from protocol.messages.plan import Network, Placement, Routes
from protocol.names import pool_of
from protocol.tables import FloatArray, IntArray


class Caches:
    """Installs plans and serves requests, by the fast path if it can and else by `Hierarchy`."""

    def __init__(
        self,
        planner_input: PlannerInput,
        network: Network,
        pools: int,
        fast: bool = True,
        hindsight: Hindsight | None = None,
        limit: ContactLimit | None = None,
    ) -> None:
        """`fast` promises that no online cache must outlast a plan, which the fast path needs."""
        self._planner_input, self._network, self._pools = planner_input, network, pools
        self._fast, self._hindsight, self.limit = fast, hindsight, limit
        self._size, self._packets = planner_input.size, packet_counts(planner_input.size, network.packet_size)
        self._home = home_stations(planner_input.stays, len(planner_input.device_capacity))
        nothing = np.zeros((len(planner_input.station_slots), len(self._size)), np.int32)
        self.placement = Placement(Holdings.of(), nothing, Routes.of())
        self.placed = PlacementBytes()
        self._engine: FastPath | Hierarchy | None = None

    def install(self, placement: Placement, refill: bool) -> None:
        """Follow a new plan, and count the bytes that this takes."""
        old, before = self.placement, self.placed.backhaul
        on_devices, on_stations = self.holdings()
        self.placement = placement
        if self.limit:
            self.limit.follow_plan(placement)
        if self._fast and has_fast_path(placement.online):
            self._engine = FastPath(self._planner_input, self._network, placement)
        else:
            if not isinstance(self._engine, Hierarchy):
                self._engine = Hierarchy(self._planner_input, self._network, self._hindsight)
            self._engine.install(placement)

        added = np.maximum(placement.stored - old.stored, 0)
        added[on_stations.holder, on_stations.content] = 0
        station, content = np.nonzero(added)
        fetched = self._size[content] * added[station, content] // self._packets[content]
        self.placed.backhaul += int(fetched.sum())
        self._fill_devices(
            placement.devices.take(~HoldingIndex(on_devices).has(*placement.devices.columns()))
        )
        if refill:
            self.placed.backhaul_refill += self.placed.backhaul - before

    def batches(self, start: int, stop: int) -> Iterator[slice]:
        """These rows, in parts that take a fraction of a second under the plan in force."""
        assert self._engine is not None, "no plan is installed"
        for first in range(start, stop, self._engine.REQUESTS_AT_ONCE):
            yield slice(first, min(stop, first + self._engine.REQUESTS_AT_ONCE))

    def warm_up(self, requests: Requests, rows: slice) -> IntArray:
        """Serve these rows, count all their bytes as placement, and return those bytes by tier."""
        tier_bytes = self._place(RequestRows.of(requests, rows, self.limit), filling=False)
        self.placed.cellular += int(tier_bytes[:, BS:].sum())
        return tier_bytes

    def serve(self, requests: Requests, rows: slice, tier_bytes: IntArray, link_bytes: FloatArray) -> None:
        """Serve these rows into `tier_bytes`, which starts as zeros, and add to `link_bytes`."""
        self._deliver(RequestRows.of(requests, rows, self.limit), False, tier_bytes, link_bytes)

    def holdings(self) -> tuple[Holdings, Holdings]:
        """What devices, and base stations, hold whole, for the next plan."""
        on_devices = on_stations = Holdings.of()
        if isinstance(self._engine, Hierarchy):
            on_devices, on_stations = self._engine.online_holdings()
        whole = Holdings.of(*np.nonzero(self.placement.stored == self._packets))
        return Holdings.join([self.placement.devices, on_devices]), Holdings.join([whole, on_stations])

    def _fill_devices(self, wanted: Holdings) -> None:
        """Send contents to devices. Each crosses the wired links once for a pool."""
        self.placed.cellular += int(self._size[wanted.content].sum())
        wanted = wanted.take(np.argsort(wanted.holder, kind="stable"))
        _, first = np.unique(
            pair_keys(pool_of(wanted.holder, self._pools), wanted.content), return_index=True
        )
        device, content = wanted.take(first).columns()
        no_peers = np.zeros(0, np.int64), np.zeros(0, np.int32)
        batch = RequestRows(np.zeros(len(device)), device, content, self._home[device], *no_peers)
        self._place(batch, filling=True)

    def _place(self, batch: RequestRows, filling: bool) -> IntArray:
        """Deliver a batch whose wired bytes count as placement."""
        tier_bytes = np.zeros((len(batch.user), 5), np.int64)
        self._deliver(batch, filling, tier_bytes, np.zeros_like(self._network.link_cost, float))
        self.placed.bs += int(tier_bytes[:, PEER].sum())
        self.placed.backhaul += int(tier_bytes[:, ORIGIN].sum())
        return tier_bytes

    def _deliver(
        self, batch: RequestRows, filling: bool, tier_bytes: IntArray, link_bytes: FloatArray
    ) -> None:
        assert self._engine is not None, "no plan is installed"
        self.placed.bs += self._engine.deliver(batch, filling, tier_bytes, link_bytes)
