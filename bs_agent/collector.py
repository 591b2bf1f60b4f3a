"""Asking sources for packets of one content, and checking and counting what they send."""

import asyncio
import math
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import partial

from bs_agent.routing import ORIGIN
from protocol.coding.catalog import Catalog, checksum
from protocol.coding.mds import decode
from protocol.coding.packets import Bundle, PacketSet, lowest, merge, span
from protocol.messages.agents import AskPackets, Merge, Message, Packets, Refusal, from_bits, to_bits
from protocol.messages.online import Request
from protocol.names import CORE, number, role, station_name
from protocol.network.calls import RETRY_SECONDS, TRIES_AT_A_STATION, Call, Callback
from protocol.network.hedging import Hedger
from protocol.network.node import Node
from protocol.network.tracing import Trace
from protocol.sizes import HEAVY_BYTES, run_in_thread
from protocol.waiting import resolve

_PEER_PATIENCE = 1 / 3  # of the deadline: a silent peer is given up in time to turn to the origin
_PAUSE_PER_TRY = 0.01  # seconds, so that a backhaul which damages everything is not kept full


class GatherError(Exception):
    """The packets cannot be had. `refusal` is the reply for whoever asked for the content."""

    def __init__(self, refusal: Refusal) -> None:
        self.refusal = refusal


@dataclass(frozen=True, slots=True)
class PacketSources:
    """What a base station needs in order to ask its peers and the origin for packets."""

    node: Node
    catalog: Catalog
    suspects: Set[str]
    deadline: float
    hedger: Hedger


@dataclass(slots=True, eq=False)
class _Request:
    """Some packets that have been asked of one source."""

    source: int
    packets: PacketSet
    online: bool
    merge: Merge | None = None
    tries: int = 0
    call: Call | None = None  # while that is open
    late: bool = False
    sending: bool = False  # its first bytes have come

    @property
    def peer(self) -> str:
        return CORE if self.source == ORIGIN else station_name(self.source)


class PacketCollector:
    """The packets of one content that have come in, and the requests for more that are still open.

    It keeps the first K distinct packets. With hedging more can arrive, and those count as extra bytes.
    """

    def __init__(
        self,
        sources: PacketSources,
        content: int,
        fill: bool,
        until: float = math.inf,
        reserve: float = 0.0,
        trace: Trace | None = None,
        shown: Request | None = None,
    ) -> None:
        """The sources are to leave `reserve` seconds before `until` for the way to the device."""
        self.content, self.fill, self.trace = content, fill, trace
        self.shown = shown  # the user's request, if a `RequestAwarePolicy` is to see it
        self.needed: int = sources.catalog.packets[content]  # K
        self.have: PacketSet = 0
        self.bundles: list[Bundle] = []
        self.own = 0  # packets from the station's own cache
        self.sources: dict[int, int] = {}  # packets from each peer, and from ORIGIN
        self.failed: set[int] = set()
        self.refusals: dict[int, Refusal] = {}  # the latest of each source
        self.hedged = False
        self.until = until
        # This is `Forwarder.follow`, if the content is to be sent on while it comes in.
        self.forward: Callable[[Sequence[tuple[str, float]], float], None] | None = None
        self.on_late_completion: Callable[[], object] = lambda: None  # called if that happens after `close`
        self._node, self._catalog, self._suspects = sources.node, sources.catalog, sources.suspects
        self._hedger = sources.hedger
        self._reserve = reserve
        self._patience = math.inf if fill else _PEER_PATIENCE * sources.deadline
        self._closed = False
        self._open: list[_Request] = []
        self._to_come: dict[_Request, float] = {}  # the share of the content that each source has yet to send
        self._may_hold: dict[int, bool] = {}  # the queried peers that have not said no; True if they said yes
        self._changed: asyncio.Future[None] | None = None

    @property
    def refusal(self) -> Refusal:
        """Why the content cannot be had, should the origin fail."""
        return self.refusals.get(ORIGIN) or Refusal("unreachable")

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
    def expired(self) -> bool:
        return self._node.now() >= self.until

    @property
    def origin_reachable(self) -> bool:
        return ORIGIN not in self.failed and CORE not in self._suspects

    def unavailable(self, with_slow: bool = True) -> set[int]:
        """The peers not to ask: suspects, and those that failed or are late for this content.

        `with_slow` adds the peers that keep being late, which are asked only as a last resort.
        """
        names = self._suspects | self._hedger.slow if with_slow else self._suspects
        return self.failed | self.late | {number(name) for name in names if role(name) == "bs"}

    def add(self, bundle: Bundle, source: int | None = None) -> None:
        """Take packets from a source, or with None from the station's own cache."""
        used = lowest(bundle.packets & ~self.have, self.needed - self.have.bit_count())
        if used != bundle.packets and source is not None:
            self._count_extra((bundle.packets & ~used).bit_count())
        if used:
            self.bundles.append(bundle.pick(used))
            self.have |= used
            if source is None:
                self.own += used.bit_count()
            else:
                self.sources[source] = self.sources.get(source, 0) + used.bit_count()

    def extend(self, until: float) -> None:
        """Go on until then at least, since another request waits for the content too."""
        self.until = max(self.until, until)
        for request in self._open:
            if request.call:
                request.call.until = self.until

    async def fetch(
        self,
        asked: Mapping[int, PacketSet],
        online: bool = False,
        merge_for: Callable[[int], Merge | None] = lambda source: None,
    ) -> None:
        """Ask each source for its packets, all at once, and `wait`. The options are as in `AskPackets`."""
        for source, packets in asked.items():
            self._open.append(request := _Request(source, packets, online, merge_for(source)))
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

    def query(self, peers: Sequence[int]) -> None:
        """Ask these peers whether they cache the content online. With hedging, a late answer counts as no."""
        self._may_hold = dict.fromkeys(peers, False)
        ask = self._ask_for(0, online=True, merge=None)
        for peer in peers:
            call = self._call(station_name(peer), ask, partial(self._queried, peer))
            if self._hedger.enabled:
                self._hedger.watch(call, 0, partial(self._give_up_query, peer, call))

    async def next_holder(self) -> int | None:
        """The next of those peers, in their order, that has the content."""
        while not next(iter(self._may_hold.values()), True):
            await self.next_change()
        if (peer := next(iter(self._may_hold), None)) is not None:
            del self._may_hold[peer]
        return peer

    async def decoded(self) -> Bundle:
        """The content's original packets."""
        bundles, needed = self.bundles, self.needed
        if len(bundles) == 1 and bundles[0].packets == span(0, needed):
            return bundles[0]
        size = self._catalog.real_size[self.content]
        whole = await run_in_thread(size, lambda: decode(merge(bundles), needed))
        if self.trace and self.have != whole.packets:
            self.trace.waited("processing", "", "decode")
        return whole

    def close(self, beaten: bool = False) -> None:
        """Give up the requests that are still open. `beaten`: the device has its content from elsewhere."""
        self._closed = True
        if beaten:
            self._count_extra(sum(self.sources.values()))
        requests, self._open = self._open, []
        for request in requests:
            if request.call:
                self._hedger.cancel(request.call, beaten or self.complete)
                request.call = None

    def _count_extra(self, packets: int) -> None:
        self._hedger.count_extra(self._catalog.nominal(self.content, packets))

    def _ask_for(self, packets: PacketSet, online: bool, merge: Merge | None) -> AskPackets:
        within, spans = max(0.0, self.until - self._reserve - self._node.now()), () if self.trace else None
        bits, forward = to_bits(packets), self.forward is not None
        return AskPackets(self.content, bits, online, self.fill, within, spans, 0, self.shown, forward, merge)

    def _call(self, peer: str, ask: AskPackets, done: Callback) -> Call:
        patience, trace = math.inf if peer == CORE else self._patience, self.trace
        return self._node.call(peer, ask, trace.watch(peer, done) if trace else done, self.until, patience)

    def _queried(self, peer: int, reply: Message | None) -> None:
        if isinstance(reply, Packets) and peer in self._may_hold:
            self._may_hold[peer] = True
        else:
            self._may_hold.pop(peer, None)
        if next(iter(self._may_hold.values()), True):
            self._wake()

    def _give_up_query(self, peer: int, call: Call) -> bool:
        self._note_late(call.peer)
        self._queried(peer, None)
        asyncio.get_running_loop().call_soon(self._hedger.cancel, call, True)
        return True

    def _send(self, request: _Request) -> None:
        if request not in self._open:
            return
        if self.trace and request.tries >= TRIES_AT_A_STATION:
            self.trace.waited("retry", request.peer, "damaged")
        ask = self._ask_for(request.packets, request.online, request.merge)
        request.call = self._call(request.peer, ask, partial(self._answered, request))
        request.call.late = partial(self._take_late, request)
        if self.forward:
            request.sending, request.call.on_sending = False, partial(self._note_sending, request)
        size = self._catalog.nominal(self.content, request.packets.bit_count())
        self._hedger.watch(request.call, size, partial(self._turn_late, request))

    def _note_sending(self, request: _Request, share_left: float) -> None:
        """Forward the content, if all its original packets are now here or coming."""
        request.sending, coming, needed = True, self.have, self.needed
        self._to_come[request] = share_left * request.packets.bit_count() / needed
        sources = []
        for each in self._open:
            if each.sending:
                coming |= each.packets
                sources.append((each.peer, each.packets.bit_count() / needed))
        if self.forward and not span(0, needed) & ~coming:
            self.forward(sources, min(1.0, sum(self._to_come.values())))
            self._to_come = {each: share for each, share in self._to_come.items() if each in self._open}

    def _turn_late(self, request: _Request) -> bool:
        """Nothing can stand in for the origin, so only a peer is hedged."""
        if request.source == ORIGIN or request.late:
            return False
        request.late = True
        self._note_late(request.peer)
        self._wake()
        return True

    def _note_late(self, peer: str) -> None:
        self.hedged = True
        if self.trace:
            self.trace.blame_call("timeout", peer, "late")

    def _take_late(self, request: _Request, reply: Message) -> None:
        """Packets that have crossed their link are worth caching, though their user has given up."""
        if isinstance(reply, Packets) and self._closed and not self.fill:
            self._node.spawn(self._check_late(request, reply))

    async def _check_late(self, request: _Request, reply: Packets) -> None:
        found_checksum = await run_in_thread(len(reply.data), checksum, reply.data)
        if self._is_sound(request, reply, found_checksum) and not self.complete:
            self.add(Bundle(from_bits(reply.packets), reply.data, reply.digest), request.source)
            if self.complete:
                self.on_late_completion()

    def _answered(self, request: _Request, reply: Message | None) -> None:
        request.call = None
        if not isinstance(reply, Packets):
            if isinstance(reply, Refusal):
                self.refusals[request.source] = reply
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
        if self._is_sound(request, reply, found_checksum):
            asked, request.packets = request.packets, from_bits(reply.packets)  # a peer may lack some
            if self.forward and not request.sending:
                self._note_sending(request, 1.0)
            self.add(Bundle(request.packets, reply.data, reply.digest), request.source)
            self._end(request, failed=request.packets != asked)
        else:
            self._node.counters["damaged"] += 1
            if self.trace:
                self.trace.blame_call("retry", request.peer, "damaged")
            self._ask_again(request)

    def _is_sound(self, request: _Request, reply: Packets, found_checksum: bytes) -> bool:
        packets = from_bits(reply.packets)
        length = packets.bit_count() * self._catalog.packet_bytes[self.content]
        return (
            not packets & ~request.packets and len(reply.data) == length and found_checksum == reply.checksum
        )

    def _ask_again(self, request: _Request) -> None:
        """A peer gets a few tries. The origin has no stand-in, so it is tried until the deadline."""
        request.tries += 1
        if request.tries < TRIES_AT_A_STATION:
            self._send(request)
        elif request.source == ORIGIN and self._node.now() <= self.until:
            pause = min(_PAUSE_PER_TRY * request.tries, RETRY_SECONDS)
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
        if self._changed:
            resolve(self._changed, None)
