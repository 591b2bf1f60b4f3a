"""The bytes of a file, or of each file in an archive. They are unpacked in memory, within limits."""

import bz2
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any

import zstandard

from launch.scenario.log_files import MAX_LOG_FILES, is_data
from protocol.errors import InputError
from protocol.progress import Progress, silent

MAX_UNPACKED_BYTES = 16 * 2**30
MAX_EXPANSION = 500  # of a packed file. Logs shrink to a tenth or so, and only repeated bytes this far
_EXPANSION_GRACE = 64 * 2**20  # so much does no harm, however small the packed file is
_MAX_TAR_HEADER = 2**20

CHUNK_BYTES = 24 * 2**13  # whole oracleGeneral records
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, zstandard.ZstdError, tarfile.TarError)

Chunks = Iterator[bytes]
Member = tuple[str | None, Chunks]  # a file's name within an archive, and its unpacked bytes

_ZSTD = partial(zstandard.ZstdDecompressor, max_window_size=2**31)  # as for zstd --long=31
# How a stream starts, what unpacks it, and how many bytes may go in at once without filling the memory.
_CODECS: tuple[tuple[bytes, Callable[[], Any], int], ...] = (
    (rb"\x1f\x8b\x08", lambda: zlib.decompressobj(wbits=31), 2**14),
    (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", lambda: _ZSTD().decompressobj(), 2**10),
    (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.BZ2Decompressor, 2**6),
    (rb"\xfd7zXZ\0", lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ), 2**12),
)


def members(path: Path, progress: Progress) -> Iterator[Member]:
    """The data files at `path`. Each comes `CHUNK_BYTES` at a time, until the next file is taken."""
    with _explained(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a regular file")
        with path.open("rb") as file:
            # A bomb is found at once by unpacking the start alone. Reading its rows would take far longer.
            for _ in chain.from_iterable(chunks for _, chunks in _unpack(file, _Meter(path, file, silent))):
                if file.tell() > 4 * _EXPANSION_GRACE // MAX_EXPANSION:
                    break
            yield from _unpack(file, _Meter(path, file, progress))


def check_expansion(path: Path, unpacked: int, packed: int) -> None:
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(f"{path}: a file may have at most {MAX_UNPACKED_BYTES // 2**30} GiB, unpacked")
    if unpacked > max(_EXPANSION_GRACE, MAX_EXPANSION * packed):
        raise InputError(f"{path}: it unpacks to over {MAX_EXPANSION} times its size; unpack it first")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, *_DAMAGE) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        raise InputError(f"{path}: the packed file is damaged or cut short ({error})") from None


class _Meter:
    """Counts what one file on disk unpacks to, refuses too much, and shows the progress."""

    def __init__(self, path: Path, file: IO[bytes], progress: Progress) -> None:
        self.path, self._file, self._size, self._progress = path, file, path.stat().st_size, progress
        self._unpacked = [0, 0]  # by the file itself, and by the packed files inside it

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def chunks(self, stream: Any, level: int) -> Chunks:
        with _explained(self.path):
            while chunk := stream.read(CHUNK_BYTES):
                self._unpacked[level] += len(chunk)
                check_expansion(self.path, self._unpacked[level], self._file.tell())
                yield chunk
                self._progress(f"reading {self.path.name}", min(1, self._file.tell() / max(self._size, 1)))

    def check_count(self, files: int) -> None:
        if files > MAX_LOG_FILES:
            raise self.error(f"an archive may hold at most {MAX_LOG_FILES:,} files")


def _unpack(file: IO[bytes], meter: _Meter) -> Iterator[Member]:
    file.seek(0)
    magic = file.read(10)
    file.seek(0)
    if magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        inner = _zip_members(file, meter)
    else:
        head, chunks = _peek(meter.chunks(_decompressed(file, magic), 0))
        if head[257:262] != b"ustar" or b"\0" not in head[:257]:
            yield None, chunks
            return
        inner = _tar_members(chunks, meter)
    for name, packed in inner:
        head, packed = _peek(packed)
        yield name, meter.chunks(_decompressed(_Stream(packed), head), 1)


def _peek(chunks: Chunks) -> tuple[bytes, Chunks]:
    head = next(chunks, b"")
    return head, chain([head] if head else [], chunks)


def _decompressed(stream: Any, head: bytes) -> Any:
    for start, unpacker, step in _CODECS:
        if re.match(start, head):
            return _Stream(_unpack_streams(partial(stream.read, step), unpacker))
    return stream


def _unpack_streams(read: Callable[[], bytes], new_unpacker: Callable[[], Any]) -> Chunks:
    """Every stream of a file, with only zeros between them.

    The libraries' own readers take a later stream that is padded, damaged or cut short for the file's end.
    """
    unpacker = new_unpacker()
    for data in iter(read, b""):
        while data := data.lstrip(b"\0") if unpacker.eof else data:
            if unpacker.eof:
                unpacker = new_unpacker()
            if unpacked := unpacker.decompress(data):
                yield unpacked
            data = unpacker.unused_data
    if not unpacker.eof:
        raise EOFError("it ends inside a stream")


def _zip_members(file: IO[bytes], meter: _Meter) -> Iterator[Member]:
    try:
        with zipfile.ZipFile(file) as archive:
            entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
            meter.check_count(len(entries))
            if {"[Content_Types].xml", "content.xml"} & {entry.filename for entry in entries}:
                raise meter.error("this is a spreadsheet's own format; save it as CSV")
            check_expansion(meter.path, sum(entry.file_size for entry in entries), file.seek(0, io.SEEK_END))
            for entry in [entry for entry in entries if is_data(entry.filename)] or entries:
                with archive.open(entry) as stream:
                    yield entry.filename, meter.chunks(stream, 0)
    except RuntimeError:
        raise meter.error("the zip is encrypted, or packed in a way that is not supported") from None
    except (ValueError, OverflowError) as error:
        raise zipfile.BadZipFile(error) from None


def _tar_members(chunks: Chunks, meter: _Meter) -> Iterator[Member]:
    stream = _Stream(chunks)
    try:
        with tarfile.open(fileobj=stream, mode="r:", errors="replace") as archive:
            for count, entry in enumerate(archive, 1):
                meter.check_count(count)
                check_expansion(meter.path, entry.size, MAX_UNPACKED_BYTES)
                if entry.issparse() or entry.size < 0:
                    raise meter.error("sparse files in a tar archive are not supported")
                if entry.isfile() and is_data(entry.name):
                    yield entry.name, stream.next_bytes(entry.size)
            # `tarfile` takes a damaged header for the end. After the real end there are only zeros.
            if any(chunk.strip(b"\0") for chunk in chain([stream.last + stream.ready], chunks)):
                raise tarfile.ReadError("a header in it cannot be read, or another archive follows its end")
    except (RecursionError, ValueError, IndexError, OverflowError) as error:
        raise tarfile.ReadError(error) from None


class _Stream(io.RawIOBase):
    """Chunks as a file that can only move forward, for the libraries that unpack."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks, self.ready, self._position = chunks, bytearray(), 0
        self.last = b""  # what the latest `read` gave

    def read(self, size: int = -1) -> bytes:
        if not 0 <= size <= _MAX_TAR_HEADER:  # all else is read in chunks
            raise tarfile.ReadError("a header in it is too long")
        while len(self.ready) < size and (chunk := next(self._chunks, b"")):
            self.ready += chunk
        self.last = bytes(self.ready[:size])
        del self.ready[:size]
        self._position += len(self.last)
        return self.last

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if offset < self._position:
            raise tarfile.ReadError("its headers lead backwards")
        for _ in self.next_bytes(offset - self._position):
            pass
        return self._position

    def next_bytes(self, size: int) -> Chunks:
        while size > 0:
            if not (chunk := self.read(min(size, CHUNK_BYTES))):
                raise EOFError("it ends inside a file")
            size -= len(chunk)
            yield chunk
