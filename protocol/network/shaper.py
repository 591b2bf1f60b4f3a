"""An agent's network interface: it delays, queues, loses and damages the messages that the agent sends."""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from random import Random

import msgspec

from protocol.coding.packets import Bytes
from protocol.links import CLEAR, Limit, LinkRule, Shape, normal_shape, shape_of, throttle, usual_limit
from protocol.messages.agents import Payload, Ping, Pong
from protocol.messages.framing import INLINE_BYTES, Envelope, encode
from protocol.network.zeromq import Endpoint

_QUEUE_BYTES = 512 << 20
_QUEUE_MESSAGES = 65536
_STAGES = 2


@dataclass(slots=True)
class _Parcel:
    peer: str
    lane: Hashable
    frames: list[Bytes]
    real_bytes: int
    nominal_bytes: float
    sent: float
    gone: Callable[[], object] | None  # called once it has arrived or is lost
    stage: int = 0
    queued: float = 0.0  # when it joined its present queue
    unsent: float = 0.0


@dataclass(slots=True)
class _Queue:
    """The messages that share one link's bandwidth. The first has been sending since `since`."""

    since: float
    parcels: deque[_Parcel] = field(default_factory=deque)
    timer: asyncio.TimerHandle | None = None
    bandwidth: float = math.inf


class Shaper:
    def __init__(self, endpoint: Endpoint) -> None:
        self.active = False
        self._endpoint = endpoint
        self._loop = asyncio.get_running_loop()
        self._links: Sequence[LinkRule] = ()
        self._faults: Sequence[LinkRule] = ()
        self._shapes: dict[str, Shape] = {}
        self._limits: dict[tuple[str, int], Limit] = {}
        self._dice: dict[str, Random] = {}
        self._queues: dict[Hashable, _Queue] = {}
        self._queued_bytes = 0
        self._seed, self._payload_scale, self._longest_wait = 0, 1.0, math.inf

    def configure(self, seed: int, payload_scale: float, longest_wait: float) -> None:
        self._seed, self._payload_scale, self._longest_wait = seed, payload_scale, longest_wait

    def reshape(self, links: Sequence[LinkRule], faults: Sequence[LinkRule]) -> None:
        """Apply new rules. What is queued goes on at the new bandwidth."""
        self._links, self._faults, self._shapes, self._limits = links, faults, {}, {}
        self.active = bool(links or faults)
        now = self._loop.time()
        # Later stages first, since serving a queue can add to the next.
        for key, queue in sorted(self._queues.items(), key=lambda item: -item[1].parcels[0].stage):
            if queue.timer:
                queue.timer.cancel()
            head = queue.parcels[0]
            head.unsent, queue.since = max(0.0, head.unsent - (now - queue.since) * queue.bandwidth), now
            self._serve(key, queue)

    def shape(self, peer: str) -> Shape:
        shape = self._shapes.get(peer)
        if shape is None:
            shape = shape_of(self._links, self._faults, self._endpoint.name, peer)
            shape = self._shapes[peer] = CLEAR if shape == CLEAR else shape
        return shape

    def normal_round_trip(self, peer: str) -> float:
        """The longest round trip without faults, which an operator would know."""
        shape = normal_shape(self._links, self._endpoint.name, peer)
        return 2 * (shape.delay + shape.jitter)

    def send(self, peer: str, envelope: Envelope, lane: Hashable, gone: Callable[[], object] | None) -> None:
        """Carry a message over its link. `lane` tells apart the D2D links between two pools."""
        shape, (call, message) = self.shape(peer), envelope
        payload = 0
        if (
            isinstance(message, Payload)
            and (payload := len(message.data))
            and self._chance(peer, shape.corrupt)
        ):
            damaged = bytearray(message.data)
            damaged[self._die(peer).randrange(payload)] ^= 0xFF
            message = msgspec.structs.replace(message, data=memoryview(damaged))
        frames = encode([(call, message)])
        real = sum(map(len, frames))
        nominal = real - payload + payload / self._payload_scale
        parcel = _Parcel(peer, lane, frames, real, nominal, self._loop.time(), gone)
        # Heartbeats have priority, as signalling does in a real network.
        if shape.bandwidth == math.inf or isinstance(message, Ping | Pong):
            parcel.stage = _STAGES
        self._advance(parcel, parcel.sent)

    def _limit(self, peer: str, stage: int) -> Limit:
        """A message passes the link's throttle, and then its usual bandwidth."""
        if (peer, stage) not in self._limits:
            rules = (self._faults, self._links)[stage]
            self._limits[peer, stage] = (throttle, usual_limit)[stage](rules, self._endpoint.name, peer)
        return self._limits[peer, stage]

    def _advance(self, parcel: _Parcel, now: float) -> None:
        while parcel.stage < _STAGES:
            limit = self._limit(parcel.peer, parcel.stage)
            if limit.bandwidth < math.inf:
                parcel.queued, parcel.unsent = now, parcel.nominal_bytes
                shared = {"cell": (), "pair": (parcel.peer,), "lane": (parcel.peer, parcel.lane)}[
                    limit.shared_by
                ]
                self._enqueue((parcel.stage, *shared), parcel)
                return
            parcel.stage += 1
        self._propagate(parcel)

    def _enqueue(self, key: Hashable, parcel: _Parcel) -> None:
        queue = self._queues.get(key)
        full = self._queued_bytes > _QUEUE_BYTES and parcel.real_bytes > INLINE_BYTES
        if queue and (full or len(queue.parcels) >= _QUEUE_MESSAGES):
            self._drop(parcel, "dropped")
            return
        self._queued_bytes += parcel.real_bytes
        if queue:
            queue.parcels.append(parcel)
        else:
            queue = self._queues[key] = _Queue(parcel.queued, deque([parcel]))
            self._serve(key, queue)

    def _serve(self, key: Hashable, queue: _Queue) -> None:
        now = self._loop.time()
        while queue.parcels:
            head = queue.parcels[0]
            queue.bandwidth = self._limit(head.peer, head.stage).bandwidth
            queue.since = max(queue.since, head.queued)
            stale = queue.since - head.sent > self._longest_wait
            finish = queue.since + (0 if stale else head.unsent / queue.bandwidth)
            if finish > now:
                queue.timer = self._loop.call_at(finish, self._serve, key, queue)
                return
            queue.since = finish
            self._queued_bytes -= queue.parcels.popleft().real_bytes
            if stale:
                self._drop(head, "dropped")
            else:
                head.stage += 1
                self._advance(head, finish)
        del self._queues[key]

    def _propagate(self, parcel: _Parcel) -> None:
        shape = self.shape(parcel.peer)
        if self._chance(parcel.peer, shape.loss):
            self._drop(parcel, "lost")
            return
        delay = shape.delay + self._die(parcel.peer).uniform(-shape.jitter, shape.jitter)
        if delay > 0:
            self._loop.call_later(delay, self._arrive, parcel, delay)
        else:
            self._arrive(parcel, 0)

    def _arrive(self, parcel: _Parcel, delay: float) -> None:
        self._endpoint.transmit(parcel.peer, parcel.frames)
        if parcel.gone:
            self._loop.call_later(delay, parcel.gone)  # a repeated call may still be on its way here

    def _drop(self, parcel: _Parcel, counter: str) -> None:
        self._endpoint.counters[counter] += 1
        if parcel.gone:
            parcel.gone()

    def _chance(self, peer: str, chance: float) -> bool:
        return chance > 0 and self._die(peer).random() < chance

    def _die(self, peer: str) -> Random:
        if peer not in self._dice:
            self._dice[peer] = Random(f"{self._seed} {self._endpoint.name} {peer}")
        return self._dice[peer]
