"""What the two codecs agree on: the size of the field, and how a packet divides into symbols."""

from collections.abc import Iterator

FIELD_SIZE = 65536
BLOCK_BYTES = 64
"""A packet is a row of blocks, each with 32 symbols of two bytes."""


def power_of_two(count: int) -> int:
    """The least one that is `count` or more."""
    return 1 << (count - 1).bit_length()


def column_slices(length: int, width: int) -> Iterator[slice]:
    """Slices of about `width` that cover a row and cut no block. The code treats each column alone."""
    width = max(BLOCK_BYTES, width - width % BLOCK_BYTES)
    return (slice(start, start + width) for start in range(0, length, width))
