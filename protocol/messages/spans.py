"""The spans of a traced request, which travel with its calls and replies."""

from typing import Literal, get_args

from protocol.tables import Record

Part = Literal["delay", "transmission", "congestion", "retry", "timeout", "queue", "processing", "tcp"]
PARTS: tuple[Part, ...] = get_args(Part)

Note = Literal[
    "",
    "call",
    "damaged",
    "restarted",
    "silent",
    "late",
    "no origin",
    "paused",
    "memory",
    "no room",
    "stripes",
    "refused",
    "handover",
    "hedge",
    "decode",
    "handshake",
    "merged",
    "out of range",
    "and more",
]


class Span(Record, frozen=True, gc=False):
    """Some of a request's time. Spans follow each other and have only a length, so no clocks need agree."""

    part: Part
    seconds: float
    agent: str  # the one that sent, waited or worked
    peer: str = ""  # the one that it sent to, waited for or worked for
    note: Note = ""
    link: str = ""  # of `congestion`: the link that was full, named as in the report's `links`


Spans = tuple[Span, ...]
