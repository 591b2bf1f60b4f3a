"""Letting a miss wait for a fetch of the same content that is already under way.

When a request misses, the cache remembers the fetch that follows. If a second request misses on the same
content, the content is offered to the eviction policy at once. If the policy makes room, that request waits
for the first fetch, and is then served as the hit that it would have been a moment later. If not, it fetches
for itself.

A fetch goes on for as long as any request waits for it. If it fails, one of the waiting requests
fetches in its place.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from bs_agent.collector import PacketCollector, PacketSources
from protocol.messages.agents import Done, FetchId, Merge, Message, Refusal
from protocol.messages.stripes import AwaitFetch
from protocol.waiting import resolve

# Of the deadline. If stripes take longer to reach their homes, the origin is the quicker source.
_STORE_PATIENCE = 1 / 3


@dataclass(slots=True, eq=False)
class Fetch:
    """One request's attempt to get a content that the online caches lack."""

    collector: PacketCollector
    number: int = 0  # while others can wait for it
    waiters: list[asyncio.Future[bool]] = field(default_factory=list)
    cancel: Callable[[], object] | None = None  # set once its own request has been given up


class Coalescer:
    """One base station's fetches that others may wait for, and those that its own cache waits for."""

    def __init__(self, sources: PacketSources) -> None:
        self._node, self._store_patience = sources.node, _STORE_PATIENCE * sources.deadline
        self._loop = asyncio.get_running_loop()
        self._last_number = sources.node.incarnation
        self._fetches: dict[int, Fetch] = {}
        self._expected: dict[int, FetchId] = {}  # by content

    # As a cache

    def answer_miss(self, sender: str, content: int, merge: Merge, has_room: Callable[[], bool]) -> Refusal:
        """`has_room` offers the content to the cache, and says whether that will keep it."""
        if (earlier := self.expected(content, merge)) is None:
            self.expect(content, sender, merge)
            return Refusal("missing")
        return Refusal("coming", fetch=earlier) if has_room() else Refusal("declined")

    def expected(self, content: int, merge: Merge) -> FetchId | None:
        earlier = self._expected.get(content)
        return None if earlier == merge.failed else earlier

    def expect(self, content: int, sender: str, merge: Merge) -> None:
        self._expected[content] = sender, merge.fetch

    def expect_nothing(self, content: int) -> None:
        self._expected.pop(content, None)

    # As a station that fetches

    def begin(self, fetch: Fetch) -> None:
        fetch.number = self._last_number = self._last_number + 1
        self._fetches[fetch.number] = fetch

    def end(self, fetch: Fetch, succeeded: bool) -> None:
        """The latest waiter is woken first. It has most time left, so it is the best to fetch next."""
        if self._fetches.pop(fetch.number, None):
            if self._expected.get(fetch.collector.content) == (self._node.name, fetch.number):
                self.expect_nothing(fetch.collector.content)
            for waiter in reversed(fetch.waiters):
                resolve(waiter, succeeded)

    def end_after(self, fetch: Fetch, stores: list[asyncio.Task[None]]) -> None:
        """End a fetch that has succeeded, once the `stores` have taken its stripes to their homes."""
        if not (stores and fetch.number):
            self.end(fetch, True)
            return
        timer = self._loop.call_later(self._store_patience, self.end, fetch, True)

        def stored(_: object) -> None:
            if all(store.done() for store in stores):
                timer.cancel()
                self.end(fetch, True)

        for store in stores:
            store.add_done_callback(stored)

    def give_up(self, fetch: Fetch, cancel: Callable[[], object]) -> None:
        """The fetch's own request needs it no more. `cancel` is called once no other request waits for it."""
        fetch.cancel = cancel
        if not fetch.waiters:
            cancel()

    async def on_await(self, sender: str, wait: AwaitFetch) -> Message:
        if (fetch := self._fetches.get(wait.fetch)) is None:
            return Refusal("missing")
        fetch.collector.extend(self._node.now() + wait.within)
        fetch.waiters.append(waiter := self._loop.create_future())
        try:
            return Done() if await waiter else Refusal("missing")
        finally:
            fetch.waiters.remove(waiter)
            if fetch.cancel and not fetch.waiters:
                fetch.cancel()

    # As a station that waits

    async def wait(self, own: Fetch, other: FetchId) -> bool:
        """Say whether the other fetch has succeeded. No fetch waits for one that itself waits."""
        self.end(own, False)
        collector, (station, number) = own.collector, other
        wait = AwaitFetch(number, max(0.0, collector.until - self._node.now()))
        reply: Message | None
        if station == self._node.name:
            reply = await self.on_await(station, wait)
        else:
            answer: asyncio.Future[Message | None] = self._loop.create_future()
            call = self._node.call(station, wait, partial(resolve, answer), collector.until)
            try:
                reply = await answer
            finally:
                self._node.caller.cancel(call)
        if collector.trace:
            collector.trace.waited("queue", station, "merged")
        return isinstance(reply, Done)
