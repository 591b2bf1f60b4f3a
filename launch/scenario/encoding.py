"""From the bytes of a file to its text."""

import codecs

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
