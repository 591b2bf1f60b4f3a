"""The pool: one process that hosts many device agents."""

import asyncio
import math
from functools import partial
from itertools import accumulate, pairwise, repeat
from time import monotonic
from typing import Any

from device_agent.cache import Copy, DeviceCaches
from device_agent.courier import PendingRequest
from device_agent.dispatch import MAX_BYTES_IN_FLIGHT, Dispatcher
from device_agent.reporting import Reporter
from device_agent.results import ResultSheet
from protocol.agent import Agent
from protocol.errors import MalformedError
from protocol.messages.agents import (
    AskDevice,
    Delivery,
    Done,
    Message,
    PollPool,
    PoolPlan,
    PoolState,
    Refusal,
)
from protocol.messages.control import Fetch, Fetched, Issue, Lists, PoolSetup, Stocks, World
from protocol.names import agent_names
from protocol.network.node import Node
from protocol.outcome import Outcome

_FILLS_AT_ONCE = 256
_FILL_BYTES = 16 << 20


class PoolAgent(Agent):
    def __init__(self, node: Node, world: World, setup: PoolSetup) -> None:
        super().__init__(node, world, agent_names(world.stations, world.pools)[1:])
        self._devices = setup.profiles.capacities.device.tolist()
        self._caches = DeviceCaches(setup.profiles.capacities, self.catalog, self.paced)
        # Three queues, so that neither a refill nor a request by hand waits behind the workload.
        self._workload = Dispatcher(self, self._caches, setup.profiles.stays, MAX_BYTES_IN_FLIGHT)
        self._by_hand = Dispatcher(self, self._caches, setup.profiles.stays, MAX_BYTES_IN_FLIGHT)
        self._fills = Dispatcher(self, self._caches, setup.profiles.stays, _FILL_BYTES)
        self._fills.window, self._fills.patience = _FILLS_AT_ONCE, math.inf
        self._reporter = Reporter(self, setup.profiles, self._caches)
        self._sheets = {warmup: ResultSheet(node, warmup, self._reporter.record) for warmup in (False, True)}
        self._plan = self._fills_total = self._fills_left = 0
        node.on(Issue, self._issue)
        node.on(Fetch, self._fetch)
        node.on(AskDevice, self._share)
        node.on(PoolPlan, self._adopt)
        node.on(PollPool, self._poll)

    def _issue(self, sender: str, issue: Issue) -> None:
        sheet, queue, wishes = self._sheets[issue.warmup], self._workload, issue.wishes
        # The batch that came fastest tells the offset best, and no two clocks need agree.
        sheet.clock_offset = min(sheet.clock_offset, monotonic() - issue.now)

        def finish(trip: PendingRequest, outcome: Outcome, delivery: Delivery | None) -> None:
            queue.ended(trip, delivery)
            sheet.add(trip, outcome, delivery, urgent=queue.window > 0 and not queue.waiting)

        peers, edges = issue.peers.tolist(), accumulate(wishes.peer_count.tolist(), initial=0)
        near = [peers[start:end] for start, end in pairwise(edges)]
        where = (column.tolist() for column in (wishes.device, wishes.content, wishes.station))
        when = (column.tolist() for column in (wishes.due + sheet.clock_offset, wishes.request, wishes.time))
        queue.waiting.extend(map(PendingRequest, repeat(finish), *where, near, *when))
        queue.window = issue.window
        queue.wake()
        self.node.counters["requests"] += len(wishes)

    async def _fetch(self, sender: str, fetch: Fetch) -> Fetched:
        if fetch.device not in self._devices or fetch.station >= self.world.stations:
            raise MalformedError("no such device or station")
        result: asyncio.Future[Fetched] = asyncio.get_running_loop().create_future()

        def finish(trip: PendingRequest, outcome: Outcome, delivery: Delivery | None) -> None:
            self._by_hand.ended(trip, delivery)
            if delivery is None:
                result.set_result(Fetched(memoryview(b""), outcome))
            else:
                packets = (delivery.own, sum(count for _, count in delivery.sources))
                latency = monotonic() - trip.due
                result.set_result(
                    Fetched(delivery.data, outcome, trip.provider, trip.station, *packets, latency)
                )

        content = self.check_content(fetch.content)
        self._by_hand.waiting.append(
            PendingRequest(finish, fetch.device, content, fetch.station, fetch.peers, monotonic())
        )
        self._by_hand.wake()
        return await result

    def _share(self, sender: str, ask: AskDevice) -> Message:
        copy = self._caches.find(ask.provider, ask.content, touch=False)
        return Refusal("missing") if copy is None else Delivery(memoryview(copy.data), copy.digest)

    def _adopt(self, sender: str, plan: PoolPlan) -> Done:
        if plan.plan > self._plan:
            absent = self._caches.adopt(plan.holdings, plan.online)
            finish = partial(self._filled, plan.plan)
            homes = self._reporter.home[absent.holder].tolist()
            self._fills.waiting.clear()
            self._fills.waiting.extend(
                PendingRequest(finish, device, content, home, fill=True)
                for device, content, home in self.paced(
                    zip(absent.holder.tolist(), absent.content.tolist(), homes, strict=True)
                )
            )
            self._plan, self._fills_total, self._fills_left = plan.plan, len(absent), len(absent)
            self._fills.wake()
        return Done()

    def _filled(self, plan: int, trip: PendingRequest, outcome: Outcome, delivery: Delivery | None) -> None:
        self._fills.ended(trip, delivery)
        if delivery is not None:
            size, own = self.catalog.size[trip.content], self.catalog.nominal(trip.content, delivery.own)
            at_edge = self.catalog.nominal(
                trip.content, delivery.own + sum(count for _, count in delivery.sources)
            )
            counters = self.node.counters
            counters["placed_cellular"] += size * self._caches.put(
                trip.content, Copy(delivery.data, delivery.digest)
            )
            counters["placed_bs"] += at_edge - own
            counters["placed_backhaul"] += size - at_edge
        if plan == self._plan:
            self._fills_left -= 1
            if not self._fills_left:
                self._caches.changed.update(self._devices)
                self.tell_status()

    async def _poll(self, sender: str, poll: PollPool) -> PoolState:
        plan, filled = self._plan, not self._fills_left
        return PoolState(plan, filled, await self._reporter.report(poll))

    def state(self) -> dict[str, Any]:
        return {
            "plan": self._plan,
            "filled": not self._fills_left,
            "fill": self._caches.fill,
            "fullest": self._caches.fullest,
            "progress": 1 - self._fills_left / max(self._fills_total, 1),
        }

    def lists(self) -> Lists:
        reporter = self._reporter
        return Lists(
            reporter.profiles, reporter.activity(), self._caches.holdings(self._devices), Stocks.of()
        )
