"""The plan in force, and its file, from which a restarted core recovers it."""

import os
from pathlib import Path

from protocol.errors import MalformedError
from protocol.messages.agents import Shares
from protocol.messages.framing import pack, unpack
from protocol.messages.plan import Placement
from protocol.tables import IntArray, Record

_HEADER = b"edgecache core state 1\n"


class CoreState(Record, frozen=True):
    plan: int
    epoch: int
    away: tuple[int, ...]
    placement: Placement
    shares: Shares
    usual: Placement | None  # while stations are away: what to go back to in this epoch
    device_capacity: IntArray


def save_state(path: Path, state: CoreState) -> None:
    """A kill at any moment leaves the old file or the new one."""
    draft = path.with_name(path.name + ".new")
    with draft.open("wb") as file:
        file.write(_HEADER + pack(state))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def load_state(path: Path) -> CoreState | None:
    """None if there is no file that can be read, in which case the core plans afresh."""
    try:
        data = path.read_bytes()
        return unpack(data[len(_HEADER) :], CoreState) if data.startswith(_HEADER) else None
    except (OSError, MalformedError):
        return None
