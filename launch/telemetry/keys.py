"""What each key of the console does, and the lines that tell the user."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

from launch.telemetry.snapshot import Snapshot
from launch.telemetry.text import Line, length, span
from protocol.errors import InputError, RunError
from protocol.messages.control import Heal, ScaleRate, Text, Toggle

Steer = Callable[[Toggle | Heal | ScaleRate], Text]
"""Has the run do something, and returns its answer. A refusal is an `InputError` or a `RunError`."""


class FaultKey(NamedTuple):
    hint: str
    help: str
    kind: str
    value: str | None = None


FAULT_KEYS = {
    "x": FaultKey("kill", "kill it; again: restart it with an empty cache", "kill"),
    "p": FaultKey("pause", "pause it; again: let it go on", "pause"),
    "c": FaultKey("cut", "cut it off; again: connect it", "partition"),
    "d": FaultKey("delay", "delay its links by 200 ms; again: end that", "delay", "200ms"),
    "t": FaultKey("throttle", "throttle its links to 5 Mbps; again: end that", "throttle", "5Mbps"),
}
_RATE_FACTOR = 1.25
_RATE_KEYS = {"+": _RATE_FACTOR, "=": _RATE_FACTOR, "-": 1 / _RATE_FACTOR}
_MOVES = {"up": -1, "down": 1, "left": -10, "right": 10}
_SCROLLS = {"page up": 3, "page down": -3}
_ANSWER_SECONDS = 4.0

KEY_CHARACTERS = frozenset({*FAULT_KEYS, *_RATE_KEYS, "h", "?", "q"})

HELP = (
    ("↑ ↓", "select an agent; ← → move by ten"),
    *((key, fault.help) for key, fault in FAULT_KEYS.items()),
    ("h", "heal all faults"),
    ("+ -", f"raise or lower the rate by a factor of {_RATE_FACTOR}"),
    ("PgUp PgDn", "scroll the events"),
    ("?", "show or hide this list"),
    ("q", "end the run, or in `watch` only the watching"),
)
_HINTS = (
    ("↑↓", "agent"),
    *((key, fault.hint) for key, fault in FAULT_KEYS.items()),
    ("h", "heal"),
    ("+-", "rate"),
)
_LAST_HINTS = (("?", "keys"), ("q", "quit"))


class Quit(KeyboardInterrupt):
    """The user has pressed q."""


@dataclass(slots=True)
class Controls:
    """What the user has chosen with the keys."""

    selected: int = 1  # among the snapshot's agents, of which this is the first BS
    events_back: int = 0  # how many of the latest events are scrolled out of view
    help: bool = False
    _answer: tuple[str, float] = ("", 0.0)  # to the latest key, and until when to show it

    @property
    def answer(self) -> str:
        text, until = self._answer
        return text if monotonic() < until else ""

    def press(self, key: str, view: Snapshot | None, steer: Steer) -> None:
        if key == "q":
            raise Quit
        self.help = key == "?" and not self.help
        if not view or not view.agents:
            return
        self.selected = max(0, min(self.selected + _MOVES.get(key, 0), len(view.agents) - 1))
        self.events_back = max(0, min(self.events_back + _SCROLLS.get(key, 0), len(view.events) - 1))
        if message := _message(key, view.agents[self.selected].name):
            self._answer = _send(message, view, steer), monotonic() + _ANSWER_SECONDS


def _message(key: str, agent: str) -> Toggle | Heal | ScaleRate | None:
    if fault := FAULT_KEYS.get(key):
        return Toggle(json.dumps({"kind": fault.kind, "target": agent, "value": fault.value}))
    if key in _RATE_KEYS:
        return ScaleRate(_RATE_KEYS[key])
    return Heal(()) if key == "h" else None


def _send(message: Toggle | Heal | ScaleRate, view: Snapshot, steer: Steer) -> str:
    if view.steerable:
        try:
            return steer(message).text.replace("\n", "; ")
        except (InputError, RunError) as refusal:
            return str(refusal)
    if view.phase in ("serving", "idle"):
        return "a run on the virtual clock, or of an earlier version, cannot be steered"
    return "faults and the rate can be changed only while the testbed serves"


def hint_line(width: int) -> Line:
    """As many hints as fit, and always those for the list of keys and for quitting."""
    for count in range(len(_HINTS), -1, -1):
        for colon, gap in ((" ", "   "), (" ", "  "), (":", " ")):
            line: Line = []
            for key, word in (*_HINTS[:count], *_LAST_HINTS):
                line += [span(gap * bool(line)), span(key, "bold cyan"), span(colon + word)]
            if length(line) <= width:
                return line
    return line


def invitation(view: Snapshot, selected: int) -> str:
    """The next thing for a newcomer to try in the demo."""
    if view.phase != "serving":
        return (
            ""
            if view.steerable or view.issued
            else "Once it serves, press x to kill a BS, and watch it recover."
        )
    agent = view.agents[selected]
    if "kill" in agent.faults:
        return f"Watch the latency and the offload. Then press x again to restart {agent.name}."
    if any(event.kind == "fault" for event in view.events):
        return "Try d on the core to delay the backhaul, or t on a BS to throttle its cell."
    return f"Try it: press x to kill {agent.name}, and x again to watch it recover."
