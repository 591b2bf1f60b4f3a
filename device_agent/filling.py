"""Filling the devices' caches to a plan."""

import math
from collections.abc import Callable, Iterable
from functools import partial

from device_agent.cache import Copy
from device_agent.dispatch import Dispatcher
from device_agent.fetching import Sources
from device_agent.request import PendingRequest
from protocol.coding.catalog import Catalog
from protocol.messages.agents import Delivery
from protocol.outcome import Outcome

_FILLS_AT_ONCE = 256  # so that a fill of many small contents does not take a round trip for each


class DeviceFiller:
    """Fetches each planned content once for the whole pool, however long that takes."""

    def __init__(self, sources: Sources, catalog: Catalog, filled: Callable[[], None]) -> None:
        """`filled` is called when the last content of the latest plan has come."""
        self.plan = self.total = self.left = 0
        self._caches, self._counters = sources.caches, sources.node.counters
        self._catalog, self._filled = catalog, filled
        # It has a queue of its own, so that a refill does not wait behind the workload.
        self._queue = Dispatcher(sources, catalog)
        self._queue.window, self._queue.timeout = _FILLS_AT_ONCE, math.inf
        self._queue.budget.max_bytes = sources.world.fill_bytes

    def start(self, plan: int, absent: Iterable[tuple[int, int, int]]) -> None:
        """Begin a new plan. `absent` has a device, a content that it lacks and the station to ask."""
        finish, waiting = partial(self._arrived, plan), self._queue.waiting
        waiting.clear()
        waiting.extend(PendingRequest(finish, *row, fill=True) for row in absent)
        self.plan, self.total, self.left = plan, len(waiting), len(waiting)
        self._queue.wake()

    def _arrived(
        self, plan: int, request: PendingRequest, outcome: Outcome, delivery: Delivery | None
    ) -> None:
        self._queue.ended(request, delivery)
        if delivery is not None:
            catalog, content = self._catalog, request.content
            size, own = catalog.size[content], catalog.nominal(content, delivery.own)
            at_edge = catalog.nominal(content, delivery.own + delivery.from_peers)
            receivers = self._caches.put(content, Copy(delivery.data, delivery.digest))
            self._counters["placed_cellular"] += size * receivers
            self._counters["placed_bs"] += at_edge - own
            self._counters["placed_backhaul"] += size - at_edge
        if plan == self.plan:
            self.left -= 1
            if not self.left:
                self._filled()
