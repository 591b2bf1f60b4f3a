"""A real pseudo-terminal, in which commands run as jobs of a shell."""

import os
import re
import select
import shlex
import signal
import subprocess
import sys
import termios
from contextlib import contextmanager

import psutil

from tests.e2e.harness import EDGECACHE, wait_for

# Unlike bash, this shell never touches the terminal's settings, so it hides no fault of ours.
SHELL = """
import fcntl, os, shlex, signal, sys, termios
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
for line in open(int(sys.argv[1])):
    place, *command = shlex.split(line)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    if command and not (job := os.fork()):
        os.setpgid(0, 0)
        for number in (signal.SIGTTOU, signal.SIGTSTP, signal.SIGINT):
            signal.signal(number, signal.SIG_DFL)
        os.execv(command[0], command)
    while os.getpgid(job) != job:
        pass
    os.tcsetpgrp(0, job if place == "fg" else os.getpgrp())
    os.kill(job, signal.SIGCONT)
    if place == "fg":
        status = os.waitpid(job, os.WUNTRACED)[1]
        os.tcsetpgrp(0, os.getpgrp())
        ended = not os.WIFSTOPPED(status)
        print(f"job ended with {os.waitstatus_to_exitcode(status)}" if ended else "job stopped")
"""
UP, DOWN, CTRL_C, CTRL_Z = "\x1b[A", "\x1b[B", "\x03", "\x1a"


class Terminal:
    def __init__(self, ours, theirs, shell, commands):
        self._ours, self._theirs, self._shell, self._commands = ours, theirs, shell, commands
        self._before, self._unread = termios.tcgetattr(theirs), b""

    @property
    def as_before(self):
        return termios.tcgetattr(self._theirs) == self._before

    def job(self, place, *arguments):
        command = [*EDGECACHE, *map(str, arguments)] if arguments else []
        os.write(self._commands, f"{place} {shlex.join(command)}\n".encode())

    def kill_job(self):
        psutil.Process(self._shell.pid).children()[0].send_signal(signal.SIGKILL)

    def press(self, keys):
        os.write(self._ours, keys.encode())

    def shows(self, pattern):
        """Wait until this is in the output that has come since the last match. Return that output."""

        def found():
            while select.select([self._ours], [], [], 0)[0]:
                self._unread += os.read(self._ours, 1 << 16)
            text = re.sub(r"\x1b\[[\d;]*[mAHJK]", "", self._unread.decode(errors="ignore"))
            assert "Traceback" not in text, text[-3000:]
            return re.search(pattern, text)

        wait_for(found)
        shown, self._unread = self._unread, b""
        return shown


@contextmanager
def terminal_in(lab):
    (ours, theirs), (reading, commands) = os.openpty(), os.pipe()
    termios.tcsetwinsize(theirs, (24, 80))
    with subprocess.Popen(
        [sys.executable, "-c", SHELL, str(reading)],
        **dict.fromkeys(("stdin", "stdout", "stderr"), theirs),
        pass_fds=[reading],
        env=lab.environment | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"},
        cwd=lab.folder,
        start_new_session=True,
    ) as shell:
        try:
            yield Terminal(ours, theirs, shell, commands)
        finally:
            shell.kill()
            for descriptor in (ours, theirs, reading, commands):
                os.close(descriptor)
