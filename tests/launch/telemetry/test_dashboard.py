import fcntl
import io
import os
import pty
import re
import select
import struct
import subprocess
import sys
import termios
from contextlib import contextmanager
from pathlib import Path

import pytest

from launch.telemetry.dashboard import PlainLog
from launch.telemetry.progress import progress_display
from launch.telemetry.snapshot import HttpView
from launch.telemetry.terminal import Screen, announce
from tests.e2e.harness import wait_for
from tests.launch.telemetry.views import EVENTS, snapshot

DASHBOARD = """
import sys
from launch.telemetry.dashboard import dashboard
from launch.telemetry.snapshot import Event
from launch.telemetry.snapshot import HttpView
from tests.launch.telemetry.views import snapshot
with dashboard() as console:
    for number in range(int(sys.argv[1])):
        console.show(snapshot(50, events=(Event(number, 1, "info", "x" * 1000),)))
    sys.stdin.read()
"""
PROGRESS = """
import sys
from launch.telemetry.progress import progress_display
with progress_display() as progress:
    progress("planning", 0.5)
    sys.stdin.read()
"""


def start(script, snapshots=1, environment=(), **streams):
    return subprocess.Popen(
        [sys.executable, "-c", script, str(snapshots)],
        stdin=subprocess.PIPE,
        cwd=Path(__file__).parents[3],
        env={"TERM": "xterm", "PYTHONIOENCODING": "utf-8", **dict(environment)},
        **streams,
    )


def resize(terminal, columns, rows):
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))


@contextmanager
def on_a_terminal(script, **environment):
    ours, theirs = pty.openpty()
    resize(ours, 80, 24)
    modes = termios.tcgetattr(theirs)
    with start(script, 1, environment, stdout=theirs, stderr=theirs) as process:
        try:
            yield process, ours
        finally:
            process.kill()
    assert termios.tcgetattr(theirs) == modes
    os.close(ours)
    os.close(theirs)


def frame(terminal):
    data = b""
    while not data.endswith(b"\x1b[J"):
        assert select.select([terminal], [], [], 30)[0]
        data += os.read(terminal, 65536)
    return data.decode()


def visible(text):
    return re.sub(r"\x1b\[[\d;]*[mAHJK]|\r", "", text).splitlines()


@pytest.mark.parametrize("script", [DASHBOARD, PROGRESS], ids=["dashboard", "progress"])
def test_a_frame_leaves_nothing_for_a_killed_process_to_undo(script):
    with on_a_terminal(script) as (_, terminal):
        drawn = frame(terminal)
    assert "\x1b" not in "".join(visible(drawn))  # only colors, moves and erasing
    assert re.findall(r"\x1b\[[\d;]*m", drawn)[-1] == "\x1b[0m"
    assert drawn.endswith("\n\x1b[J")


def test_the_dashboard_follows_a_resize():
    with on_a_terminal(DASHBOARD) as (_, terminal):
        for columns, rows in ((80, 24), (150, 40), (30, 8)):
            resize(terminal, columns, rows)
            lines = visible(frame(terminal))
            assert max(map(len, lines)) == columns - 1
            assert len(lines) < rows


def test_a_terminal_without_unicode_or_color_gets_neither():
    with on_a_terminal(DASHBOARD, PYTHONIOENCODING="ascii", NO_COLOR="1") as (_, terminal):
        drawn = frame(terminal)
    assert "offload 75.0%" in drawn
    assert not re.search(r"\\[ux]|\x1b\[[\d;]*m", drawn)


def test_the_progress_bar_is_erased_at_the_end():
    with on_a_terminal(PROGRESS) as (process, terminal):
        assert re.fullmatch("planning .* 50% .*", visible(frame(terminal))[0])
        process.stdin.close()
        while visible(frame(terminal)):
            pass


def test_in_a_notebook_nothing_goes_to_the_terminal_of_its_server(monkeypatch):
    ours, theirs = pty.openpty()
    members = {"__module__": "ipykernel.iostream", "fileno": lambda self: theirs, "encoding": "UTF-8"}
    cell = type("OutStream", (io.StringIO,), members)()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(Screen, "notice", "")
    monkeypatch.setattr(sys, "stdout", cell)
    monkeypatch.setattr(sys, "stderr", cell)
    announce("resuming")
    with progress_display() as progress:
        progress("planning", 0.5)
        wait_for(lambda: "50%" in cell.getvalue() or select.select([ours], [], [], 0)[0])
    assert re.match("(?s)resuming.*planning .* 50%", cell.getvalue())
    assert not select.select([ours], [], [], 0)[0]
    os.close(ours)
    os.close(theirs)


def test_without_a_terminal_the_lines_are_plain():
    with start(DASHBOARD, stdout=subprocess.PIPE) as process:
        output = process.communicate(timeout=60)[0].decode()
    assert "12.0s  serving: 40%, 2,000 of 5,000 delivered, 0 failed, 498/s, offload 75.0%" in output
    assert "\x1b" not in output


@pytest.mark.parametrize("closed", [True, False], ids=["closed", "full"])
def test_a_pipe_that_nobody_reads_does_not_break_the_run(closed):
    with start(DASHBOARD, 200, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        if closed:
            process.stdout.close()
        process.stdin.close()
        assert process.wait(60) == 0
        assert process.stderr.read() == b""


def test_the_log_is_sparse_and_gives_each_event_once():
    log = PlainLog()
    views = [
        snapshot(elapsed=tick / 4, events=EVENTS[: tick // 10], machine_bound=True) for tick in range(48)
    ]
    lines = [line for view in views for line in log.lines(view)]
    assert [line.split()[0] for line in lines if "serving" in line] == ["0.0s", "5.0s", "10.0s"]
    for text in ("fault: kill bs:3", "bs:3 is silent", "bs:1 is back", "The machine, not the network"):
        assert sum(text in line for line in lines) == 1


def test_an_idle_testbed_logs_only_while_http_requests_come():
    log = PlainLog()
    counts = {0: 0, 10: 0, 20: 7, 30: 7}
    views = [snapshot(phase="idle", elapsed=at, events=(), http=HttpView("", n)) for at, n in counts.items()]
    lines = [line for view in views for line in log.lines(view)]
    assert [line.split()[0] for line in lines] == ["0.0s", "20.0s"]
    assert lines[1].endswith("HTTP 7 requests, 0 failed\n")
