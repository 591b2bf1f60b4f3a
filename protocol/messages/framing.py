"""Messages to frames and back, with no I/O. docs/internals/protocol.md shows every frame."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import reduce
from itertools import accumulate, pairwise
from operator import or_
from typing import Any, TypeVar

import msgpack
import msgspec
import numpy as np
from msgspec.structs import astuple

from protocol.coding.catalog import MAX_CONTENT_BYTES
from protocol.coding.packets import Bytes
from protocol.errors import MalformedError
from protocol.messages import agents, control, stripes
from protocol.messages.agents import AskStation, Delivery, Message, Payload
from protocol.tables import Record, element_type

VERSION = 1
MAX_FRAME = 4 << 20
MAX_BATCH = 2 * MAX_CONTENT_BYTES
INLINE_BYTES = 16 << 10
"""A larger payload goes in a frame of its own, so that it is never copied."""

_BATCH, _PIECE = b"ECB%c" % VERSION, b"ECP%c" % VERSION
_ARRAY, _FRAME = 1, 2
_NOTHING = memoryview(b"")
_DTYPES = {np.dtype(name): name for name in ("<i4", "<i8", "<f8")}

Envelope = tuple[int, Message]
"""A message and its call number: n for a call, -n for the reply to it, 0 when no reply is expected."""

Kind = TypeVar("Kind")

MESSAGE_TYPES = tuple(
    kind
    for module in (agents, control, stripes)
    for kind in vars(module).values()
    if isinstance(kind, type) and issubclass(kind, Message) and kind.__module__ == module.__name__
    if kind not in (Message, Payload)
)
_KINDS = {kind: ((kind.__name__,), issubclass(kind, Payload)) for kind in MESSAGE_TYPES}
_ANY_MESSAGE: Any = reduce(or_, MESSAGE_TYPES)
_Batch: Any = msgspec.defstruct("Batch", [("envelopes", list[tuple[int, _ANY_MESSAGE]])], array_like=True)

# Requests and small deliveries set the testbed's speed. They need no extension type, so msgspec can
# write and read the very same msgpack for them, in a third of the time.
_QuickBatch = tuple[list[tuple[int, AskStation | Delivery]]]
_QUICK_ENCODER, _QUICK_DECODER = msgspec.msgpack.Encoder(), msgspec.msgpack.Decoder(_QuickBatch)


def _flatten(value: object) -> object:
    if isinstance(value, Record):
        tag, fields = value.__struct_config__.tag, astuple(value)
        return fields if tag is None else (tag, *fields)
    if isinstance(value, np.ndarray):
        return msgpack.ExtType(_ARRAY, msgpack.packb((_DTYPES[value.dtype], value.shape, value.tobytes())))
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot send a {type(value).__name__}")


def pack(value: object) -> bytes:
    packed: bytes = msgpack.packb(value, default=_flatten, unicode_errors="surrogateescape")
    return packed


def _check_array(annotation: Any, value: object) -> object:
    if not isinstance(value, np.ndarray) or value.dtype != element_type(annotation):
        raise TypeError(f"expected an array of {element_type(annotation)}")
    return value


def _plain(data: Bytes, frames: Sequence[Bytes]) -> Any:
    def extension(code: int, body: bytes) -> object:
        if code == _FRAME:
            return frames[int.from_bytes(body, "little")]
        dtype, shape, values = msgpack.unpackb(body)
        if code != _ARRAY or dtype not in _DTYPES.values():
            raise ValueError("unknown extension type")
        return np.frombuffer(values, dtype).reshape(shape)

    return msgpack.unpackb(data, ext_hook=extension, unicode_errors="surrogateescape")


def unpack(data: Bytes, kind: type[Kind], frames: Sequence[Bytes] = ()) -> Kind:
    """Read a value that `pack` wrote, and check that it is a `kind`."""
    try:
        return msgspec.convert(_plain(data, frames), kind, dec_hook=_check_array, builtin_types=(bytes,))
    except (ValueError, TypeError, IndexError, OverflowError, msgspec.ValidationError) as error:
        raise MalformedError(str(error) or type(error).__name__) from None


# msgspec works out a type at its first use, and crashes if two threads do so at once, as supervisors
# on a Dask worker would. So it is done here, under the import lock.
unpack(pack(([],)), _Batch)


def encode(envelopes: Sequence[Envelope]) -> list[Bytes]:
    """The frames of one batch: the header, then the large payloads."""
    if all(
        type(message) is AskStation or (type(message) is Delivery and len(message.data) <= INLINE_BYTES)
        for _, message in envelopes
    ):
        return [_BATCH + _QUICK_ENCODER.encode((envelopes,))]
    frames: list[Bytes] = [b""]
    flat: list[tuple[int, object]] = []
    for call, message in envelopes:
        tag, has_payload = _KINDS[type(message)]
        fields = astuple(message)
        if has_payload and len(fields[0]) > INLINE_BYTES:
            frames.append(fields[0])
            fields = (msgpack.ExtType(_FRAME, (len(frames) - 1).to_bytes(4, "little")), *fields[1:])
        flat.append((call, tag + fields))
    frames[0] = _BATCH + pack((flat,))
    return frames


def pieces(frames: list[Bytes]) -> Iterator[list[Bytes]]:
    """The wire messages of a batch: itself, or numbered pieces if a frame is too large."""
    lengths = [len(frame) for frame in frames]
    if max(lengths) <= MAX_FRAME:
        yield frames
        return
    offset = 0
    for frame in frames:
        for start in range(0, len(frame), MAX_FRAME):
            yield [_PIECE + pack((offset + start, lengths)), memoryview(frame)[start : start + MAX_FRAME]]
        offset += len(frame)


class Reader:
    """Turns one sender's wire messages into envelopes."""

    def __init__(self) -> None:
        self._whole = _NOTHING
        self._offset = 0
        self._lengths: list[int] = []

    def feed(self, frames: Sequence[Bytes]) -> list[Envelope]:
        """The envelopes that `frames` completes. Raises `MalformedError`, and can go on after it."""
        if frames and frames[0][:4] == _PIECE:
            frames = self._assemble(frames)
            if not frames:
                return []
        if not frames or frames[0][:4] != _BATCH:
            raise MalformedError(f"not version {VERSION} of the protocol")
        header = memoryview(frames[0])[4:]
        if len(frames) == 1:
            with suppress(msgspec.MsgspecError, ValueError, RecursionError):
                return list(_QUICK_DECODER.decode(header)[0])
        envelopes: list[Envelope] = unpack(header, _Batch, frames).envelopes
        return envelopes

    def _assemble(self, frames: Sequence[Bytes]) -> list[Bytes]:
        """Copy each piece as it comes: one copy of a whole large batch would hold up heartbeats."""
        whole, expected = self._whole, (self._offset, self._lengths)
        self._whole, self._offset = _NOTHING, 0
        offset, lengths = unpack(frames[0][4:], tuple[int, list[int]])
        if offset and (offset, lengths) != expected:
            raise MalformedError("a piece is out of order")
        end = offset + len(frames[-1])
        if len(frames) != 2 or min(lengths, default=0) <= 0 or not offset < end <= sum(lengths) <= MAX_BATCH:
            raise MalformedError("a piece is out of range")
        whole = whole if offset else np.empty(sum(lengths), np.uint8).data
        whole[offset:end] = frames[1]
        if end < len(whole):
            self._whole, self._offset, self._lengths = whole, end, lengths
            return []
        return [whole[start:stop] for start, stop in pairwise(accumulate(lengths, initial=0))]
