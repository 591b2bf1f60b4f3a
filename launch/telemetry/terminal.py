"""Output that neither stalls a run nor leaves the terminal in a changed state.

Rich's `Live` hides the cursor, and a killed process cannot show it again. Here a frame is one write, and
drawing changes no mode of the terminal.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TextIO

from rich.console import COLOR_SYSTEMS, Console
from rich.segment import Segment

from launch.telemetry.placeholder import erase_placeholder, in_background
from launch.telemetry.text import Line, as_ascii, clipped, printable

_FRAME_SECONDS = 0.25
_LAST_FRAME_SECONDS = 2.0
_WRITING = threading.Lock()  # so that no frame takes the place of an announcement
_PAINTING_SHARE = 0.04  # of a processor; on a slow machine or a huge terminal, frames come less often


def in_notebook(stream: TextIO) -> bool:
    """Whether the stream goes to a notebook's cell. Its descriptor is then that of the notebook's server."""
    return any(kind.__module__.startswith("ipykernel") for kind in type(stream).__mro__)


def _descriptor(stream: TextIO) -> int | None:
    try:
        return None if in_notebook(stream) else stream.fileno()
    except (OSError, ValueError):
        return None


def write(stream: TextIO | None, text: str) -> None:
    """Write `text` now. Once the reader has gone, this and all later output is discarded."""
    if stream is None:
        return
    erase_placeholder()
    if (descriptor := _descriptor(stream)) is None:
        with suppress(OSError, ValueError):
            stream.write(text)
        return
    if not stream.encoding.lower().startswith("utf"):
        text = as_ascii(text)
    # Not through the stream: a thread that is stuck holding its lock would abort the interpreter's exit.
    rest = text.encode(stream.encoding, "backslashreplace")
    try:
        while rest:
            rest = rest[os.write(descriptor, rest) :]
    except BlockingIOError:
        pass
    except OSError:
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), descriptor)


class Screen:
    """The last lines of a terminal, drawn again and again."""

    notice = ""
    """The latest announcement, for a dashboard that has pushed it out of sight."""
    covered: "Screen | None" = None
    """The screen that a dashboard uses now."""
    latest: "Screen | None" = None
    """The screen that has drawn last, whose frame makes way for an announcement."""

    def __init__(self, stream: TextIO, console: Console | None = None) -> None:
        """`console` says what the terminal can do, in place of the environment."""
        self.stream = stream
        console = console or Console(file=stream)
        self._colors = None if console.no_color else COLOR_SYSTEMS.get(console.color_system or "")
        self._drawn: list[str] = []
        self._size: tuple[int, int] | None = None
        self._descriptor = _descriptor(stream)
        self.is_terminal = self._measure() is not None and not console.is_dumb_terminal

    @property
    def interactive(self) -> bool:
        """Whether frames may be drawn now. Those of a job in the background would cover the shell's lines."""
        return self.is_terminal and self._descriptor is not None and not in_background(self._descriptor)

    def _measure(self) -> tuple[int, int] | None:
        if self._descriptor is None:
            return None
        try:
            columns, rows = os.get_terminal_size(self._descriptor)
        except OSError:
            return None
        return columns or 80, rows or 24

    def draw(self, frame: Callable[[int, int], Sequence[Line]], last_row: bool = False) -> None:
        """Replace the last frame with `frame(width, height)`. The cursor keeps a row, unless `last_row`."""
        size = self._measure() or (80, 24)
        # Some terminals wrap as soon as the last column is written.
        width, height = max(size[0] - 1, 1), max(size[1] - (not last_row), 1)
        rows = [self._colored(clipped(line, width)) for line in frame(width, height)[:height]]
        rows += [""] * (not last_row)
        if rows == self._drawn and size == self._size:
            return
        with _WRITING:
            start = self._back_to_the_top()
            if self._drawn and size != self._size:
                start = "\x1b[H"  # terminals differ in how they rewrap, so the old frame's place is unknown
            write(self.stream, start + "\x1b[K\n".join(rows) + "\x1b[J")
            self._drawn, self._size, Screen.latest = rows, size, self

    def _back_to_the_top(self) -> str:
        return f"\x1b[{len(self._drawn) - 1}A\r" if len(self._drawn) > 1 else "\r"

    def erase(self) -> None:
        if any(self._drawn) and self.interactive:
            write(self.stream, self._back_to_the_top() + "\x1b[J")
            self.forget()

    def log(self, lines: str) -> None:
        """Write plain lines, in place of frames."""
        self.forget()
        write(self.stream, lines)

    def forget(self) -> None:
        """Others have written to the terminal, so draw the next frame below that."""
        self._drawn = []

    def _colored(self, line: Line) -> str:
        return "".join(
            style.render(text, color_system=self._colors) if style else text
            for text, style, _ in Segment.simplify(line)
        )


def announce(text: str) -> None:
    """Tell the user something from any thread, without drawing over the dashboard."""
    Screen.notice = printable(text)
    if not (Screen.covered and Screen.covered.interactive):
        with _WRITING:
            if Screen.latest and Screen.latest.stream is sys.stderr:
                Screen.latest.erase()
            write(sys.stderr, f"{Screen.notice}\n")


@contextmanager
def painting(paint: Callable[[bool], None]) -> Iterator[Callable[[], None]]:
    """Call `paint(last)` four times a second in a thread of its own, and once more at the end.

    The function that it yields asks for a frame at once.
    """
    ended, wanted = threading.Event(), threading.Event()

    def keep_painting() -> None:
        cost = 0.0
        while True:
            wanted.wait(max(_FRAME_SECONDS, min(cost / _PAINTING_SHARE, 1.0)))
            wanted.clear()
            started, last = time.thread_time(), ended.is_set()
            paint(last)
            if last:
                return
            cost = time.thread_time() - started

    thread = threading.Thread(target=keep_painting, name="painter", daemon=True)
    thread.start()
    try:
        yield wanted.set
    finally:
        ended.set()
        wanted.set()
        thread.join(_LAST_FRAME_SECONDS)
