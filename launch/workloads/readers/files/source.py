"""One input file, as bytes and as blocks of lines."""

import re
import unicodedata
from codecs import BOM_UTF8
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from launch.scenario.encoding import Decoder
from launch.workloads.readers.files.packing import Chunks, Member, members
from protocol.errors import InputError
from protocol.progress import Progress

MAX_LINE_LENGTH = 65_536  # eight times the request line that web servers take by default
MAX_LINES = 50_000_000

CHUNKS_IN_A_BLOCK = 21  # about 4 MiB, so that Polars is called seldom and no file is in memory whole
SAMPLE_LINES = 300
"""The first lines, by which a format and its columns are guessed.

They are enough for users and contents to come twice, and few enough to try every guess in plain Python.
"""

_SAMPLE_CHARACTERS = 300_000  # of very long lines, fewer are taken
_HEAD_CHUNKS = 4  # they stay in memory, since each format that is tried reads the start
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_NOT_READ = {  # by how a file starts
    "a GeoLife track (.plt)": rb"Geolife trajectory",
    "a GPS receiver's NMEA log": rb"\$G[A-Z]{4},",
    "GeoJSON": rb'\{[^\[]{0,500}"type": *"Feature(Collection)?".*"geometry"',
    "Google's location history": rb'\{\s*"(locations|timelineObjects|semanticSegments)" *: *\[',
    "a packet capture": rb"[\xd4\x4d][\xc3\x3c]\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}\x4d\x3c",
    "an SQLite database": rb"SQLite format 3",
    "an Arrow, Avro, ORC or HDF5 file": rb"ARROW1\0|Obj\x01|ORC[\0-\x1f]|\x89HDF",
    "packed with 7z, RAR, LZ4 or compress": rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|\x1f\x9d\x90",
}

Reopen = Callable[[], Chunks]
Unwrapper = Callable[[pl.Series], pl.Series]


class Source:
    """One file of data. It can be read any number of times, and its start stays in memory."""

    def __init__(self, path: Path, member: Member, reopen: Reopen, encoding: str | None) -> None:
        self._inner_name, chunks = member
        self.path, self.name = path, self._inner_name or path.name
        self._reopen, self._encoding = reopen, encoding
        self._head = list(islice(chunks, _HEAD_CHUNKS))
        self.unread: Chunks | None = chunks
        self.unwrapper: Unwrapper | None = None
        self.guessed_encoding = False
        for kind, start in _NOT_READ.items():
            if re.match(start, self.head().removeprefix(BOM_UTF8), re.DOTALL):
                raise self.error(f"this is {kind}, which is not read; convert it to a table with a header")

    def error(self, cause: str, line: int | None = None) -> InputError:
        inner = f", file {self.name!r:.200}" if self._inner_name else ""
        return InputError(f"{self.path}{inner}{'' if line is None else f', line {line}'}: {cause}")

    def head(self) -> bytes:
        return self._head[0] if self._head else b""

    @property
    def is_blank(self) -> bool:
        return len(self._head) <= 1 and not self.head().strip()

    def chunks(self) -> Chunks:
        yield from self._head
        if len(self._head) == _HEAD_CHUNKS:
            unread, self.unread = self.unread, None
            yield from unread or islice(self._reopen(), _HEAD_CHUNKS, None)

    def unwrap(self, unwrapper: Unwrapper | None) -> None:
        """From now on, give each line as `unwrapper` changes it."""
        self.unwrapper = unwrapper
        self.__dict__.pop("sample", None)

    def texts(self, chunks: int | None = None) -> Iterator[tuple[int, bytes]]:
        """Runs of whole lines in UTF-8, with a line end before them, each with the number of its first."""
        number, texts = 1, self._whole_lines()
        while parts := list(islice(texts, chunks or CHUNKS_IN_A_BLOCK)):
            data = b"".join([b"\n", *parts])  # so Polars cannot take the text for a packed file
            ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
            for at in np.flatnonzero(np.diff(ends) > MAX_LINE_LENGTH + 1).tolist():
                if len(data[ends[at] + 1 : ends[at + 1]].decode()) > MAX_LINE_LENGTH:
                    raise self.error(f"a line may have at most {MAX_LINE_LENGTH:,} characters", number + at)
            if number + len(ends) > MAX_LINES + SAMPLE_LINES:
                raise self.error(f"a file may have at most {MAX_LINES:,} lines")
            yield number, data
            number += len(ends) - 1

    def lines(self, data: bytes) -> pl.Series:
        lines = pl.read_lines(data).to_series()[1:]
        return self.unwrapper(lines) if self.unwrapper else lines

    def blocks(self, chunks: int | None = None) -> Iterator[tuple[int, pl.Series]]:
        return ((first, self.lines(data)) for first, data in self.texts(chunks))

    @cached_property
    def sample(self) -> list[tuple[int, str]]:
        """The first lines that are not blank, with their numbers."""
        found: list[tuple[int, str]] = []
        for first, lines in self.blocks(1):
            filled = lines.str.contains(r"[^ \t,;]").arg_true()[:SAMPLE_LINES]
            found += zip((filled + first).to_list(), lines.gather(filled).to_list(), strict=True)
            if len(found) >= SAMPLE_LINES or sum(len(line) for _, line in found) > _SAMPLE_CHARACTERS:
                break
        return found[:SAMPLE_LINES]

    def _whole_lines(self) -> Iterator[bytes]:
        """The lines that each chunk completes, as UTF-8."""
        decoder, rest = Decoder(self.head(), self._encoding), ""
        try:
            for place, chunk in enumerate(self.chunks()):
                text = rest + decoder.decode(chunk, final=False)
                # A text may have a few control characters, and other bytes have one in twelve.
                if not place and len(_CONTROL.findall(text[:2000])) > 4 + len(text[:2000]) / 25:
                    raise self.error("this is not text, plain or in gzip, zstd, zip, tar, bzip2 or xz")
                self.guessed_encoding |= decoder.guessed
                # A last "\r" waits, since the next chunk may bring its "\n".
                end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
                if len(text) - end > 2 * MAX_LINE_LENGTH:
                    text, end = text + "\n", len(text) + 1  # a line that `texts` refuses
                rest = text[end:]
                yield _plain(text[:end]).encode()
            if rest := rest + decoder.decode(b"", final=True):
                yield _plain(rest + "\n").encode()
        except UnicodeError as error:
            raise self.error(f"cannot decode the text: {error}") from None


def sources(path: Path, encoding: str | None, progress: Progress) -> Iterator[Source]:
    """The file at `path`, or each data file in it if it is an archive."""

    def reopen(place: int) -> Chunks:
        again = members(path, progress)
        yield from next(islice(again, place, None))[1]

    for place, member in enumerate(members(path, progress)):
        yield (source := Source(path, member, partial(reopen, place), encoding))
        source.unread = None  # the archive moves on, so the file is opened anew from now on


def only_source(path: Path, encoding: str | None, progress: Progress) -> Source:
    found = list(islice(sources(path, encoding, progress), 2))
    if len(found) != 1:
        held = f"{found[0].name!r:.200}, {found[1].name!r:.200} and perhaps more" if found else "none"
        raise InputError(f"{path}: the archive must hold one data file, and it holds {held}")
    return found[0]


def _plain(text: str) -> str:
    """With one kind of line end, without what is invisible, and with each accent in one spelling."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\0", "")
    return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\ufeff", ""))
