"""A word on the terminal while a command loads its libraries. This module must itself load at once."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_STDERR = 2
_shown = False


def _write(text: bytes) -> None:
    if not in_background(_STDERR):
        with suppress(OSError):
            os.write(_STDERR, text)


def in_background(terminal: int) -> bool:
    """Whether the shell has given this terminal to another job, or has taken it back for its prompt."""
    try:
        return os.tcgetpgrp(terminal) != os.getpgrp()
    except OSError:  # it is not our session's terminal
        return False


def erase_placeholder() -> None:
    global _shown
    if _shown:
        _shown = False
        _write(b"\x1b[K")


@contextmanager
def placeholder() -> Iterator[None]:
    """Show the word until it is erased. The cursor stays before it, so other output overwrites it too."""
    global _shown
    if os.isatty(_STDERR) and os.environ.get("TERM") != "dumb":
        _shown = True
        _write(b"Working...\r")
    try:
        yield
    finally:
        erase_placeholder()
