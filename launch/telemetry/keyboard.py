"""Reading keys from the terminal, and leaving its settings as they were however the process ends."""

import os
import re
import select
import signal
import subprocess
import sys
import termios
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import psutil

from launch.telemetry.keys import KEY_CHARACTERS

_KEY = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\x1bO.|\x1b[^\x1b]?|.", re.DOTALL)
_UNFINISHED = re.compile(r"\x1b(\[[0-?]*|O)?\Z")
_ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left"}
_NAMES = {f"\x1b{mode}{letter}": name for letter, name in _ARROWS.items() for mode in "[O"} | {
    "\x1b[5~": "page up",
    "\x1b[6~": "page down",
}
_LOCAL_MODES, _CHARACTERS = 3, 6  # places in the list of `termios.tcgetattr`
# These flags are the kernel's own state. macOS sets PENDIN when a shell returns to line mode, and `select`
# clears it, which must not be taken for a shell's change of the settings.
_KERNEL_STATE = termios.PENDIN | termios.FLUSHO
# Bracketed paste: when asked to, a terminal sends these marks around pasted text.
_MARK_PASTES, _STOP_MARKING = b"\x1b[?2004h", b"\x1b[?2004l"
_PASTE_START, _PASTE_END = "\x1b[200~", "\x1b[201~"

# It outlives a SIGKILL or a crash. Each line that it reads holds the settings before and after a change.
_RESTORER = f"""
import ast, os, sys, termios
changes = sys.stdin.readlines()
if changes:
    before, ours = ast.literal_eval(changes[-1])
    now = termios.tcgetattr(1)
    now[{_LOCAL_MODES}] &= ~{_KERNEL_STATE}
    if now == ours:
        termios.tcsetattr(1, termios.TCSANOW, before)
    os.write(1, {_STOP_MARKING!r})
"""


@contextmanager
def _without_job_control() -> Iterator[None]:
    """If the shell has just taken the terminal, touching it must not stop the run."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTTIN, signal.SIGTTOU})
    try:
        with suppress(OSError, termios.error):  # the terminal has gone, or is another's
            yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class _Typing:
    """Splits a terminal's input into keys, and leaves out pasted text."""

    def __init__(self) -> None:
        self._unfinished = ""  # the start of an escape sequence
        self._in_marked_paste = self._in_text = False

    def keys(self, data: bytes) -> list[str]:
        """`data` has come since the last call. With none, the input has paused."""
        text, self._unfinished = self._unfinished + data.decode("latin-1"), ""
        if (data or self._in_marked_paste) and (unfinished := _UNFINISHED.search(text)):
            text, self._unfinished = text[: unfinished.start()], unfinished[0]
        keys = []
        for key in _KEY.findall(text):
            if key in (_PASTE_START, _PASTE_END):
                self._in_marked_paste = key == _PASTE_START
            elif not self._in_marked_paste:
                keys.append(key)
        # Not every terminal marks a paste. Characters that come at once and are not all keys of the console
        # are text too, and so is what follows them without a pause.
        characters = [key for key in keys if len(key) == 1 and key != "\n"]
        is_text = len(characters) > 1 and not KEY_CHARACTERS.issuperset(characters)
        self._in_text = is_text or (self._in_text and bool(data))
        return [] if self._in_text else [_NAMES.get(key, key) for key in keys]


class Keyboard:
    """A terminal's keys, one by one and without echo, while this process is in its foreground."""

    def __init__(self, terminal: int) -> None:
        self.held = False
        self._terminal = terminal
        self._before: list[Any] = []
        self._ours: list[Any] = []
        self._typing = _Typing()
        self._restorer: subprocess.Popen[bytes] | None = None
        self._unowned: bool | None = None

    def read(self, seconds: float) -> list[str]:
        """The keys that were pressed, waiting this long for the first. Special keys come by name."""
        data = b""
        with _without_job_control():
            self._take()
            if self.held and select.select([self._terminal], [], [], seconds)[0] and self._in_foreground():
                data = os.read(self._terminal, 4096)
                self.held = bool(data)
        if not self.held:
            time.sleep(seconds)
        return self._typing.keys(data)

    def release(self) -> None:
        """Put the settings back, unless a shell has put its own in their place."""
        was_held, self.held = self.held, False
        with _without_job_control():
            if self._settings() == self._ours:
                termios.tcsetattr(self._terminal, termios.TCSANOW, self._before)
            if was_held:
                os.write(self._terminal, _STOP_MARKING)

    def close(self) -> None:
        self.release()
        if self._restorer:
            self._restorer.kill()
            self._restorer.communicate()

    def _settings(self) -> list[Any]:
        settings = termios.tcgetattr(self._terminal)
        settings[_LOCAL_MODES] &= ~_KERNEL_STATE
        return settings

    def _in_foreground(self) -> bool:
        try:
            return os.tcgetpgrp(self._terminal) == os.getpgrp()
        except OSError:  # it is not our session's terminal, so it is ours only if it is no other's
            if self._unowned is None:
                name, everyone = os.ttyname(self._terminal), psutil.process_iter(["terminal"])
                self._unowned = all(process.info["terminal"] != name for process in everyone)
            return self._unowned

    def _take(self) -> None:
        self.held = self._in_foreground()
        if not self.held or (before := self._settings()) == self._ours:
            return
        ours = self._settings()
        ours[_LOCAL_MODES] &= ~(termios.ICANON | termios.ECHO)
        ours[_CHARACTERS][termios.VMIN], ours[_CHARACTERS][termios.VTIME] = 1, 0
        self._before, self._ours, self._typing = before, ours, _Typing()
        self._restorer = self._restorer or subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _RESTORER],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=self._terminal,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        assert self._restorer.stdin
        self._restorer.stdin.write(f"{before, ours}\n".encode())
        termios.tcflush(self._terminal, termios.TCIFLUSH)  # what was typed ahead was meant for the shell
        termios.tcsetattr(self._terminal, termios.TCSANOW, ours)
        os.write(self._terminal, _MARK_PASTES)


@contextmanager
def keyboard(on_resume: Callable[[], None]) -> Iterator[Keyboard | None]:
    """The keys of standard input, or None if that is no terminal. Only for the main thread."""
    if not (sys.stdin and sys.stdin.isatty()):
        yield None
        return
    keys = Keyboard(sys.stdin.fileno())

    def suspend(number: int, frame: object) -> None:
        keys.release()
        signal.signal(signal.SIGTSTP, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTSTP)
        signal.signal(signal.SIGTSTP, suspend)
        on_resume()

    with ExitStack() as stack:
        stack.callback(keys.close)
        if signal.getsignal(signal.SIGTSTP) == signal.SIG_DFL:
            stack.callback(signal.signal, signal.SIGTSTP, signal.signal(signal.SIGTSTP, suspend))
        yield keys
