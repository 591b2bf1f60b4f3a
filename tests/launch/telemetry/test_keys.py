import json
import os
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
