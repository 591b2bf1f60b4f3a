"""From the bytes of a file to its text."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# surrogateescape turns each byte that is not UTF-8 into U+DC80 to U+DCFF.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}


def marked_encoding(head: bytes) -> str | None:
    """The encoding that the first bytes of a file prove, by a byte-order mark or by their zeros."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    return None


class Decoder:
    """Decodes a file piece by piece. With no mark and no given encoding: UTF-8, else Windows-1252."""

    def __init__(self, head: bytes, encoding: str | None = None) -> None:
        self.encoding = marked_encoding(head) or encoding or "utf-8"
        self._lenient = self.encoding.startswith("utf-8")
        errors = "surrogateescape" if self._lenient else "strict"
        self._decoder = codecs.getincrementaldecoder(self.encoding)(errors)
        self.guessed = False  # some bytes were read as Windows-1252

    def decode(self, data: bytes, final: bool) -> str:
        text = self._decoder.decode(data, final)
        if self._lenient and not text.isascii():
            try:
                text.encode()
            except UnicodeEncodeError:
                self.guessed = True
                return text.translate(_WINDOWS_1252)
        return text


def text_of(data: bytes) -> str:
    """A whole file, with Unix line ends and without the end-of-file mark of DOS."""
    return re.sub(r"\r\n?", "\n", Decoder(data).decode(data, final=True)).rstrip("\x1a")


def parse_file(path: Path, name: str, most_bytes: int, parse: Callable[[bytes], T]) -> T:
    """Parse a file that is read whole. Every failure is a `ValueError` that calls the file by `name`."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
        if len(data) > most_bytes:
            raise ValueError(f"this file may have at most {most_bytes // 2**20} MiB")
        return parse(data)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except RecursionError:
        raise ValueError(f"{name}: its values are nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
