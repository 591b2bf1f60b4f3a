"""Contents on their way from the testbed to HTTP clients, and the memory that they may take."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

import numpy as np

from launch.results.served import BS, D2D, LOCAL, split_bytes
from launch.telemetry.snapshot import TIERS
from launch.testbed.http.catalog import ContentSource, encoded
from protocol.coding.catalog import checksum, packet_counts
from protocol.messages.control import Fetched
from protocol.names import station_name
from protocol.outcome import Outcome
from protocol.tables import IntArray

MAX_TRANSFERS = 256  # with MAX_BYTES, it bounds the memory that clients can take from the launcher
MAX_BYTES = 2**30  # of the contents being fetched or sent, and again of those held for further ranges
MAX_HELD = 1024  # since each range goes through all that are held
HELD_SECONDS = 30.0  # after the last range began: a player's next one comes sooner, and a new visit later
STALLED_SECONDS = 1.0  # on loopback, a client that reads takes a piece in milliseconds
_HASHED_IN_A_THREAD = 2**20  # more bytes would hold up the launcher's event loop


class DeliveredContent(NamedTuple):
    """A content that the testbed has delivered."""

    data: memoryview
    etag: str
    tier_bytes: IntArray
    latency: float
    served_by: str  # bs:N, or device:USER with the id percent-encoded


class Download:
    """One request to the testbed, which several HTTP requests for ranges may share."""

    def __init__(self, source: ContentSource, user: int, content: int) -> None:
        self._source, self.user, self.content = source, user, content
        self._task: asyncio.Task[DeliveredContent | Outcome] | None = None
        # However large a content is, it leaves room for others.
        self.weight = min(int(source.real_size[content]), MAX_BYTES // 3)
        self.failed = False
        self.counted = False  # as a fetch, by the first request that got it

    def result(self) -> asyncio.Task[DeliveredContent | Outcome]:
        """The content, or why it did not come. The first call starts the fetch."""
        self._task = self._task or asyncio.create_task(self._fetch())
        return self._task

    async def _fetch(self) -> DeliveredContent | Outcome:
        fetched = await self._source.fetch(self.user, self.content)
        if fetched.outcome != Outcome.DELIVERED:
            self.failed = True
            return Outcome(fetched.outcome)
        data = memoryview(fetched.data)
        digest = (
            await asyncio.to_thread(checksum, data) if len(data) > _HASHED_IN_A_THREAD else checksum(data)
        )
        return DeliveredContent(
            data, f'"{digest.hex()}"', self._tier_bytes(fetched), fetched.latency, self._served_by(fetched)
        )

    def _served_by(self, fetched: Fetched) -> str:
        if fetched.provider < 0:
            return station_name(fetched.station)
        return f"device:{encoded(self._source.users[fetched.provider])}"

    def _tier_bytes(self, fetched: Fetched) -> IntArray:
        size, tiers = self._source.nominal_size[[self.content]], np.zeros(len(TIERS), np.int64)
        if fetched.provider >= 0:
            tiers[LOCAL if fetched.provider == self.user else D2D] = size[0]
        else:
            packets = packet_counts(size, self._source.packet_size)
            tiers[BS:] = split_bytes(size, packets, np.array([fetched.own]), np.array([fetched.from_peers]))[
                0
            ]
        return tiers


class HeldDownloads:
    """What each user has lately read ranges of, since a device can only fetch a content whole."""

    def __init__(self) -> None:
        self._held: dict[tuple[int, int], tuple[Download, float]] = {}  # with its last use, oldest first

    def find(self, user: int, content: int) -> Download | None:
        download, used = self._held.get((user, content), (None, 0.0))
        return download if download and not download.failed and monotonic() - used < HELD_SECONDS else None

    def hold(self, download: Download) -> None:
        key, now = (download.user, download.content), monotonic()
        self._held.pop(key, None)
        weight = download.weight + sum(each.weight for each, _ in self._held.values())
        for oldest, (each, used) in list(self._held.items()):
            if weight <= MAX_BYTES and len(self._held) < MAX_HELD and now - used < HELD_SECONDS:
                break
            del self._held[oldest]
            weight -= each.weight
        self._held[key] = download, now


@dataclass(slots=True, eq=False)
class HttpTransfer:
    """One HTTP request for a content, from its admission until its last byte is sent."""

    download: Download
    hang_up: Callable[[], None]
    writing_since: float | None = None  # when its client was offered the latest piece


class OpenTransfers:
    """Admission control. When room is short, a client that has stopped reading gives up its place."""

    def __init__(self) -> None:
        self._open: set[HttpTransfer] = set()

    def admit(self, transfer: HttpTransfer) -> bool:
        while not self._has_room_for(transfer):
            writing = {each: since for each in self._open if (since := each.writing_since) is not None}
            slowest = min(writing, key=writing.__getitem__, default=None)
            if slowest is None or monotonic() - writing[slowest] < STALLED_SECONDS:
                return False
            self.end(slowest)
            slowest.hang_up()
        self._open.add(transfer)
        return True

    def end(self, transfer: HttpTransfer) -> None:
        self._open.discard(transfer)

    def _has_room_for(self, transfer: HttpTransfer) -> bool:
        downloads = {each.download for each in (*self._open, transfer)}
        return len(self._open) < MAX_TRANSFERS and sum(each.weight for each in downloads) <= MAX_BYTES
