"""The state of a run at one moment: all that the console, `watch` and MQTT know of it."""

from collections.abc import Callable
from typing import Literal

import msgspec

TIERS = ("local", "d2d", "bs", "peer", "origin")
MOST_LISTED = 24  # of links, faults and suspects, so that a snapshot stays small

Phase = Literal["starting", "lists", "planning", "pushing", "warming", "serving", "idle", "done"]
Health = Literal["starting", "up", "filling", "suspected", "down"]


class Event(msgspec.Struct, frozen=True):
    number: int  # counts from 0 in a run, so a subscriber can tell which events are new
    time: float  # seconds since the launch
    kind: Literal["info", "warning", "fault", "suspected", "recovered"]
    text: str


class RecentView(msgspec.Struct, frozen=True):
    """The requests that ended in about the last second: all of them, or those of one agent."""

    delivered_per_second: float = 0.0
    failed_per_second: float = 0.0
    hit_ratio: float | None = None  # the share that was delivered with no byte from the origin
    p50_ms: float | None = None
    p99_ms: float | None = None


class AgentView(msgspec.Struct, frozen=True):
    name: str  # core, bs:N or pool:N
    health: Health  # "suspected": by another agent. "down": its process is gone
    faults: tuple[str, ...] = ()  # the kinds of fault that are on it now
    fill: float = 0.0  # the share of its cache in use
    requests: int = 0
    bytes_per_second: float = 0.0  # nominal bytes that it sends
    recent: RecentView | None = None  # a pool's requests, those that reached a BS, or those from the origin
    link_load: float | None = None  # that of the busiest link on which it sends, if that has a bandwidth
    contents: int = 0  # in its cache, whole or in part
    capacity: int = 0  # of its cache, in nominal bytes
    suspects: tuple[str, ...] = ()  # at most MOST_LISTED
    pid: int | None = None
    cpu: float | None = None  # the share of one processor that its process uses
    memory: int | None = None  # resident bytes


class LinkView(msgspec.Struct, frozen=True):
    """One direction of a link with a bandwidth, over about the last second."""

    name: str
    load: float  # the share of its bandwidth that it used
    bytes_per_second: float
    transfers: int  # that share it, or wait for it


class HttpView(msgspec.Struct, frozen=True):
    """The requests that came over HTTP, which are in no other figure of a snapshot."""

    url: str
    requests: int = 0
    failed: int = 0
    tiers: dict[str, int] = {}  # fetches, by the farthest tier that they needed
    latest_ms: float | None = None  # the latency of the latest fetch


class Snapshot(msgspec.Struct, frozen=True):
    scheme: str
    phase: Phase  # "idle": the workload is over and the testbed stays up. "done": the last snapshot
    detail: str = ""  # the step within the phase
    progress: float | None = None  # the share of that step which is done
    elapsed: float = 0.0  # seconds since the launch
    plan: int = 0  # the number of the plan in force; 0 before the first
    total: int = 0  # requests in the workload; in a loop, those of the passes that have begun
    issued: int = 0
    delivered: int = 0
    failed: int = 0
    corrupt: int = 0
    requests_per_second: float = 0.0  # delivered ones
    machine_bound: bool = False  # the machine, not the network, is setting the latency
    tier_bytes: dict[str, int] = {}  # by the names in TIERS
    measured: dict[str, float] | None = None  # by the names of the four metrics
    predicted: dict[str, float] | None = None
    latency_ms: dict[str, float] | None = None  # p50, p95, p99
    agents: tuple[AgentView, ...] = ()
    events: tuple[Event, ...] = ()  # the latest 100
    http: HttpView | None = None  # with `run --http`
    rate: float | str | None = None  # `testbed.rate`, as it is now
    recent: RecentView | None = None
    recent_offload: float | None = None
    stalled: int = 0  # requests that have been in flight for over a second
    failures: dict[str, int] = {}  # by the outcome's name
    faults: tuple[str, ...] = ()  # those that are on now
    links: tuple[LinkView, ...] = ()  # the busiest first
    steerable: bool = False  # it takes the console's keys now

    @property
    def in_flight(self) -> int:
        return max(self.issued - self.delivered - self.failed, 0)

    def step(self) -> tuple[str, float]:
        """The arguments of a `Progress`."""
        return f"{self.phase}: {self.detail}" if self.detail else self.phase, self.progress or 0.0


def new_events(view: Snapshot, earlier: Snapshot | None) -> list[Event]:
    seen = earlier.events[-1].number if earlier and earlier.events else -1
    return [event for event in view.events if event.number > seen]


Subscriber = Callable[[Snapshot], None]
"""Called about four times a second on the launcher's event loop, so it must return at once."""
