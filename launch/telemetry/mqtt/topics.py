"""The topics of a run, and the JSON that is published under them."""

import json
from typing import Literal
from urllib.parse import quote

import msgspec

from launch.telemetry.snapshot import Event, Snapshot

FORMAT = 1
_LONGEST_NAME = 200


class RunStatus(msgspec.Struct, frozen=True):
    run: str
    state: Literal["online", "ended", "lost"]
    last: Snapshot | None = None  # once it has ended


def run_level(run: str) -> str:
    """A run's name as one level of a topic, with no separator, wildcard or control character."""
    return quote(run, safe="", errors="replace")[:_LONGEST_NAME] or "_"


def encode(message: RunStatus | Snapshot | Event) -> bytes:
    fields = {"format": FORMAT} | msgspec.to_builtins(message, enc_hook=float)
    try:
        return msgspec.json.encode(fields)
    except UnicodeEncodeError:  # text from a file name that is not UTF-8
        return json.dumps(fields, ensure_ascii=False).encode(errors="replace")
