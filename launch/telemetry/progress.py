"""A progress bar on standard error, for commands that have no dashboard."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from launch.telemetry.terminal import Screen, in_notebook, painting
from launch.telemetry.text import Line, bar, clock, padded, printable, span, unit_share
from protocol.progress import Progress, showing_compilation, silent

_LOG_SECONDS = 10.0
_NOTEBOOK_WIDTH = 80


class _Bar:
    """The latest step and its share, which the painting thread shows."""

    def __init__(self) -> None:
        self._screen = Screen(sys.stderr)
        self._started = self._logged = time.monotonic()
        self._state = "starting", 0.0

    def update(self, step: str, share: float) -> None:
        self._state = step, unit_share(share)

    def paint(self, last: bool) -> None:
        step, share = self._state
        now = time.monotonic()
        figures = f" {share:4.0%}  {clock(now - self._started)}"

        def frame(width: int, height: int) -> list[Line]:
            room = min(width, 100) - len(figures)
            words = max(room // 2, min(len(step), room - 10))
            line = [*padded([span(step)], words), span(" "), *bar(share, room - words - 1, "cyan")]
            return [] if last else [[*line, span(figures)]]

        if self._screen.interactive:
            self._screen.draw(frame)
        elif in_notebook(sys.stderr):
            text = "".join(part.text for line in frame(_NOTEBOOK_WIDTH, 1) for part in line)
            print(f"\r{text:{_NOTEBOOK_WIDTH}}", end="\r" * last, flush=True)
        elif not last and now - self._logged >= _LOG_SECONDS:
            self._logged = now
            self._screen.log(f"{clock(now - self._started)} {printable(step)}: {share:.0%}\n")
        else:
            self._screen.forget()


@contextmanager
def progress_display(shown: bool = True) -> Iterator[Progress]:
    """One line that is erased at the end. With no terminal to draw on, a plain line every ten seconds."""
    if not shown:
        yield silent
        return
    display = _Bar()
    with painting(display.paint), showing_compilation(display.update) as progress:
        yield progress
