"""What a policy or a scheme is given, and what it returns."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from numpy.typing import NDArray

from core.model.model import Model
from core.settings import PlanSettings
from protocol.coding.catalog import packet_counts
from protocol.messages.lists import Holdings, PlannerInput
from protocol.messages.online import OnlinePolicy
from protocol.messages.plan import Network, Placement, Routes
from protocol.progress import Progress, silent
from protocol.tables import FloatArray, IntArray

DEVICE_SHARE = 0.75
"""The most of the time budget that the devices may take. They come first, and must leave some over."""

Memory = dict[str, Any]
"""What a scheme keeps from one plan of a run to the next. It is lost if the planner's process ends."""


@dataclass(slots=True)
class _Flag:
    raised: bool = False


@dataclass(frozen=True, slots=True)
class Job:
    """The circumstances of one call of a policy.

    A job remembers whether a policy ever found its time used up. If none did, the clock had no part in
    the plan, which is then the same however busy the machine is.
    """

    seed: int = 1
    deadline: float = float("inf")  # on the clock of time.monotonic
    progress: Progress = silent
    _cut_short: _Flag = field(default_factory=_Flag, compare=False, repr=False)  # shared with its parts

    @property
    def seconds_left(self) -> float:
        left = max(0.0, self.deadline - time.monotonic())
        if left == 0:
            self.mark_cut_short()
        return left

    @property
    def expired(self) -> bool:
        return self.seconds_left == 0

    @property
    def cut_short(self) -> bool:
        return self._cut_short.raised

    def mark_cut_short(self) -> None:
        """For a policy that stops for lack of time before the time is all gone."""
        self._cut_short.raised = True

    def part(self, share: float) -> Self:
        """The same job with only this share of the time that is left."""
        now = time.monotonic()
        return replace(self, deadline=now + share * max(0.0, self.deadline - now))

    def public(self) -> "Job":
        """Only what users' policies are promised, without what a subclass adds."""
        return Job(self.seed, self.deadline, self.progress, self._cut_short)

    def batches(self, count: int, size: int) -> Iterator[slice]:
        """Slices of `count` items, until the time is up. The first always comes, to finish small work."""
        for start in range(0, count, size):
            if start and self.expired:
                return
            yield slice(start, min(count, start + size))


@dataclass(frozen=True, slots=True)
class SchemeJob(Job):
    """The circumstances of one plan for both levels."""

    started: float = field(default_factory=lambda: time.monotonic())
    settings: PlanSettings = field(default_factory=PlanSettings)
    fixed_devices: Holdings | None = None  # what the devices hold, once that is settled
    previous: Placement | None = None  # the placement in force, when planning again
    planner_input: PlannerInput | None = None  # the lists that the model was built from
    memory: Memory = field(default_factory=dict)

    @classmethod
    def start(
        cls,
        settings: PlanSettings,
        progress: Progress = silent,
        fixed_devices: Holdings | None = None,
        previous: Placement | None = None,
        planner_input: PlannerInput | None = None,
        memory: Memory | None = None,
    ) -> Self:
        """A job whose time budget runs from now."""
        return cls(
            seed=settings.seed,
            deadline=time.monotonic() + settings.planner.time_budget,
            progress=progress,
            settings=settings,
            fixed_devices=fixed_devices,
            previous=previous,
            planner_input=planner_input,
            memory={} if memory is None else memory,
        )


@dataclass(frozen=True, slots=True)
class DevicePlan:
    """What the devices hold: a solution of (11)."""

    cached: Holdings  # the (user, content) pairs with x = 1
    bound: float | None = None  # no solution has a larger (11a)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class StationProblem:
    """Problem (23), for the requests that the devices leave over."""

    arrivals: FloatArray  # θ[station, content] of (22), in requests a second
    size: IntArray  # bytes of each content
    slots: IntArray  # packets that each station can hold
    network: Network

    @cached_property
    def packets(self) -> IntArray:
        """K[content]."""
        return packet_counts(self.size, self.network.packet_size)

    @cached_property
    def traffic(self) -> FloatArray:
        """θ·B0[station, content]: the bytes a second that one packet of the content stands for."""
        traffic: FloatArray = self.arrivals * (self.size / self.packets.clip(1))
        return traffic


@dataclass(frozen=True, slots=True)
class StationPlan:
    """What the base stations hold, and where each finds the rest: a solution of (23)."""

    stored: NDArray[Any]  # y[station, content], in whole packets
    routes: Routes | None = None  # φ; None leaves it to `routing.route`
    bound: float | None = None  # no solution has a smaller (23a)
    notes: tuple[str, ...] = ()
    latency: tuple[float, float] | None = None  # if that was minimized: its estimate and a bound, in seconds


@dataclass(frozen=True, slots=True)
class SchemePlan:
    """What both levels hold. The stations' routes and bound are for the requests that these devices leave."""

    devices: DevicePlan
    stations: StationPlan


@dataclass(frozen=True, slots=True)
class ForecastPlan(SchemePlan):
    """A plan together with the model that it is for, and with what the caches do in the room it leaves."""

    model: Model
    online: OnlinePolicy
