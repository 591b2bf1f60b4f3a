"""The console in a real pseudo-terminal, as a job of a shell."""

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
import pytest

from tests.e2e.harness import EDGECACHE, wait_for
from tests.runs import Output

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
SMALL = [
    "--scheme=mpc",
    "--set=network.base_stations=2",
    "--set=testbed.device_pools=1",
    "--set=testbed.rate=80",
]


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
        """Wait until this is in the output that has come since the last match."""

        def found():
            while select.select([self._ours], [], [], 0)[0]:
                self._unread += os.read(self._ours, 1 << 16)
            text = re.sub(r"\x1b\[[\d;]*[mAHJK]", "", self._unread.decode(errors="ignore"))
            assert "Traceback" not in text, text[-3000:]
            return re.search(pattern, text)

        wait_for(found)
        self._unread = b""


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


def test_a_run_is_steered_by_keys_and_replays_with_the_same_faults(lab):
    run = Output(lab.new_folder())
    with terminal_in(lab) as terminal:
        terminal.job(
            "fg", "run", lab.scenario, "--loop", "--out", run.folder, *SMALL, "--set=workload.requests=100"
        )
        terminal.shows(r"(?s)serving.*bs:0 holds [1-9]\d* contents.*CPU \d+%, [\d.]+ MiB.*q.quit")
        assert not terminal.as_before
        old = run.pids["bs:1"]
        terminal.press(DOWN + "x")
        terminal.shows(r">✗ bs:1")
        wait_for(lambda: not psutil.pid_exists(old))
        terminal.press("x++-")
        terminal.shows(r"(?s)rate 100/s.*>● bs:1")
        assert run.pids["bs:1"] != old
        terminal.press(UP + UP + "d")
        terminal.shows(r"p99 ([4-9]\d\d|\d,\d+) ")  # 200 ms each way
        terminal.press("h?")
        terminal.shows("heal all faults")
        terminal.press("q")
        terminal.shows("job ended with 0")
        assert terminal.as_before

    replay = lab.virtual(run.folder / "replay.toml").report
    assert [(each["kind"], each["target"]) for each in replay["faults"]] == [
        ("kill", "bs:1"),
        ("delay", "core"),
    ]
    for again, by_hand in zip(replay["faults"], run.report["faults"], strict=True):
        assert (again["start"], again["end"]) == pytest.approx((by_hand["start"], by_hand["end"]), abs=0.01)
    assert [change["rate"] for change in replay["rate_changes"]] == [100, 125, 100]


def test_watch_steers_and_the_terminal_is_restored_after_every_way_of_ending(lab):
    run = lab.start("--keep", *SMALL, workload__requests=10).served()
    with terminal_in(lab) as terminal:
        terminal.job("bg", "watch", run.folder)
        terminal.shows("idle")
        assert terminal.as_before
        terminal.job("fg")
        terminal.shows("q.quit")
        terminal.press("p+")
        terminal.shows("(?s)▲ pause bs:0.*the workload has ended")
        terminal.press(CTRL_Z)
        terminal.shows("job stopped")
        assert terminal.as_before
        terminal.job("fg")
        terminal.shows("q.quit")
        terminal.press("pq")
        terminal.shows("job ended with 0")
        assert terminal.as_before
        for end, status in ((lambda: terminal.press(CTRL_C), 130), (terminal.kill_job, -9)):
            terminal.job("fg", "watch", run.folder)
            terminal.shows("q.quit")
            wait_for(lambda: not terminal.as_before)
            end()
            terminal.shows(f"job ended with {status}")
            wait_for(lambda: terminal.as_before)
    run.process.terminate()
    [fault] = run.finish().report["faults"]
    assert (fault["kind"], fault["target"], fault["end"] is not None) == ("pause", "bs:0", True)


@pytest.mark.parametrize(("requests", "seen", "status"), [(5000, "serving", 130), (10, "stays up", 0)])
def test_q_interrupts_a_workload_and_ends_a_testbed_that_stayed_up(lab, requests, seen, status):
    run = Output(lab.new_folder())
    with terminal_in(lab) as terminal:
        terminal.job(
            "fg",
            "run",
            lab.scenario,
            "--keep",
            "--out",
            run.folder,
            *SMALL,
            f"--set=workload.requests={requests}",
        )
        terminal.shows(f"(?s){seen}.*q.quit")
        terminal.press("q")
        terminal.shows(f"job ended with {status}")
        assert terminal.as_before
    assert run.report["status"] == ("interrupted" if status else "done")
    assert not (run.folder / "replay.toml").exists()
