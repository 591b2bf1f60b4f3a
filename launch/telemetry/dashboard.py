"""The live dashboard, which becomes plain log lines without a terminal."""

import sys
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from launch.telemetry.layout import Sample, layout
from launch.telemetry.snapshot import Event, HttpView, Snapshot, Subscriber
from launch.telemetry.terminal import Screen, painting, write
from launch.telemetry.text import MACHINE_BOUND, milliseconds, percent, printable

_LOG_SECONDS = 5.0
_BACKLOG = 256
_HISTORY = 600


def new_events(view: Snapshot, earlier: Snapshot | None) -> list[Event]:
    seen = earlier.events[-1].number if earlier and earlier.events else -1
    return [event for event in view.events if event.number > seen]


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


class Trend:
    """A sample for each second of serving, from snapshots that only hold totals."""

    def __init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=_HISTORY)
        self._last: Snapshot | None = None

    def add(self, view: Snapshot) -> None:
        last = self._last
        if last is None or view.phase != "serving" or view.elapsed < last.elapsed:
            self._last = view
        elif int(view.elapsed) > int(last.elapsed):
            served = sum(view.tier_bytes.values()) - sum(last.tier_bytes.values())
            origin = view.tier_bytes.get("origin", 0) - last.tier_bytes.get("origin", 0)
            kinds = [event.kind for event in new_events(view, last) if event.kind != "info"]
            mark = "fault" if "fault" in kinds else kinds[-1] if kinds else ""
            self.samples.append(
                Sample(view.requests_per_second, 1 - origin / served if served else None, mark)
            )
            self._last = view


@contextmanager
def dashboard() -> Iterator[Subscriber]:
    """Show snapshots on standard output. The subscriber only queues them, for a thread that draws."""
    waiting: deque[Snapshot] = deque(maxlen=_BACKLOG)
    screen, log, history = Screen(sys.stdout), PlainLog(), Trend()
    latest: Snapshot | None = None

    def paint(last: bool) -> None:
        nonlocal latest
        while waiting:
            latest = waiting.popleft()
            if screen.interactive:
                history.add(latest)
            else:
                write(sys.stdout, "".join(log.lines(latest)))
        if latest and screen.interactive:
            screen.draw(partial(layout, latest, list(history.samples), Screen.notice))

    Screen.covered = screen.interactive
    try:
        with painting(paint):
            yield waiting.append
    finally:
        Screen.covered = False
