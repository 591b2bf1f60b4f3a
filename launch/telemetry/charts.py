"""The console's charts over time, and the samples from which they are drawn."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from launch.telemetry.panel import Panel
from launch.telemetry.snapshot import RecentView, Snapshot, new_events
from launch.telemetry.text import BORDER, LEVELS, Line, milliseconds, percent, short, span, unit_share

_KEPT_SAMPLES = 1200  # five minutes, at four snapshots a second
_LEAST_SECONDS, _ENOUGH_SECONDS = 25, 60  # a chart shows at least the first, and zooms out to the second
_LONGEST_GAP = 8  # in columns, unless that is usual; in a longer one, snapshots were probably lost
_SCALE_WIDTH = 5
_BRAILLE, _DOT_ROWS = 0x2800, (0xC0, 0x24, 0x12, 0x09)  # both dots of each row, from the bottom
_FAULT = "bold magenta"

Cell = tuple[str, str]  # a letter and its style
Values = Sequence[float | None]


class Sample(NamedTuple):
    """What the charts keep of one snapshot."""

    time: float
    recent: RecentView
    offload: float | None
    in_flight: int
    stalled: int
    faulty: bool
    new_fault: str


class ChartHistory:
    """The samples of the latest minutes of serving."""

    def __init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=_KEPT_SAMPLES)
        self._last: Snapshot | None = None

    def add(self, view: Snapshot) -> None:
        last, self._last = self._last, view
        if last and view.elapsed < last.elapsed:  # another run of the same name
            self.samples.clear()
        if view.phase == "serving":
            faults = [event.text for event in new_events(view, last or view) if event.kind == "fault"]
            self.samples.append(
                Sample(
                    view.elapsed,
                    view.recent or RecentView(view.requests_per_second),
                    view.recent_offload,
                    view.in_flight,
                    view.stalled,
                    any(agent.faults for agent in view.agents),
                    faults[-1] if faults else "",
                )
            )


def _round_numbers(least: float) -> Iterator[float]:
    """1, 2, 5, 10 and so on, from the power of ten below `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    while True:
        yield from (power, 2 * power, 5 * power)
        power *= 10


def _round_up(amount: float) -> float:
    return next(number for number in _round_numbers(amount) if number >= amount)


def _round_down(amount: float) -> float:
    return next(number for number, following in pairwise(_round_numbers(amount)) if following > amount)


class _Columns:
    """The samples in each column of a chart, which fills from the left and then scrolls."""

    def __init__(self, samples: Sequence[Sample], width: int) -> None:
        self.count = max(width - _SCALE_WIDTH, 1)
        self.samples: list[list[Sample]] = [[] for _ in range(self.count)]
        kept = samples[-1].time - samples[0].time if samples else 0
        gap = kept / max(len(samples) - 1, 1)  # which is long on the virtual clock
        shown = min(max(kept + 1, _LEAST_SECONDS), max(_ENOUGH_SECONDS, 0.8 * gap * self.count))
        self.seconds = 2.0 ** math.ceil(math.log2(max(shown / self.count, 0.25)))
        longest_gap = max(_LONGEST_GAP, math.ceil(2 * gap / self.seconds))
        if samples:
            last = int(samples[-1].time / self.seconds)
            first = max(int(samples[0].time / self.seconds), last - self.count + 1)
            columns = [int(sample.time / self.seconds) - first for sample in samples]
            for sample, (before, column) in zip(samples, pairwise([columns[0], *columns]), strict=True):
                if column >= 0:
                    self.samples[column].append(sample)
                    # The figures of a late snapshot reach back to the one before.
                    for skipped in range(max(before + 1, column - longest_gap, 0), column):
                        faulty = sample.faulty and not sample.new_fault
                        self.samples[skipped].append(sample._replace(faulty=faulty, new_fault=""))

    def values(self, read: Callable[[Sample], float | None], peak: bool = False) -> Values:
        """For each column the mean of its samples, or the highest."""
        found = (
            [value for sample in column if (value := read(sample)) is not None] for column in self.samples
        )
        return [(max(each) if peak else sum(each) / len(each)) if each else None for each in found]

    def axis(self) -> Line:
        """A heavy line while a fault lasts, with a mark at its start. The chart's span is at the end."""
        letters, names = "", []
        for place, column in enumerate(self.samples):
            started = [sample.new_fault for sample in column if sample.new_fault]
            letters += "▲" if started else "━" if any(sample.faulty for sample in column) else "─"
            names += [(place, fault.split()[:2]) for fault in started[:1]]
        for place, words in names:  # the name stands in the heavy line, or else after it
            for name in (" ".join(words), " ".join(words[:1])):
                if room := re.compile(f"▲(━{{{len(name) + 1}}})|▲━*(─{{{len(name) + 1}}})").match(
                    letters, place
                ):
                    start = max(room.start(1), room.start(2))
                    letters = letters[:start] + name + letters[start + len(name) :]
                    break
        shown = f" {self.count * self.seconds:,.0f} s"
        cells = [(letter, BORDER if letter == "─" else _FAULT) for letter in "─" * _SCALE_WIDTH + letters]
        if letters.endswith("─" * len(shown)):
            cells[-len(shown) :] = [(letter, "dim") for letter in shown]
        return _line(cells)


def _line(cells: Sequence[Cell]) -> Line:
    runs = groupby(cells, key=lambda cell: cell[1])
    return [span("".join(letter for letter, _ in run), style) for style, run in runs]


class _Plot:
    """Letters on a scale from `low` to `high`, which is logarithmic unless it starts at 0."""

    def __init__(self, columns: _Columns, height: int, high: float, low: float = 0.0) -> None:
        self._height, self._low, self._high = max(height, 1), low, high
        self._rows: list[list[Cell]] = [[(" ", "")] * columns.count for _ in range(self._height)]

    def _level(self, value: float, steps: int) -> int:
        """The height of a value, with this many steps to a row. Only 0 has none."""
        if value <= 0:
            return 0
        low, high = self._low, self._high
        share = math.log(value / low) / math.log(high / low) if low else value / high
        return max(round(unit_share(share) * self._height * steps), 1)

    def area(self, values: Values, style: str) -> None:
        for column, value in enumerate(values):
            level = self._level(value or 0, len(LEVELS))
            for row in range(-(-level // len(LEVELS))):
                self._rows[row][column] = LEVELS[min(level - row * len(LEVELS), len(LEVELS)) - 1], style

    def stack(self, bases: Values, values: Values, letter: str, style: str) -> None:
        """Each value on top of its base, in whole rows and at least one."""
        for column, (base, value) in enumerate(zip(bases, values, strict=True)):
            if value:
                bottom = min(self._level(base, 2) // 2 if base else 0, self._height - 1)
                for row in range(bottom, max(self._level((base or 0) + value, 1), bottom + 1)):
                    self._rows[row][column] = letter, style

    def line(self, values: Values, style: str) -> None:
        steps = len(_DOT_ROWS)
        levels = [self._level(value, steps) - 1 if value else None for value in values]
        for column, (before, level) in enumerate(pairwise([None, *levels])):
            if level is not None:
                start = level if before is None else before
                dots = dict.fromkeys(range(self._height), 0)
                dots[level // steps] = _DOT_ROWS[level % steps]
                for between in range(min(start, level) + 1, max(start, level)):
                    dots[between // steps] |= _DOT_ROWS[between % steps] & 0x47  # the left dot
                for row, pattern in dots.items():
                    if pattern:
                        self._rows[row][column] = chr(_BRAILLE + pattern), style

    def lines(self, label: Callable[[float], str] = short) -> list[Line]:
        labels = {0: self._low, self._height - 1: self._high}
        if self._height >= 5 and self._height % 2:
            labels[self._height // 2] = math.sqrt(self._low * self._high) if self._low else self._high / 2
        return [
            [
                span(f"{label(labels[row]) if row in labels else '':>{_SCALE_WIDTH - 1}} ", "dim"),
                *_line(cells),
            ]
            for row, cells in reversed(list(enumerate(self._rows)))
        ]


def _top(*series: Values) -> float:
    """A round number that no column passes, with these series stacked."""
    most = max(sum(value or 0 for value in column) for column in zip(*series, strict=True))
    power = 10.0 ** math.floor(math.log10(max(most, 1)))
    return max(math.ceil(most / power), 2) * power


def _key(letter: str, style: str, text: str, alarm: bool = False) -> Line:
    return [span(f"  {letter} ", style), span(text, f"bold {style}" if alarm else "")]


def latency_chart(view: Snapshot, samples: Sequence[Sample], width: int, height: int) -> Panel:
    columns, now = _Columns(samples, width), view.recent or RecentView()
    p50 = columns.values(lambda sample: sample.recent.p50_ms)
    p99 = columns.values(lambda sample: sample.recent.p99_ms, peak=True)
    known = [value for value in (*p50, *p99) if value and 0 < value < math.inf] or [10.0]
    plot = _Plot(columns, height, _round_up(max(known) * 1.01), _round_down(min(known) * 0.7))
    plot.line(p99, "yellow")
    plot.area(p50, "cyan")
    title = [
        span("Latency ms", "bold"),
        *_key("▆", "cyan", f"p50 {milliseconds(now.p50_ms)}"),
        *_key("⠒", "yellow", f"p99 {milliseconds(now.p99_ms)}"),
    ]
    lines = plot.lines(lambda value: short(value) if value >= 1 else f"{value:.1g}")
    return Panel(title, lines, [span("log scale ", "dim")], columns.axis())


def requests_chart(view: Snapshot, samples: Sequence[Sample], width: int, height: int) -> Panel:
    columns, now = _Columns(samples, width), view.recent or RecentView(view.requests_per_second)
    delivered = columns.values(lambda sample: sample.recent.delivered_per_second)
    failed = columns.values(lambda sample: sample.recent.failed_per_second)
    plot = _Plot(columns, height, _top(delivered, failed))
    plot.area(delivered, "green")
    plot.stack(delivered, failed, "✗", "bold red")
    title = [
        span("Requests/s", "bold"),
        *_key("▆", "green", f"{short(now.delivered_per_second)} {'delivered' if width >= 44 else 'ok'}"),
        *_key("✗", "red", f"{short(math.ceil(now.failed_per_second))} failed", now.failed_per_second > 0),
    ]
    return Panel(title, plot.lines(), foot=columns.axis())


def offload_chart(view: Snapshot, samples: Sequence[Sample], width: int, height: int) -> Panel:
    columns = _Columns(samples, width)
    plot = _Plot(columns, height, 1.0)
    plot.area(columns.values(lambda sample: sample.offload), "blue")
    title = [span("Offload", "bold"), *_key("▆", "blue", percent(view.recent_offload))]
    return Panel(title, plot.lines("{:.0%}".format), foot=columns.axis())


def in_flight_chart(view: Snapshot, samples: Sequence[Sample], width: int, height: int) -> Panel:
    columns = _Columns(samples, width)
    moving = columns.values(lambda sample: max(sample.in_flight - sample.stalled, 0))
    stalled = columns.values(lambda sample: sample.stalled)
    plot = _Plot(columns, height, _top(moving, stalled))
    plot.area(moving, "cyan")
    plot.stack(moving, stalled, "▒", "yellow")
    title = [
        span("In flight ", "bold"),
        span(short(view.in_flight)),
        *_key("▒", "yellow", f"{short(view.stalled)} for over 1 s", view.stalled > 0),
    ]
    return Panel(title, plot.lines(), foot=columns.axis())
