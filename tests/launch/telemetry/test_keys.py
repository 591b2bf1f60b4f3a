import json
import os
import select
import subprocess
import sys
import termios

import pytest

from launch.telemetry.keyboard import Keyboard
from launch.telemetry.keys import Controls
from protocol.errors import InputError
from protocol.messages.control import Heal, ScaleRate, Text
from tests.launch.telemetry.views import snapshot


def press(view, *keys):
    controls, sent = Controls(), []
    for key in keys:
        controls.press(key, view, lambda message: sent.append(message) or Text("done"))
    return controls, sent


def test_each_key_asks_for_its_fault_on_the_selected_agent():
    _, sent = press(snapshot(3), "x", "down", "p", "c", "right", "t", "left", "up", "d", "z", "h", "+", "-")
    assert [tuple(json.loads(message.fault).values()) for message in sent[:5]] == [
        ("kill", "bs:0", None),
        ("pause", "bs:1", None),
        ("partition", "bs:1", None),
        ("throttle", "pool:1", "5Mbps"),
        ("delay", "core", "200ms"),
    ]
    assert sent[5:] == [Heal(()), ScaleRate(1.25), ScaleRate(0.8)]


@pytest.mark.parametrize(
    ("phase", "why"), [("serving", "virtual clock"), ("planning", "while the testbed serves")]
)
def test_a_run_that_cannot_be_steered_says_why(phase, why):
    controls, sent = press(snapshot(phase=phase, steerable=False), "x")
    assert not sent
    assert why in controls.answer


def test_a_refusal_is_shown_and_ends_nothing():
    def refuse(message):
        raise InputError("the workload has ended")

    controls = Controls()
    controls.press("+", snapshot(), refuse)
    assert controls.answer == "the workload has ended"


def test_a_sequence_is_one_key_even_if_it_comes_in_parts_and_what_was_typed_ahead_is_none():
    ours, theirs = os.openpty()
    before, keys = termios.tcgetattr(theirs), Keyboard(theirs)
    os.write(ours, b"cd\n")
    assert os.read(ours, 100) == b"cd\r\n"
    assert keys.read(0) == []
    os.write(ours, b"x\x1bOA\x1b[1;5c\x1b[")
    assert keys.read(30) == ["x", "up", "\x1b[1;5c"]
    os.write(ours, b"B")
    assert keys.read(30) == ["down"]
    keys.close()
    assert termios.tcgetattr(theirs) == before
    os.close(ours)
    os.close(theirs)


@pytest.fixture
def terminal():
    ours, theirs = os.openpty()
    yield ours, theirs
    os.close(ours)
    os.close(theirs)


def output(terminal):
    assert select.select([terminal], [], [], 30)[0]
    return os.read(terminal, 100)


@pytest.mark.parametrize(
    "parts",
    [
        [b"\x1b[200~cd\x1b[201~"],
        [b"\x1b[200~", b"x", b"q\x1b[20", b"", b"1~"],
        [b"edgecache explain out\n", b"x", b""],  # from a terminal that does not mark what is pasted
    ],
)
def test_pasted_text_is_no_keys(terminal, parts):
    ours, keys = terminal[0], Keyboard(terminal[1])
    keys.read(0)
    for part in parts:
        os.write(ours, part)
        assert keys.read(30 if part else 0) == []
    os.write(ours, b"xq\n")
    assert keys.read(30) == ["x", "q", "\n"]
    assert output(ours) == b"\x1b[?2004h"  # xterm's bracketed paste
    keys.close()
    assert output(ours) == b"\x1b[?2004l"


def set_pending_input(terminal, pending):
    """macOS sets this flag when a shell returns to line mode, and clears it in `select`. Linux keeps it."""
    settings = termios.tcgetattr(terminal)
    settings[3] = settings[3] & ~termios.PENDIN | termios.PENDIN * pending
    termios.tcsetattr(terminal, termios.TCSANOW, settings)


def test_the_echo_returns_though_the_kernel_has_cleared_a_flag_of_its_own(terminal):
    set_pending_input(theirs := terminal[1], True)
    keys = Keyboard(theirs)
    keys.read(0)
    set_pending_input(theirs, False)
    keys.read(0)
    keys.close()
    assert termios.tcgetattr(theirs)[3] & termios.ECHO


def test_after_a_kill_the_echo_returns_and_pastes_are_no_longer_marked(terminal):
    ours, theirs = terminal
    set_pending_input(theirs, True)
    code = f"from launch.telemetry.keyboard import *; k = Keyboard({theirs}); k.read(0); print(); input()"
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-uc", code], pass_fds=[theirs], **pipes) as process:
        process.stdout.readline()
        assert output(ours) == b"\x1b[?2004h"
        set_pending_input(theirs, False)
        process.kill()
    assert output(ours) == b"\x1b[?2004l"
    assert termios.tcgetattr(theirs)[3] & termios.ECHO
