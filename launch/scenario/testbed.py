"""The `[testbed]` and `[[rate_changes]]` tables of a scenario."""

from numbers import Real
from typing import Annotated, Literal, Self, cast, get_args

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from core.config import Chance, Count, Section, Time

MAX_POOLS = 64
MAX_RATE = 1_000_000
MAX_RATE_CHANGES = 10_000


RateName = Literal["max", "workload"]


def _request_rate(value: object) -> float | RateName:
    for name in get_args(RateName):
        if isinstance(value, str) and value.strip().lower() == name:
            return cast(RateName, name)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= MAX_RATE:
        raise ValueError(
            f'{value!r} is not "max", "workload" or requests a second, above 0 and up to {MAX_RATE:,}'
        )
    return float(value)


RequestRate = Annotated[float | RateName, PlainValidator(_request_rate), PlainSerializer(lambda v: v)]


class RateChange(Section):
    """One `[[rate_changes]]` table."""

    at: Time
    """The time since the first request."""
    rate: RequestRate
    """From then on, this is `testbed.rate`. A change from `"max"` waits for the requests under way."""

    def describe(self) -> str:
        rate = f'"{self.rate}"' if isinstance(self.rate, str) else f"{self.rate:,.6g} a second"
        return f"the rate is now {rate}"


class TestbedSettings(Section):
    """The `[testbed]` table."""

    clock: Literal["real", "virtual"] = "real"
    """With `"virtual"`, the agents run in one process, on a simulated clock."""
    device_pools: Annotated[Count, Field(ge=1, le=MAX_POOLS)] = 2
    """The processes that host the devices."""
    rate: RequestRate = 500.0
    """Requests a second, up to 1,000,000, whatever the replies do. `"max"` is as fast as replies allow, and
    `"workload"` is the workload's own speed."""
    arrivals: Literal["even", "poisson", "workload"] = "even"
    """The spacing of requests: `"even"`, `"poisson"`, or `"workload"`, its own scaled to a mean of `rate`. A
    log's whole seconds are spread by the seed."""
    repeat: Annotated[Count, Field(ge=1)] = 1
    """Passes over the workload. A generated one goes on with fresh requests, and a log starts again. Caches
    stay, time goes on, and faults do not repeat."""
    window: Annotated[Count, Field(ge=1, le=4096)] = 64
    """The requests in flight at `rate = "max"`, and while caches warm up."""
    payload_scale: Annotated[Chance, Field(gt=0)] = 1.0
    """Below 1 fewer real bytes travel, and every figure still counts the full sizes."""
    deadline: Annotated[Time, Field(gt=0)] = 10.0
    """A request that takes longer has failed."""
    heartbeat: Annotated[Time, Field(ge=0.02, le=60)] | None = None
    """The time between heartbeats. The default grows once the BSs, counted again for every 8 pools, pass 20.
    Default: `"200ms"`."""
    hedge: bool = False
    """Ask a second source when the first is late."""
    admission: bool = True
    """A link refuses what cannot end by its deadline."""
    trace: bool = False
    """Record where each request's time goes."""
    replan: bool = True
    """Plan again when a BS stays away."""
    replan_after: Time = 3.0
    """How long it must stay away first."""
    planning_time: Annotated[Time, Field(le=3600)] = 0.5
    """What each plan takes on the virtual clock."""

    @model_validator(mode="after")
    def _arrivals_need_a_rate(self) -> Self:
        if self.rate == "max" and self.arrivals != "even":
            raise ValueError(
                f'arrivals = "{self.arrivals}" needs a rate, '
                'since at rate = "max" a request starts when another ends'
            )
        return self
