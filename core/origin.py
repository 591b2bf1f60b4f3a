"""The origin: the service provider behind the core, which can make any packet of any content."""

import asyncio

import numpy as np
from blake3 import blake3

from protocol.agent import check_content
from protocol.caching.online_cache import OnlineCache
from protocol.coding.catalog import Catalog, content_digest
from protocol.coding.mds import encode, index_limit
from protocol.coding.packets import Bundle, Bytes, PacketSet, span
from protocol.errors import MalformedError
from protocol.messages.agents import AskPackets, Message, Packets, Refusal, from_bits
from protocol.messages.control import File, Hashed, ReadFile
from protocol.names import LAUNCHER
from protocol.network.node import Node
from protocol.network.replies import Answer
from protocol.sizes import LARGE_BYTES, run_in_thread

_SMALL = 32 << 10  # making a smaller content again is quicker than keeping it
_RECENT_BYTES = 128 << 20  # of larger contents are kept, as several stations often ask for one in a row
_AT_ONCE = 4  # contents being made or coded; bounds the memory that they take


def generate(seed: int, content: int, length: int) -> bytes:
    """The first `length` bytes of a content that is not a file. Nothing can compress them."""
    return blake3(b"edgecache %d %d" % (seed, content)).digest(length)


def _packets(whole: Bundle, wanted: PacketSet) -> Packets:
    return Packets.of(encode(whole, wanted))


class Origin:
    """Makes each content from the seed, or has the launcher read it from the library, and codes it."""

    def __init__(self, node: Node, catalog: Catalog, seed: int, library: bool) -> None:
        self.requests = 0
        self._node, self._catalog, self._seed, self._library = node, catalog, seed, library
        self._announced = bytearray(len(catalog))
        self._cache = OnlineCache(_RECENT_BYTES)
        self._recent: dict[int, Bundle] = {}
        self._loading: dict[int, asyncio.Task[Bundle | None]] = {}
        # Large contents wait for their turn apart from the others, so that they cannot hold those up.
        self._turns = asyncio.Semaphore(_AT_ONCE), asyncio.Semaphore(_AT_ONCE // 2)

    def supply(self, sender: str, ask: AskPackets) -> Answer:
        content, wanted = check_content(self._catalog, ask.content), from_bits(ask.packets)
        needed = self._catalog.packets[content]
        if wanted.bit_length() > index_limit(needed) or not 0 < wanted.bit_count() <= needed:
            raise MalformedError(f"content {content} has no such packets")
        self.requests += not ask.fill
        if self._library or self._catalog.real_size[content] > _SMALL:
            return self._supply_large(content, wanted)
        whole = self._generate(content)
        self._announce(content, whole)
        return _packets(whole, wanted)

    async def _supply_large(self, content: int, wanted: PacketSet) -> Message:
        async with self._turns[self._catalog.real_size[content] >= LARGE_BYTES]:
            whole = self._recent[content] if self._cache.touch(content) else await self._load_once(content)
            if whole is None:
                return Refusal("unavailable")
            return await run_in_thread(len(whole.data), _packets, whole, wanted)

    async def _load_once(self, content: int) -> Bundle | None:
        if content not in self._loading:
            self._loading[content] = self._node.spawn(self._load(content))
            self._loading[content].add_done_callback(lambda task: self._loading.pop(content))
        return await asyncio.shield(self._loading[content])  # others still wait if this call is cancelled

    async def _load(self, content: int) -> Bundle | None:
        size = self._catalog.real_size[content]
        if self._library:
            file = await self._node.ask(LAUNCHER, ReadFile(content))
            if not isinstance(file, File) or len(file.data) != size:
                return None
            whole = await run_in_thread(size, self._pad, content, file.data)
        else:
            whole = await run_in_thread(size, self._generate, content)
        self._announce(content, whole)
        for evicted in self._cache.admit(content, max(size, _SMALL)):
            del self._recent[evicted]
        if content in self._cache:
            self._recent[content] = whole
        return whole

    def _padded(self, content: int) -> int:
        return self._catalog.packets[content] * self._catalog.packet_bytes[content]

    def _pad(self, content: int, file: memoryview) -> Bundle:
        padded = np.zeros(self._padded(content), np.uint8)
        padded[: len(file)] = file  # unlike a copy of `bytes`, this lets other threads run
        return self._whole(content, padded.data)

    def _generate(self, content: int) -> Bundle:
        return self._whole(content, generate(self._seed, content, self._padded(content)))

    def _whole(self, content: int, padded: Bytes) -> Bundle:
        digest = content_digest(content, memoryview(padded)[: self._catalog.real_size[content]])
        return Bundle(span(0, self._catalog.packets[content]), padded, digest)

    def _announce(self, content: int, whole: Bundle) -> None:
        if not self._announced[content]:
            self._announced[content] = True
            self._node.send(LAUNCHER, Hashed(content, whole.digest))
