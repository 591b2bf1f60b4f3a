"""Asking sources for packets of one content, and checking and counting what they send."""

import asyncio
import math
from collections.abc import Mapping, Set
from dataclasses import dataclass
from functools import partial

from bs_agent.routing import ORIGIN
from protocol.coding.catalog import Catalog, checksum
from protocol.coding.mds import decode
from protocol.coding.packets import Bundle, PacketSet, lowest, merge, span
from protocol.messages.agents import AskPackets, Message, Packets, Refusal, from_bits, to_bits
from protocol.names import CORE, number, role, station_name
from protocol.network.calls import RETRY_SECONDS
from protocol.network.hedging import Hedger, WatchedCall
from protocol.network.node import Node
from protocol.sizes import HEAVY_BYTES, run_in_thread

_TRIES_AT_A_PEER = 4


class GatherError(Exception):
    """The packets cannot be had. `refusal` is the reply for whoever asked for the content."""

    def __init__(self, refusal: Refusal) -> None:
        self.refusal = refusal


@dataclass(frozen=True, slots=True)
class Connections:
    """What a base station needs in order to ask its peers and the origin for packets."""

    node: Node
    catalog: Catalog
    suspects: Set[str]
    deadline: float
    hedger: Hedger | None = None


@dataclass(slots=True, eq=False)
class _Request:
    """Some packets that have been asked of one source."""

    source: int
    packets: PacketSet
    online: bool
    tries: int = 0
    watched: WatchedCall | None = None
    late: bool = False


class PacketCollector:
    """The packets of one content that have come in, and the requests for more that are still open.

    It keeps the first K distinct packets. With hedging more can arrive, and those count as extra bytes.
    """

    def __init__(self, connections: Connections, content: int, fill: bool) -> None:
        self.content, self.fill = content, fill
        self.needed: int = connections.catalog.packets[content]  # K
        self.have: PacketSet = 0
        self.bundles: list[Bundle] = []
        self.own = 0  # packets from the station's own cache
        self.sources: dict[int, int] = {}  # packets from each peer, and from ORIGIN
        self.failed: set[int] = set()
        self.hedged = False
        self.refusal = Refusal("unreachable")  # why the content cannot be had, should the origin fail
        self._connections, self._node = connections, connections.node
        self._hedger = None if fill else connections.hedger
        self._until = math.inf if fill else self._node.now() + connections.deadline
        self._open: list[_Request] = []
        self._changed: asyncio.Future[None] | None = None

    @property
    def complete(self) -> bool:
        return self.have.bit_count() >= self.needed

    @property
    def expected(self) -> PacketSet:
        """The packets that are here, or that a source which is not late has been asked for."""
        packets = self.have
        for request in self._open:
            if not request.late:
                packets |= request.packets
        return packets

    @property
    def short(self) -> bool:
        """Whether more must be asked for."""
        return self.expected.bit_count() < self.needed

    @property
    def late(self) -> set[int]:
        """The peers whose packets are overdue, but may still come."""
        return {request.source for request in self._open if request.late}

    @property
    def origin_reachable(self) -> bool:
        return ORIGIN not in self.failed and CORE not in self._connections.suspects

    @property
    def peer_timeout(self) -> float:
        """The seconds to wait for a peer, which leave time to turn to the origin."""
        return math.inf if self.fill else min(self._connections.deadline / 3, self._until - self._node.now())

    def unavailable(self, with_slow: bool = True) -> set[int]:
        """The peers not to ask: suspects, and those that failed or are late for this content.

        `with_slow` adds the peers that keep being late, which are asked only as a last resort.
        """
        names = self._connections.suspects
        if with_slow and self._hedger:
            names = names | self._hedger.slow
        return self.failed | self.late | {number(name) for name in names if role(name) == "bs"}

    def add(self, bundle: Bundle, source: int | None = None) -> None:
        """Take packets from a source, or with None from the station's own cache."""
        used = lowest(bundle.packets & ~self.have, self.needed - self.have.bit_count())
        if used != bundle.packets and source is not None and self._hedger:
            unused = (bundle.packets & ~used).bit_count()
            self._hedger.count_extra(self._connections.catalog.nominal(self.content, unused))
        if used:
            self.bundles.append(bundle.pick(used))
            self.have |= used
            if source is None:
                self.own += used.bit_count()
            else:
                self.sources[source] = self.sources.get(source, 0) + used.bit_count()

    async def fetch(self, asked: Mapping[int, PacketSet], online: bool = False) -> None:
        """Ask each source for its packets, all at once, and `wait`. `online` is as in `AskPackets`."""
        for source, packets in asked.items():
            self._open.append(request := _Request(source, packets, online))
            self._send(request)
        await self.wait()

    async def wait(self) -> None:
        """Return when K packets are here, when a source turns late, or when only late ones are left."""
        late = sum(request.late for request in self._open)
        while not self.complete and len(self._open) > late:
            await self.next_change()
            late, before = sum(request.late for request in self._open), late
            if late > before:
                break

    async def next_change(self) -> None:
        """Wait until any open request is answered, fails or turns late."""
        self._changed = asyncio.get_running_loop().create_future()
        await self._changed

    def query(self, peer: int, question: Message) -> asyncio.Future[Message | None]:
        """Ask a peer something whose answer is small. With hedging, a late answer counts as none."""
        answer: asyncio.Future[Message | None] = asyncio.get_running_loop().create_future()

        def done(reply: Message | None) -> None:
            if not answer.done():
                answer.set_result(reply)

        def give_up(call: WatchedCall) -> bool:
            assert self._hedger
            self.hedged = True
            self._hedger.cancel(call)
            done(None)
            return True

        until = self._node.now() + self.peer_timeout
        if self._hedger:
            self._hedger.call(station_name(peer), question, 0, until, done, give_up)
        else:
            self._node.call(station_name(peer), question, done, until)
        return answer

    async def decoded(self) -> Bundle:
        """The content's original packets."""
        bundles, needed = self.bundles, self.needed
        if len(bundles) == 1 and bundles[0].packets == span(0, needed):
            return bundles[0]
        size = self._connections.catalog.real_size[self.content]
        return await run_in_thread(size, lambda: decode(merge(bundles), needed))

    def count_as_unused(self) -> None:
        """The device has cancelled its request, so what has come from other sources was extra."""
        if self._hedger:
            packets = sum(self.sources.values())
            self._hedger.count_extra(self._connections.catalog.nominal(self.content, packets))

    def close(self) -> None:
        """Give up the requests that are still open."""
        requests, self._open = self._open, []
        for request in requests:
            if request.watched and self._hedger:
                self._hedger.cancel(request.watched)

    def _send(self, request: _Request) -> None:
        if request not in self._open:
            return
        message = AskPackets(self.content, to_bits(request.packets), request.online, self.fill)
        answered = partial(self._answered, request)
        if request.source == ORIGIN:
            peer, until = CORE, self._until
        else:
            peer, until = station_name(request.source), self._node.now() + self.peer_timeout
        if self._hedger:
            size = self._connections.catalog.nominal(self.content, request.packets.bit_count())
            late = partial(self._turn_late, request)
            request.watched = self._hedger.call(peer, message, size, until, answered, late)
        else:
            self._node.call(peer, message, answered, until)

    def _turn_late(self, request: _Request, call: WatchedCall) -> bool:
        """Nothing can stand in for the origin, so only a peer is hedged."""
        if request.source == ORIGIN or request.late:
            return False
        request.late = self.hedged = True
        self._wake()
        return True

    def _answered(self, request: _Request, reply: Message | None) -> None:
        request.watched = None
        if not isinstance(reply, Packets):
            if isinstance(reply, Refusal) and request.source == ORIGIN:
                self.refusal = reply
            self._end(request, failed=True)
        elif len(reply.data) > HEAVY_BYTES:
            self._node.spawn(self._check_large(request, reply))
        else:
            self._accept(request, reply, checksum(reply.data))

    async def _check_large(self, request: _Request, reply: Packets) -> None:
        self._accept(request, reply, await run_in_thread(len(reply.data), checksum, reply.data))

    def _accept(self, request: _Request, reply: Packets, found_checksum: bytes) -> None:
        if request not in self._open:
            return
        packets = from_bits(reply.packets)
        length = packets.bit_count() * self._connections.catalog.packet_bytes[self.content]
        if packets & ~request.packets or len(reply.data) != length or found_checksum != reply.checksum:
            self._node.counters["damaged"] += 1
            self._ask_again(request)
        else:
            self.add(Bundle(packets, reply.data, reply.digest), request.source)
            self._end(request, failed=packets != request.packets)

    def _ask_again(self, request: _Request) -> None:
        """A peer gets a few tries. The origin has no stand-in, so it is tried until the deadline."""
        request.tries += 1
        if request.tries < _TRIES_AT_A_PEER:
            self._send(request)
        elif request.source == ORIGIN and self._node.now() <= self._until:
            pause = min(0.01 * request.tries, RETRY_SECONDS)
            asyncio.get_running_loop().call_later(pause, self._send, request)
        else:
            self._end(request, failed=True)

    def _end(self, request: _Request, failed: bool) -> None:
        if request in self._open:
            self._open.remove(request)
            if failed:
                self.failed.add(request.source)
            self._wake()

    def _wake(self) -> None:
        if self._changed and not self._changed.done():
            self._changed.set_result(None)
