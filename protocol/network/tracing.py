"""Recording what one agent waits for on behalf of one request, and finding the path that ended it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from protocol.messages.agents import Message
from protocol.messages.spans import Note, Part, Span, Spans
from protocol.network.calls import Callback

_SAME_TIME = 1e-9


class _Step(NamedTuple):
    start: float
    end: float
    spans: Spans


class Trace:
    """The steps of one request at one agent. They can overlap, as calls to several sources do."""

    __slots__ = ("_agent", "_called", "_now", "_start", "_steps")

    def __init__(self, agent: str, now: Callable[[], float], start: float) -> None:
        self._agent, self._now, self._start = agent, now, start
        self._steps: list[_Step] = []  # in the order of their ends
        self._called: dict[str, float] = {}  # when each peer last was

    def watch(self, peer: str, done: Callback) -> Callback:
        """`done`, for a call that is made now, so that it also records the call."""
        start = self._called[peer] = self._now()
        return partial(self._call_ended, peer, start, done)

    def blame_call(self, part: Part, peer: str, note: Note) -> None:
        """The time since the latest call to `peer` was lost, as that is late or has sent damaged bytes."""
        self._add(self._called[peer], part, peer, note)

    def waited(self, part: Part, peer: str, note: Note) -> None:
        """The time since the last step ended went to this."""
        self._add(self._steps[-1].end if self._steps else self._start, part, peer, note)

    def add_end_of(self, spans: Spans) -> None:
        """The time since the last step ended went to the end of these spans, which overlap earlier steps."""
        start, now = self._steps[-1].end if self._steps else self._start, self._now()
        kept, seconds = [], now - start
        for span in reversed(spans):
            if seconds > _SAME_TIME:
                kept.append(replace(span, seconds=min(span.seconds, seconds)))
                seconds -= kept[-1].seconds
        self._steps.append(_Step(start + seconds, now, tuple(reversed(kept))))

    def mark(self, note: Note, peer: str = "") -> None:
        """Something that takes no time of its own."""
        self._add(self._now(), "processing", peer, note)

    def spans(self) -> Spans:
        """From the start until now, going back from each step to the one that had ended last before it."""
        found: list[Span] = []
        time = self._now()
        for start, end, spans in [*reversed(self._steps), (self._start, self._start, ())]:
            if end <= time + _SAME_TIME:
                if end < time - _SAME_TIME:
                    found.append(Span("processing", time - end, self._agent))
                found += reversed(spans)
                time = start
        found.reverse()
        return tuple(found)

    def _add(self, start: float, part: Part, peer: str, note: Note) -> None:
        now = self._now()
        self._steps.append(_Step(start, now, (Span(part, now - start, self._agent, peer, note),)))

    def _call_ended(self, peer: str, start: float, done: Callback, reply: Message | None) -> None:
        if told := getattr(reply, "spans", None):
            # What the reply does not account for was spent between the two agents' event loops.
            now, spans, place = self._now(), list(told), 0
            while place < len(spans) - 1 and spans[place].note != "call":
                place += 1
            rest = now - start - sum([span.seconds for span in told])
            spans[place] = Span("processing", max(0.0, rest), peer, self._agent, "call")
            self._steps.append(_Step(start, now, tuple(spans)))
        else:
            self._add(start, "timeout", peer, "silent")
        done(reply)
