"""The live console, which becomes plain log lines without a terminal, or in the background."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from launch.telemetry.charts import ChartHistory
from launch.telemetry.keyboard import Keyboard, keyboard
from launch.telemetry.keys import Controls, Steer, invitation
from launch.telemetry.layout import layout
from launch.telemetry.snapshot import HttpView, Snapshot, new_events
from launch.telemetry.terminal import Screen, painting
from launch.telemetry.text import MACHINE_BOUND, milliseconds, percent, printable

_LOG_SECONDS = 5.0
_BACKLOG = 256  # snapshots; a blocked terminal loses the oldest, and never holds up the run


class PlainLog:
    """A line for each phase and event, and one for the progress every five seconds."""

    def __init__(self) -> None:
        self._last: Snapshot | None = None
        self._logged = 0.0
        self._logged_http: HttpView | None = None
        self._warned = False

    def lines(self, view: Snapshot) -> list[str]:
        entries = [
            (event.time, f"{event.kind}: {event.text}" if event.kind in ("warning", "fault") else event.text)
            for event in new_events(view, self._last)
        ]
        if view.machine_bound and not self._warned:
            self._warned = True
            entries.append((view.elapsed, f"warning: {MACHINE_BOUND}"))
        active = view.phase != "idle" or view.http != self._logged_http
        due = view.elapsed - self._logged >= _LOG_SECONDS and active
        if due or self._last is None or view.phase != self._last.phase:
            self._logged, self._logged_http = view.elapsed, view.http
            entries.append((view.elapsed, _status(view)))
        self._last = view
        return [f"{time:7.1f}s  {printable(text)}\n" for time, text in entries]


def _status(view: Snapshot) -> str:
    parts = [view.detail] if view.detail else []
    if view.progress is not None:
        parts.append(f"{view.progress:.0%}")
    if view.issued:
        parts += [f"{view.delivered:,} of {view.total:,} delivered", f"{view.failed:,} failed"]
    if view.issued and view.phase == "serving":
        parts.append(f"{view.requests_per_second:,.0f}/s")
    if view.measured:
        parts.append(f"offload {percent(view.measured.get('traffic_offload'))}")
    if view.latency_ms:
        parts.append(f"p95 {milliseconds(view.latency_ms.get('p95'))} ms")
    if view.http and view.http.requests:
        parts.append(f"HTTP {view.http.requests:,} requests, {view.http.failed:,} failed")
    return f"{view.phase}: {', '.join(parts)}" if parts else view.phase


class Dashboard:
    """Any thread queues snapshots, a thread of its own draws them, and the main thread handles the keys."""

    def __init__(self, screen: Screen, invite: bool) -> None:
        self.keyboard: Keyboard | None = None
        self.repaint: Callable[[], None] = lambda: None
        self._screen, self._invite = screen, invite
        self._waiting: deque[Snapshot] = deque(maxlen=_BACKLOG)
        self._latest: Snapshot | None = None
        self._log, self._history, self._controls = PlainLog(), ChartHistory(), Controls()

    @property
    def takes_keys(self) -> bool:
        return bool(self.keyboard and self.keyboard.held)

    def show(self, view: Snapshot) -> None:
        self._waiting.append(view)
        self._latest = view

    def handle_keys(self, steer: Steer, seconds: float = 0.0) -> None:
        """Do what the keys ask for that were pressed, or are within this time. Raises `Quit`."""
        if not self.keyboard:
            time.sleep(seconds)
            return
        for key in self.keyboard.read(seconds):
            self._controls.press(key, self._latest, steer)
            self.repaint()

    def paint(self, last: bool) -> None:
        lines = []
        while self._waiting:  # a job may change between foreground and background, so both views keep up
            view = self._waiting.popleft()
            self._history.add(view)
            lines += self._log.lines(view)
        if not self._screen.interactive:
            self._screen.log("".join(lines))
        elif latest := self._latest:
            controls, notice = self._controls if self.takes_keys and not last else None, Screen.notice
            if controls:
                notice = controls.answer or notice or invitation(latest, controls.selected) * self._invite
            frame = partial(layout, latest, list(self._history.samples), controls, notice)
            self._screen.draw(frame, last_row=controls is not None)


@contextmanager
def dashboard(keys: bool = False, invite: bool = False, screen: Screen | None = None) -> Iterator[Dashboard]:
    """Show snapshots, by default on standard output. `invite` suggests which of the `keys` to try."""
    screen = screen or Screen(sys.stdout)
    console = Dashboard(screen, invite)
    with ExitStack() as stack:
        Screen.covered = screen
        stack.callback(setattr, Screen, "covered", None)
        console.repaint = stack.enter_context(painting(console.paint))
        if keys and screen.is_terminal:
            console.keyboard = stack.enter_context(keyboard(on_resume=screen.forget))
        yield console
