"""What the core, a base station and a pool have in common.

An agent reads no clock, opens no socket and draws no unseeded random number. The running event loop is its
clock and runs its heavy work, and its `Node` has the transport. So the same code runs on either clock.
"""

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

from protocol.coding.catalog import Catalog
from protocol.errors import MalformedError
from protocol.messages.agents import (
    ASKS,
    AskStation,
    Delivery,
    DeviceLists,
    Done,
    Message,
    Packets,
    Payload,
    from_bits,
)
from protocol.messages.control import AskStatus, Conditions, Inspect, Lists, Pausing, Status, World
from protocol.messages.stripes import StoreStripe
from protocol.messages.validation import Validator
from protocol.names import CORE, LAUNCHER, agent_names
from protocol.network.heartbeat import Heartbeat
from protocol.network.hedging import Hedger
from protocol.network.node import Asked, Node
from protocol.network.replies import Answer
from protocol.network.routes import RouteTable

# The counters by which the launcher tells when a fault was first felt, and how often they are looked at.
_SYMPTOMS, _SYMPTOM_SECONDS = ("repeated", "damaged", "refused"), 0.25


def check_content(catalog: Catalog, content: int) -> int:
    """The check for the calls that every request makes, for which a `Validator` would be too slow."""
    if content >= len(catalog):
        raise MalformedError(f"there is no content {content}")
    return content


def nominal_bytes(catalog: Catalog, call: Any, payload: Payload) -> int:
    """What a payload weighs on a link: as in the metrics, with no padding and whatever `payload_scale` is."""
    if isinstance(payload, Delivery):
        return int(catalog.size[call.content])
    if isinstance(payload, Packets | StoreStripe):
        return catalog.nominal(call.content, from_bits(payload.packets).bit_count())
    return 0  # it is for the launcher


class Agent(ABC):
    """Sends heartbeats, applies the link conditions, and reports its status to the launcher."""

    def __init__(self, node: Node, world: World) -> None:
        self.node = node
        self.world = world
        self.catalog = Catalog(world.size, world.network.packet_size, world.payload_scale)
        agents = agent_names(world.stations, world.pools)
        self.heartbeat = Heartbeat(node, world.heartbeat, agents, self.report_status)
        self.hedger = Hedger(node, self.catalog, world.hedge)
        self._validator = Validator(world)
        node.shaper.seed, node.shaper.scheduler.admission = world.seed, world.admission
        node.shaper.nominal_bytes = partial(nominal_bytes, self.catalog)
        node.caller.tcp_seconds = self._tcp_seconds
        node.on(Conditions, self.apply_conditions)
        node.on(Pausing, lambda sender, pausing: node.shaper.pause(pausing.paused))
        node.on(AskStatus, self._answer_status)
        node.on(Inspect, lambda sender, message: self.lists())

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """The fields of `Status` that only this kind of agent knows."""

    @abstractmethod
    def lists(self) -> Lists:
        """Every row of its Sec. II-F lists."""

    def check_invariants(self) -> None:  # noqa: B027
        """Raise if a cache's count differs from what it holds, or is over its capacity."""

    def flush_results(self) -> None:  # noqa: B027
        """Send the launcher any results that wait for their batch to fill."""

    async def run(self) -> None:
        """Begin the agent's regular work. It goes on when this returns."""
        self._keep_reporting(0.0, [])
        self.heartbeat.start()

    def on(self, kind: type[Asked], handler: Callable[[str, Asked], Answer]) -> None:
        """As `Node.on`, but a message that names something which does not exist is dropped."""

        def checked(sender: str, message: Asked) -> Answer:
            self._validator.check(message)
            return handler(sender, message)

        self.node.on(kind, checked)

    def report_status(self) -> None:
        self.node.send(LAUNCHER, self._status())

    def apply_conditions(self, sender: str, conditions: Conditions) -> Done:
        # The caches are filled and warmed over clear links, whose latencies say nothing of the usual ones.
        if conditions.links != self.node.shaper.links:
            self.hedger.forget_latencies()
        self.node.shaper.reshape(RouteTable(conditions.links, conditions.faults, conditions.avoided))
        if self.node.responder.ready:
            self.report_status()  # from which the launcher sees whether a fault that has ended left a trace
        return Done()

    def _tcp_seconds(self, peer: str, call: Message) -> float:
        """A base station may have to ask the core, which takes that long again."""
        routes = self.node.shaper.usual_routes
        if routes.links.tcp == "ideal":
            return 0.0
        size = self.catalog.size[call.content] if isinstance(call, ASKS) else 0
        steps = [(self.node.name, peer), *[(peer, CORE)] * isinstance(call, AskStation | DeviceLists)]
        return sum(
            routes.mean_handshake(caller, callee)
            + routes.route(caller, callee).shape.longest_round_trip
            + routes.mean_stall(callee, caller, size, math.inf)
            for caller, callee in steps
        )

    def _answer_status(self, sender: str, ask: AskStatus) -> Status:
        self.flush_results()
        return self._status()

    def _status(self) -> Status:
        node, state = self.node, self.state()
        node.counters["sent_bytes"] = round(node.shaper.sent_bytes)
        suspects = tuple(sorted(self.heartbeat.suspects))
        links = node.shaper.scheduler.take_use()
        return Status(node.incarnation, dict(node.counters), suspects, links=links, **state)

    def _keep_reporting(self, due: float, reported: list[int]) -> None:
        now, symptoms = self.node.now(), [self.node.counters.get(name, 0) for name in _SYMPTOMS]
        if now >= due or symptoms != reported:
            self.report_status()
            due = now + self.world.status_seconds - _SYMPTOM_SECONDS / 2
        asyncio.get_running_loop().call_later(_SYMPTOM_SECONDS, self._keep_reporting, due, symptoms)
