"""A file's bytes and lines, unpacked and streamed within limits."""

import bz2
import gzip
import lzma
import stat
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import zstandard

from launch.scenario.encoding import Decoder
from protocol.errors import InputError
from protocol.progress import Progress, silent

MAX_LINE_LENGTH = 65_536
MAX_LINES = 50_000_000
MAX_UNPACKED_BYTES = 16 * 2**30
MAX_EXPANSION = 500  # of a packed file, once it has given _EXPANSION_GRACE bytes
_EXPANSION_GRACE = 64 * 2**20

CHUNK_BYTES = 24 * 2**13  # whole oracleGeneral records
_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 300_000
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, zstandard.ZstdError)


@dataclass(slots=True)
class Source:
    """One input file. It can be read any number of times."""

    path: Path
    encoding: str | None = None
    progress: Progress = silent
    guessed_encoding: bool = False
    wrapping: str = ""  # characters to take off both ends of each line

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}{'' if line is None else f', line {line}'}: {cause}")

    def chunks(self) -> Iterator[bytes]:
        """The unpacked bytes, `CHUNK_BYTES` at a time."""
        try:
            status = self.path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise self.error("this is not a regular file")
            with self.path.open("rb") as file, ExitStack() as stack:
                unpacked, total = self._unpack(file, stack), 0
                while chunk := unpacked.read(CHUNK_BYTES):
                    total += len(chunk)
                    self._check_size(total, file.tell())
                    yield chunk
                    self.progress(f"reading {self.path.name}", min(1, file.tell() / max(status.st_size, 1)))
        except (OSError, *_DAMAGE) as error:
            if isinstance(error, OSError) and error.strerror:
                raise InputError(f"cannot read {self.path}: {error.strerror}") from None
            raise self.error(f"the packed file is damaged or cut short ({error})") from None

    def head(self) -> bytes:
        return next(self.chunks(), b"")

    def blocks(self) -> Iterator[tuple[int, list[str]]]:
        """Runs of lines without their ends, each run with the number of its first line."""
        number, rest = 1, ""
        for text in self._texts():
            text = rest + text
            held = "\r" if text.endswith("\r") else ""  # the next chunk may bring its "\n"
            *lines, rest = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n").split("\n")
            if max(len(rest), max(map(len, lines), default=0)) > MAX_LINE_LENGTH:
                place = next(i for i, line in enumerate([*lines, rest]) if len(line) > MAX_LINE_LENGTH)
                raise self.error(f"a line may have at most {MAX_LINE_LENGTH:,} characters", number + place)
            rest += held
            if number + len(lines) > MAX_LINES + _SAMPLE_LINES:
                raise self.error(f"a file may have at most {MAX_LINES:,} lines")
            if self.wrapping:
                lines = [line.strip(self.wrapping) for line in lines]
            if text.strip():
                yield number, lines if text.isascii() and "\0" not in text else list(map(_plain, lines))
            number += len(lines)

    def sample(self) -> list[tuple[int, str]]:
        """The first lines that are not blank, with their numbers."""
        found: list[tuple[int, str]] = []
        for first, lines in self.blocks():
            found += [(number, line) for number, line in enumerate(lines, first) if line.strip(" \t,;")]
            if len(found) >= _SAMPLE_LINES or sum(len(line) for _, line in found) > _SAMPLE_CHARACTERS:
                break
        if not found:
            raise self.error("the file is empty")
        return found[:_SAMPLE_LINES]

    def _texts(self) -> Iterator[str]:
        decoder = None
        try:
            for chunk in self.chunks():
                first = decoder is None
                decoder = decoder or Decoder(chunk, self.encoding)
                text = decoder.decode(chunk, final=False)
                if first and _is_binary(text[:2000]):
                    raise self.error("this is not text, plain or packed with gzip, zstd, zip, bzip2 or xz")
                self.guessed_encoding |= decoder.guessed
                yield text
            yield (decoder.decode(b"", final=True) if decoder else "") + "\n"
        except UnicodeError as error:
            raise self.error(f"cannot decode the text: {error}") from None

    def _unpack(self, file: IO[bytes], stack: ExitStack) -> Any:
        magic = file.read(10)
        file.seek(0)
        if magic.startswith(b"\x1f\x8b\x08"):
            return stack.enter_context(gzip.open(file))
        if magic.startswith((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")):
            return _Zstd(file)
        if magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return stack.enter_context(self._only_member(stack.enter_context(zipfile.ZipFile(file))))
        if magic.startswith(b"BZh") and magic.endswith(b"1AY&SY"):
            return stack.enter_context(bz2.open(file))
        if magic.startswith(b"\xfd7zXZ\0"):
            return stack.enter_context(lzma.open(file))
        return file

    def _only_member(self, archive: zipfile.ZipFile) -> IO[bytes]:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        if "[Content_Types].xml" in names or "content.xml" in names:
            raise self.error("this is a spreadsheet's own format; save it as CSV")
        extras = (".", "readme", "license", "thumbs.db")
        data = [name for name in names if not Path(name).name.lower().startswith(extras)] or names
        if len(data) != 1:
            raise self.error(f"a zip must hold one data file, and this holds {len(data)}: {data[:5]}")
        member = archive.getinfo(data[0])
        self._check_size(member.file_size, member.compress_size)
        try:
            return archive.open(member)
        except RuntimeError:
            raise self.error("the zip is encrypted, or packed in a way that is not supported") from None

    def _check_size(self, unpacked: int, packed: int) -> None:
        if unpacked > MAX_UNPACKED_BYTES:
            raise self.error(f"a file may have at most {MAX_UNPACKED_BYTES // 2**30} GiB, unpacked")
        if unpacked > max(_EXPANSION_GRACE, MAX_EXPANSION * packed):
            raise self.error(
                f"it unpacks to over {MAX_EXPANSION} times its size; if so meant, unpack it first"
            )


class _Zstd:
    """Reads zstd frames. The library's own stream reader takes a file that is cut short for a whole one."""

    _STEP = 1024  # bounds what one step can unpack to

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._unpacker = zstandard.ZstdDecompressor(max_window_size=2**30)
        self._frame = self._unpacker.decompressobj()
        self._ready = bytearray()

    def read(self, size: int) -> bytes:
        while len(self._ready) < size:
            data = (self._frame.unused_data if self._frame.eof else b"") or self._file.read(self._STEP)
            if not data and self._frame.eof:
                break
            if not data:
                raise EOFError("it ends inside a frame")
            if self._frame.eof:
                self._frame = self._unpacker.decompressobj()
            self._ready += self._frame.decompress(data)
        chunk = bytes(self._ready[:size])
        del self._ready[:size]
        return chunk


def _plain(line: str) -> str:
    """Without what is invisible, and with each accent in one spelling."""
    return unicodedata.normalize("NFC", line.replace("\0", "").replace("\ufeff", ""))


def _is_binary(text: str) -> bool:
    return sum(character < "\t" or "\x0e" <= character < "\x1a" for character in text) > 4 + len(text) / 25
