"""The sizes of contents, nominal and real, and their hashes."""

import numpy as np
from blake3 import blake3

from protocol.coding.packets import Bytes
from protocol.tables import IntArray

MAX_CONTENT_BYTES = 1 << 30
"""The most real bytes of one content."""


def packet_counts(size: IntArray, packet_size: int) -> IntArray:
    """K_f for each size."""
    return -(-size // packet_size)


def real_sizes(size: IntArray, payload_scale: float) -> IntArray:
    return size if payload_scale == 1 else np.ceil(size * payload_scale).astype(np.int64)


class Catalog:
    """The sizes and packet counts of the contents, as memory views, which index far faster than arrays."""

    def __init__(self, size: IntArray, packet_size: int, payload_scale: float) -> None:
        packets = packet_counts(size, packet_size)
        real = real_sizes(size, payload_scale)
        self.size = np.array(size).data  # s_f
        self.packets = packets.data  # K_f
        self.real_size = np.array(real).data
        self.packet_bytes = (2 * -(-real // (2 * packets))).data  # real bytes; a symbol has two

    def __len__(self) -> int:
        return len(self.size)

    def nominal(self, content: int, packets: int) -> int:
        """The bytes that the metrics count for these packets: size / K each, so padding costs nothing."""
        return self.size[content] * packets // self.packets[content]


def content_digest(content: int, data: Bytes) -> bytes:
    """The origin's hash. It is keyed by the content's number, so one content cannot pass for another."""
    return blake3(data, key=content.to_bytes(32, "little")).digest(16)


def fingerprints(digests: bytes) -> IntArray:
    """The first 8 bytes of each 16-byte digest, as numbers that the launcher compares with the origin's."""
    return np.frombuffer(digests, "<i8")[::2]


def checksum(data: Bytes) -> bytes:
    return blake3(data).digest(8)
