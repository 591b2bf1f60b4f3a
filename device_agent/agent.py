"""The pool: one process that hosts many device agents."""

import asyncio
from collections.abc import Sequence
from itertools import accumulate, pairwise, repeat
from typing import Any

from device_agent.cache import DeviceCaches
from device_agent.dispatch import Dispatcher
from device_agent.fetching import Sources
from device_agent.filling import DeviceFiller
from device_agent.reporting import ListReporter
from device_agent.request import PendingRequest
from device_agent.results import ResultSender
from device_agent.stations import StationChooser
from protocol.agent import Agent, check_content
from protocol.caching.sharers import Sharers
from protocol.errors import MalformedError
from protocol.messages.agents import (
    AskDevice,
    Delivery,
    Done,
    Message,
    PlanForPool,
    PollPool,
    PoolState,
    Refusal,
)
from protocol.messages.control import AllIssued, Fetch, Fetched, Issue, Lists, PoolSetup, Stocks, World
from protocol.messages.online import Request
from protocol.network.node import Node
from protocol.outcome import Outcome


class PoolAgent(Agent):
    """Makes its devices' requests, shares what they hold, and reports their lists."""

    def __init__(self, node: Node, world: World, setup: PoolSetup) -> None:
        super().__init__(node, world)
        profiles, heartbeat = setup.profiles, self.heartbeat
        self._devices = dict.fromkeys(profiles.capacities.device.tolist())
        self._caches = DeviceCaches(profiles.capacities, self.catalog, heartbeat.paced)
        stations = StationChooser(profiles.stays, world.devices)
        self._sharers = Sharers(world.devices, world.without_cache)
        sources = Sources(node, world, self._caches, self._sharers, stations, heartbeat.suspects, self.hedger)
        self._workload = Dispatcher(sources, self.catalog)
        # Requests from outside have a queue of their own, so that they do not wait behind the workload.
        self._from_outside = Dispatcher(sources, self.catalog)
        self._filler = DeviceFiller(sources, self.catalog, self._filled)
        self._reporter = ListReporter(node, heartbeat.suspects, world.devices, profiles, self._caches)
        self._results = {
            warmup: ResultSender(node, warmup, self._reporter.record, world) for warmup in (False, True)
        }
        node.on(AskDevice, self._share)
        self.on(Issue, self._issue)
        node.on(AllIssued, lambda sender, message: self._results[False].hurry())
        self.on(Fetch, self._fetch)
        self.on(PlanForPool, self._adopt)
        self.on(PollPool, self._poll)

    def _issue(self, sender: str, issue: Issue) -> None:
        results, queue, batch = self._results[issue.warmup], self._workload, issue.requests
        devices = batch.device.tolist()
        if not self._devices.keys() >= set(devices):
            raise MalformedError("a request is for a device of another pool")
        # The batch that came fastest tells the offset best, and no two clocks need agree.
        results.clock_offset = min(results.clock_offset, self.node.now() - issue.now)

        def finish(request: PendingRequest, outcome: Outcome, delivery: Delivery | None) -> None:
            queue.ended(request, delivery)
            results.add(request, outcome, delivery, urgent=queue.window > 0 and not queue.waiting)

        peers, edges = issue.peers.tolist(), list(accumulate(batch.peer_count.tolist(), initial=0))
        in_range = [peers[start:end] for start, end in pairwise(edges)]
        where = (devices, batch.content.tolist(), batch.station.tolist())
        when = (column.tolist() for column in (batch.due + results.clock_offset, batch.request, batch.time))
        requests = list(map(PendingRequest, repeat(finish), *where, in_range, *when))
        if issue.places is not None:
            for request, place in zip(requests, issue.places.tolist(), strict=True):
                request.place = tuple(place)
        if issue.contact_left is not None:
            left = _one_for_each_peer(issue.contact_left.tolist(), peers)
            for request, (start, end) in zip(requests, pairwise(edges), strict=True):
                request.contact_left = left[start:end]
        self._prepare_to_show(requests)
        queue.waiting.extend(requests)
        queue.window, queue.tracing = issue.window, self.world.trace and not issue.warmup
        if self.world.sample_traces and requests and not issue.warmup:
            queue.sampler.start(requests[0].number)
        queue.wake()
        self.node.counters["requests"] += len(batch)

    async def _fetch(self, sender: str, fetch: Fetch) -> Fetched:
        self._check_device(fetch.device)
        result: asyncio.Future[Fetched] = asyncio.get_running_loop().create_future()

        def finish(request: PendingRequest, outcome: Outcome, delivery: Delivery | None) -> None:
            self._from_outside.ended(request, delivery)
            if delivery is None:
                result.set_result(Fetched(memoryview(b""), outcome))
            else:
                origin = (request.provider, request.station, delivery.own, delivery.from_peers)
                result.set_result(Fetched(delivery.data, outcome, *origin, self.node.now() - request.due))

        where = fetch.device, fetch.content, fetch.station, fetch.peers
        request = PendingRequest(finish, *where, self.node.now(), time=fetch.time, place=fetch.place)
        if fetch.contact_left:
            request.contact_left = _one_for_each_peer(fetch.contact_left, fetch.peers)
        self._prepare_to_show([request])
        self._from_outside.waiting.append(request)
        self._from_outside.wake()
        return await result

    def _prepare_to_show(self, requests: list[PendingRequest]) -> None:
        if self.world.sees_requests:
            for request in requests:
                request.shown = Request(request.time, request.device, self.catalog.size[request.content])

    def _share(self, sender: str, ask: AskDevice) -> Message:
        """A provider's side of Algorithm 4, step 2."""
        self._check_device(ask.provider)
        copy = self._caches.find(ask.provider, check_content(self.catalog, ask.content), touch=False)
        return Refusal("missing") if copy is None else Delivery(memoryview(copy.data), copy.digest)

    def _check_device(self, device: int) -> None:
        if device not in self._devices:
            raise MalformedError(f"{self.node.name} has no device {device}")

    def _adopt(self, sender: str, plan: PlanForPool) -> Done:
        if plan.plan > self._filler.plan:
            absent = self._caches.adopt(plan.holdings, plan.online)
            self._sharers.follow_plan(plan.sharers, plan.online.devices)
            columns = (absent.holder, absent.content, self._reporter.home[absent.holder])
            rows = zip(*(column.tolist() for column in columns), strict=True)
            self._filler.start(plan.plan, self.heartbeat.paced(rows))
            if not self._filler.left:
                self.report_status()
        return Done()

    def _filled(self) -> None:
        self._caches.changed.update(self._devices)
        self.report_status()

    async def _poll(self, sender: str, poll: PollPool) -> PoolState:
        if len(poll.station_incarnations) != self.world.stations:
            raise MalformedError("the poll is for another number of base stations")
        plan, filled = self._filler.plan, not self._filler.left
        if poll.fresh:
            self.flush_results()  # which puts the latest requests into the lists
        return PoolState(plan, filled, await self._reporter.report(poll))

    def flush_results(self) -> None:
        for results in self._results.values():
            results.flush()

    def check_invariants(self) -> None:
        self._caches.check_invariants()

    def state(self) -> dict[str, Any]:
        filler = self._filler
        return {
            "plan": filler.plan,
            "filled": not filler.left,
            "fill": self._caches.fill,
            "contents": self._caches.contents,
            "fullest": self._caches.fullest,
            "progress": 1 - filler.left / max(filler.total, 1),
        }

    def lists(self) -> Lists:
        reporter = self._reporter
        return Lists(
            reporter.profiles, reporter.activity(), self._caches.holdings(self._devices), Stocks.of()
        )


def _one_for_each_peer(contact_left: Sequence[float], peers: Sequence[int]) -> Sequence[float]:
    if len(contact_left) != len(peers):
        raise MalformedError("the contacts are for another number of peers")
    return contact_left
