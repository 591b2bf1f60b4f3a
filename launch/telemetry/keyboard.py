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

_KEY = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\x1bO.|\x1b[^\x1b]?|.", re.DOTALL)
_UNFINISHED = re.compile(r"\x1b(\[[0-?]*|O)?\Z")
_ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left"}
_NAMES = {f"\x1b{mode}{letter}": name for letter, name in _ARROWS.items() for mode in "[O"} | {
    "\x1b[5~": "page up",
    "\x1b[6~": "page down",
}
_LOCAL_MODES, _CHARACTERS = 3, 6  # places in the list of `termios.tcgetattr`

# It outlives a SIGKILL or a crash. Each line that it reads holds the settings before and after a change.
_RESTORER = """
import ast, sys, termios
changes = sys.stdin.readlines()
if changes:
    before, ours = ast.literal_eval(changes[-1])
    if termios.tcgetattr(1) == ours:
        termios.tcsetattr(1, termios.TCSANOW, before)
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


class Keyboard:
    """A terminal's keys, one by one and without echo, while this process is in its foreground."""

    def __init__(self, terminal: int) -> None:
        self.held = False
        self._terminal = terminal
        self._before: list[Any] = []
        self._ours: list[Any] = []
        self._unfinished = ""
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
        text, self._unfinished = self._unfinished + data.decode("latin-1"), ""
        if data and (unfinished := _UNFINISHED.search(text)):
            text, self._unfinished = text[: unfinished.start()], unfinished[0]
        return [_NAMES.get(key, key) for key in _KEY.findall(text)]

    def release(self) -> None:
        """Put the settings back, unless a shell has put its own in their place."""
        self.held = False
        with _without_job_control():
            if termios.tcgetattr(self._terminal) == self._ours:
                termios.tcsetattr(self._terminal, termios.TCSANOW, self._before)

    def close(self) -> None:
        self.release()
        if self._restorer:
            self._restorer.kill()
            self._restorer.communicate()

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
        if not self.held or (before := termios.tcgetattr(self._terminal)) == self._ours:
            return
        ours = termios.tcgetattr(self._terminal)
        ours[_LOCAL_MODES] &= ~(termios.ICANON | termios.ECHO)
        ours[_CHARACTERS][termios.VMIN], ours[_CHARACTERS][termios.VTIME] = 1, 0
        self._before, self._ours = before, ours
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
