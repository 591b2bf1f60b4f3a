"""Replaying the workload: the unmeasured warm-up, the measured requests, and the epochs among them."""

import asyncio
from collections.abc import Callable

import numpy as np

from launch.scenario.testbed import TestbedSettings
from launch.testbed.accounting.ledger import Ledger
from launch.testbed.driver import Driver
from launch.testbed.faults.injector import FaultInjector
from launch.testbed.fleet import Fleet, FleetObserver
from launch.workloads.workload import Workload
from protocol.coding.catalog import fingerprints
from protocol.errors import MalformedError
from protocol.messages.control import Epoch, Hashed, Results, Status, World
from protocol.names import CORE, number, pool_name, role
from protocol.network.node import Node
from protocol.outcome import Outcome
from protocol.tables import FloatArray
from protocol.waiting import wait_until

_GRACE_SECONDS = 2.0  # past the deadline, before a silent pool's requests are given up


class Replay(FleetObserver):
    """Has the pools make the requests, and books the results, also for a pool that dies."""

    def __init__(
        self,
        node: Node,
        world: World,
        workload: Workload,
        settings: TestbedSettings,
        fleet: Fleet,
        injector: FaultInjector,
    ) -> None:
        self._origin_prints = np.zeros(len(world.size), np.int64)
        self.ledger = Ledger(workload.requests, world, self._origin_prints)
        self._warmup: Ledger | None = None
        self._node, self._world, self._workload, self._window = node, world, workload, settings.window
        self._fleet, self._injector = fleet, injector
        self._driver: Driver | None = None
        self._epoch = Epoch(0, 0.0)
        self._changed = asyncio.Event()
        fleet.subscribe(self)
        node.on(Results, self._take_results)
        node.on(Hashed, self._take_hash)

    @property
    def behind(self) -> bool:
        return self._driver is not None and self._driver.behind

    def begin_warmup(self) -> Ledger:
        self._warmup = Ledger(self._workload.warmup, self._world, self._origin_prints)
        return self._warmup

    async def warm_up(self, ledger: Ledger) -> None:
        driver = Driver(self._node, ledger, self._world.pools, self._usable, self._node.now, warmup=True)
        await driver.closed_loop(self._window, True, (), self._await_epoch, self._await_a_pool)

    async def serve(
        self, due: FloatArray | None, epochs: list[int], in_order: bool, clock: Callable[[], float]
    ) -> None:
        """The arguments are those of `Driver`. Without `due` times the loop is closed."""
        self._driver = Driver(self._node, self.ledger, self._world.pools, self._usable, clock, warmup=False)
        if due is None:
            await self._driver.closed_loop(
                self._window, in_order, epochs, self._await_epoch, self._await_a_pool
            )
        else:
            await self._driver.open_loop(due, epochs, self._begin_epoch)

    def tick(self, seconds: float) -> None:
        """Give up the requests that no pool will report any more."""
        for pool in range(self._world.pools):
            if not self._usable(pool):
                self._fail_pool_requests(pool)
        for ledger in self._ledgers():
            ledger.age(seconds)
        self._changed.set()

    def status_changed(self, name: str, old: Status | None, new: Status) -> None:
        if old is None and name == CORE:
            self._node.send(CORE, self._epoch)
        self._changed.set()

    def process_ended(self, name: str) -> None:
        if role(name) == "pool":
            self._fail_pool_requests(number(name))

    def _ledgers(self) -> list[Ledger]:
        return [self.ledger, self._warmup] if self._warmup else [self.ledger]

    def _fail_pool_requests(self, pool: int) -> None:
        for ledger in self._ledgers():
            ledger.give_up(Outcome.DEVICE_DOWN, pool)

    def _usable(self, pool: int) -> bool:
        member = self._fleet.members[pool_name(pool)]
        return member.status is not None and member.silence < self._world.deadline + _GRACE_SECONDS

    def _begin_epoch(self, request: int) -> None:
        self._epoch = Epoch(request, float(self._workload.requests.time[request]))
        self._node.send(CORE, self._epoch)

    async def _await_epoch(self, request: int) -> None:
        """A closed loop waits for the new plan, but not through a fault, which may never end."""
        self._begin_epoch(request)
        core = self._fleet.members[CORE]

        def may_go_on() -> bool:
            planned = core.status is not None and core.status.epoch >= request
            return planned or bool(self._injector.active or self._fleet.suspicions())

        await wait_until(self._changed, may_go_on)

    async def _await_a_pool(self) -> None:
        """With every pool down, a closed loop would throw its workload away in an instant."""
        pools = range(self._world.pools)

        def may_go_on() -> bool:
            return any(map(self._usable, pools)) or all(
                map(self._injector.gone_for_good, map(pool_name, pools))
            )

        await wait_until(self._changed, may_go_on)

    def _take_results(self, sender: str, results: Results) -> None:
        (self._warmup if results.warmup and self._warmup else self.ledger).take(results)

    def _take_hash(self, sender: str, hashed: Hashed) -> None:
        if hashed.content >= len(self._origin_prints):
            raise MalformedError(f"there is no content {hashed.content}")
        self._origin_prints.put(hashed.content, fingerprints(hashed.digest))
