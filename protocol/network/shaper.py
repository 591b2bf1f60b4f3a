"""An agent's network interface: it delays, queues, loses and damages the messages that the agent sends."""

import asyncio
import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from random import Random

import msgspec

from protocol.links import CLEAR, Limit, LinkRule, Shape, normal_shape, shape_of, throttle, usual_limit
from protocol.messages.agents import Payload, Ping, Pong
from protocol.messages.framing import INLINE_BYTES, Envelope, encode
from protocol.network.link_queue import LinkQueue, Transmission
from protocol.network.transport import Transport

_QUEUE_BYTES = 512 << 20
_QUEUE_MESSAGES = 65536
_STAGES = 2  # a message passes the link's throttle, and then its usual bandwidth


class Shaper:
    """Applies the scenario's links and faults to each message, and then hands it to the transport."""

    def __init__(self, transport: Transport) -> None:
        self.active = False  # whether any link has an impairment
        self.links: Sequence[LinkRule] = ()
        self._transport, self._name = transport, transport.name
        self._loop = asyncio.get_running_loop()
        self._faults: Sequence[LinkRule] = ()
        self._shapes: dict[str, Shape] = {}
        self._limits: dict[tuple[str, int], Limit] = {}
        self._generators: dict[str, Random] = {}
        self._queues: list[dict[Hashable, LinkQueue]] = [{} for _ in range(_STAGES)]
        self._queued_bytes = 0
        self._seed, self._payload_scale, self._longest_wait = 0, 1.0, math.inf

    def configure(self, seed: int, payload_scale: float, longest_wait: float) -> None:
        self._seed, self._payload_scale, self._longest_wait = seed, payload_scale, longest_wait

    def reshape(self, links: Sequence[LinkRule], faults: Sequence[LinkRule]) -> None:
        """Apply new rules. What is queued goes on at the new bandwidth."""
        self.links, self._faults, self._shapes, self._limits = links, faults, {}, {}
        self.active = bool(links or faults)
        # The later stage goes first, since serving a queue can add to the next.
        for queues in reversed(self._queues):
            for queue in list(queues.values()):
                queue.reschedule()

    def impairs(self, peer: str) -> bool:
        return self.active and self._shape(peer) is not CLEAR

    def normal_round_trip(self, peer: str) -> float:
        """The longest round trip without faults, which an operator would know."""
        shape = normal_shape(self.links, self._name, peer)
        return 2 * (shape.delay + shape.jitter)

    def send(
        self,
        peer: str,
        envelope: Envelope,
        size: int = 0,
        devices: Hashable = None,
        done: Callable[[bool], object] | None = None,
    ) -> Transmission:
        """Carry a message over its link. The arguments are fields of `Transmission`."""
        shape, (call, message) = self._shape(peer), envelope
        payload = len(message.data) if isinstance(message, Payload) else 0
        if payload and isinstance(message, Payload) and self._happens(peer, shape.corrupt):
            damaged = bytearray(message.data)
            damaged[self._random(peer).randrange(payload)] ^= 0xFF
            envelope = call, msgspec.structs.replace(message, data=memoryview(damaged))
        sending = Transmission(peer, envelope, size, devices, self._loop.time(), done)
        # Heartbeats have priority, as signalling does in a real network.
        if shape.bandwidth == math.inf or isinstance(message, Ping | Pong):
            self._propagate(sending, sending.sent)
        else:
            sending.real_bytes = sum(map(len, encode([envelope])))
            sending.nominal_bytes = sending.real_bytes - payload + payload / self._payload_scale
            self._advance(sending, sending.sent)
        return sending

    def _shape(self, peer: str) -> Shape:
        shape = self._shapes.get(peer)
        if shape is None:
            shape = shape_of(self.links, self._faults, self._name, peer)
            shape = self._shapes[peer] = CLEAR if shape == CLEAR else shape
        return shape

    def _limit(self, sending: Transmission) -> Limit:
        key = peer, stage = sending.peer, sending.stage
        if key not in self._limits:
            rules = (self._faults, self.links)[stage]
            self._limits[key] = (throttle, usual_limit)[stage](rules, self._name, peer)
        return self._limits[key]

    def _advance(self, sending: Transmission, now: float) -> None:
        """Put a message into the next queue of its link, or on the wire if there is none."""
        while sending.stage < _STAGES:
            limit = self._limit(sending)
            if limit.bandwidth < math.inf:
                self._enqueue(limit.queue_key(sending.peer, sending.devices), sending, now)
                return
            sending.stage += 1
        self._propagate(sending, now)

    def _enqueue(self, key: Hashable, sending: Transmission, now: float) -> None:
        queues = self._queues[sending.stage]
        queue = queues.get(key)
        full = self._queued_bytes > _QUEUE_BYTES and sending.real_bytes > INLINE_BYTES
        if queue and (full or len(queue) >= _QUEUE_MESSAGES):
            self._drop(sending, "dropped")
            return
        if queue is None:
            queue = queues[key] = LinkQueue(self._bandwidth, partial(self._leave, key), self._longest_wait)
        self._queued_bytes += sending.real_bytes
        queue.add(sending, now)

    def _bandwidth(self, sending: Transmission) -> float:
        return self._limit(sending).bandwidth

    def _leave(self, key: Hashable, sending: Transmission, finish: float | None) -> None:
        self._queued_bytes -= sending.real_bytes
        if not self._queues[sending.stage][key]:
            del self._queues[sending.stage][key]
        if finish is not None:
            sending.stage += 1
            self._advance(sending, finish)
        elif not sending.withdrawn:
            self._drop(sending, "dropped")

    def _propagate(self, sending: Transmission, left: float) -> None:
        """The delay counts from when the message `left` its queue, so that late timers do not add up."""
        shape = self._shape(sending.peer)
        if self._happens(sending.peer, shape.loss):
            self._drop(sending, "lost")
            return
        delay = shape.delay
        if shape.jitter:
            delay += self._random(sending.peer).uniform(-shape.jitter, shape.jitter)
        if delay > 0:
            self._loop.call_at(left + delay, self._arrive, sending)
        else:
            self._arrive(sending)

    def _arrive(self, sending: Transmission) -> None:
        self._transport.post(sending.peer, sending.envelope, sending.size)
        if sending.done:
            sending.done(True)

    def _drop(self, sending: Transmission, counter: str) -> None:
        self._transport.counters[counter] += 1
        if sending.done:
            sending.done(False)

    def _happens(self, peer: str, chance: float) -> bool:
        return chance > 0 and self._random(peer).random() < chance

    def _random(self, peer: str) -> Random:
        if peer not in self._generators:
            self._generators[peer] = Random(f"{self._seed} {self._name} {peer}")
        return self._generators[peer]
