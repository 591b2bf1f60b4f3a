"""What every kind of workload comes to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from launch.workloads.people import Positions
from protocol.messages.lists import PlannerInput
from protocol.tables import FloatArray, IdArray, IntArray

MAX_PEERS = 16
"""The most devices in range that one request asks, so that a crowd bounds its messages and its memory."""


@dataclass(frozen=True, slots=True)
class Requests:
    """Requests in time order, with every random draw already made."""

    time: FloatArray  # the workload's own seconds: from 0, or in a warm-up until 0
    user: IdArray
    content: IdArray
    station: IdArray  # the cell that the user is in
    peer_start: IntArray  # request i asks peers[peer_start[i] : peer_start[i + 1]], in that order
    peers: IdArray
    seconds: float  # the workload's own time that they cover, for link utilization; above 0
    place: FloatArray | None = None  # [request, axis] in metres, for `[radio]`; NaN where it is not known
    # With d2d = "contacts", for each entry of `peers`: the workload's seconds for which it stays in range.
    # A warm-up has none, as it is served over clear links.
    contact_left: FloatArray | None = None

    def places(self, rows: IntArray) -> FloatArray:
        """With no axis if there are no positions."""
        return np.zeros((*np.shape(rows), 0)) if self.place is None else self.place[rows]

    def __len__(self) -> int:
        return len(self.user)


@dataclass(frozen=True, slots=True)
class Workload:
    """The world of one run. It depends on the seed, the `[workload]` and the `[network]`, not the scheme."""

    users: Sequence[str]  # the id of each device
    contents: Sequence[str]  # the id of each content
    planner_input: PlannerInput  # the agents' lists at the start, with empty caches
    warmup: Requests  # the learning part, which fills caches that have no plan; it is never measured
    requests: Requests
    library: Path | None = None  # the folder whose files the content ids name
    input: dict[str, Any] = field(default_factory=dict)  # the report's `input` part
    notes: tuple[str, ...] = ()  # what the user should know: rows skipped, parts generated
    whole_seconds: bool = False  # the requests' times come from a log that has no fractions of a second
    positions: Positions | None = None  # those of `workload.positions`
    draw: Callable[[int, int], Requests] | None = None  # if generated: so many requests, from any number on
