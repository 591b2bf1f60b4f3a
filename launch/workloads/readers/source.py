"""One input file, as bytes and as blocks of lines."""

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from launch.scenario.encoding import Decoder
from launch.workloads.readers.packing import Chunks, Member, members
from protocol.errors import InputError
from protocol.progress import Progress

MAX_LINE_LENGTH = 65_536
MAX_LINES = 50_000_000

BLOCK_CHARACTERS = 2**22
SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 300_000
_HEAD_CHUNKS = 4


Unwrapper = Callable[[pl.Series], pl.Series]


@dataclass(frozen=True)
class Block:
    """Some whole lines of a file."""

    first: int  # the number of its first line
    count: int
    data: bytes  # UTF-8, with "\n" after each line
    unwrapper: Unwrapper | None  # it makes `lines` differ from `data`

    @cached_property
    def lines(self) -> pl.Series:
        # With a line end first, Polars cannot take the text for a packed file.
        lines = pl.read_lines(b"\n" + self.data).to_series()[1:]
        return self.unwrapper(lines) if self.unwrapper else lines


class Source:
    """One file of data. It can be read any number of times, and its start stays in memory."""

    def __init__(self, member: Member, encoding: str | None) -> None:
        self._member, self._encoding = member, encoding
        self._head = list(islice(member.chunks, _HEAD_CHUNKS))
        self._unread: Chunks | None = member.chunks
        self._unwrapper: Unwrapper | None = None
        self.path = member.path
        self.name = member.inner_name or member.path.name
        self.guessed_encoding = False

    def error(self, cause: str, line: int | None = None) -> InputError:
        inner = f", file {self.name!r:.200}" if self._member.inner_name else ""
        return InputError(f"{self.path}{inner}{'' if line is None else f', line {line}'}: {cause}")

    def detach(self) -> None:
        """Read from the file anew from now on, since the archive is about to move on."""
        self._unread = None

    def head(self) -> bytes:
        return self._head[0] if self._head else b""

    @property
    def is_blank(self) -> bool:
        return len(self._head) <= 1 and not self.head().strip()

    def chunks(self) -> Chunks:
        yield from self._head
        if len(self._head) == _HEAD_CHUNKS:
            unread, self._unread = self._unread, None
            yield from unread or islice(self._member.reopen(), _HEAD_CHUNKS, None)

    def unwrap(self, unwrapper: Unwrapper | None) -> None:
        """From now on, give each line as `unwrapper` changes it."""
        self._unwrapper = unwrapper
        self.__dict__.pop("sample", None)

    def blocks(self, characters: int | None = None) -> Iterator[Block]:
        """The text in runs of whole lines."""
        number = 1
        for data in self._whole_lines(BLOCK_CHARACTERS if characters is None else characters):
            ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
            lengths = np.diff(ends, prepend=-1) - 1
            for place in np.flatnonzero(lengths > MAX_LINE_LENGTH).tolist():
                if len(data[ends[place] - lengths[place] : ends[place]].decode()) > MAX_LINE_LENGTH:
                    raise self.error(
                        f"a line may have at most {MAX_LINE_LENGTH:,} characters", number + place
                    )
            if number + len(ends) > MAX_LINES + SAMPLE_LINES:
                raise self.error(f"a file may have at most {MAX_LINES:,} lines")
            yield Block(number, len(ends), data, self._unwrapper)
            number += len(ends)

    @cached_property
    def sample(self) -> list[tuple[int, str]]:
        """The first lines that are not blank, with their numbers."""
        found: list[tuple[int, str]] = []
        for block in self.blocks(0):
            first, lines = block.first, block.lines
            filled = lines.str.contains(r"[^ \t,;]").arg_true()[:SAMPLE_LINES]
            found += zip((filled + first).to_list(), lines.gather(filled).to_list(), strict=True)
            if len(found) >= SAMPLE_LINES or sum(len(line) for _, line in found) > _SAMPLE_CHARACTERS:
                break
        return found[:SAMPLE_LINES]

    def _whole_lines(self, characters: int) -> Iterator[bytes]:
        """UTF-8 that ends with a line end, in pieces of about so many characters."""
        parts, length = [], 0
        try:
            for text in self._texts():
                parts.append(text)
                length += len(text)
                if length > characters:
                    text = "".join(parts)
                    # A last "\r" waits, since the next chunk may bring its "\n".
                    end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
                    if len(text) - end > 2 * MAX_LINE_LENGTH:
                        text, end = text + "\n", len(text) + 1  # a line that `blocks` refuses
                    parts, length = [text[end:]], len(text) - end
                    if end:
                        yield _plain(text[:end]).encode()
            if rest := "".join(parts):
                yield _plain(rest + "\n").encode()
        except UnicodeError as error:
            raise self.error(f"cannot decode the text: {error}") from None

    def _texts(self) -> Iterator[str]:
        decoder = Decoder(self.head(), self._encoding)
        for place, chunk in enumerate(self.chunks()):
            text = decoder.decode(chunk, final=False)
            if not place and _is_binary(text[:2000]):
                raise self.error("this is not text, plain or packed with gzip, zstd, zip, tar, bzip2 or xz")
            self.guessed_encoding |= decoder.guessed
            yield text
        yield decoder.decode(b"", final=True)


def sources(path: Path, encoding: str | None, progress: Progress) -> Iterator[Source]:
    """The file at `path`, or each data file in it if it is an archive."""
    for member in members(path, progress):
        source = Source(member, encoding)
        yield source
        source.detach()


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


def _is_binary(text: str) -> bool:
    return sum(character < "\t" or "\x0e" <= character < "\x1a" for character in text) > 4 + len(text) / 25
