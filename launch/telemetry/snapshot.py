"""The state of a run at one moment: all that the dashboard, `watch` and MQTT know of it."""

from collections.abc import Callable
from typing import Literal

import msgspec

TIERS = ("local", "d2d", "bs", "peer", "origin")

Phase = Literal["starting", "lists", "planning", "pushing", "warming", "serving", "idle", "done"]
Health = Literal["starting", "up", "filling", "suspected", "down"]


class Event(msgspec.Struct, frozen=True):
    number: int  # counts from 0 in a run, so a subscriber can tell which events are new
    time: float  # seconds since the launch
    kind: Literal["info", "warning", "fault", "suspected", "recovered"]
    text: str


class AgentView(msgspec.Struct, frozen=True):
    name: str  # core, bs:N or pool:N
    health: Health  # "suspected": by another agent. "down": its process is gone
    faults: tuple[str, ...] = ()  # the kinds of fault that are on it now
    fill: float = 0.0  # the share of its cache in use
    requests: int = 0
    bytes_per_second: float = 0.0  # nominal bytes that it sends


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

    def step(self) -> tuple[str, float]:
        """The arguments of a `Progress`."""
        return f"{self.phase}: {self.detail}" if self.detail else self.phase, self.progress or 0.0


Subscriber = Callable[[Snapshot], None]
"""Called about four times a second on the launcher's event loop, so it must return at once."""
