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
    """The time of the change, counted from the first request."""
    rate: RequestRate
    """The new `testbed.rate`."""

    def describe(self) -> str:
        rate = f'"{self.rate}"' if isinstance(self.rate, str) else f"{self.rate:,.6g} a second"
        return f"the rate is now {rate}"


class TestbedSettings(Section):
    """The `[testbed]` table."""

    clock: Literal["real", "virtual"] = "real"
    """With `"virtual"`, the agents run in one process, on a simulated clock."""
    device_pools: Annotated[Count, Field(ge=1, le=MAX_POOLS)] = 2
    """The number of processes that host the devices."""
    rate: RequestRate = 500.0
    """Requests a second, sent whether or not replies keep up. `"max"` starts a request whenever one ends, and
    `"workload"` follows the workload's clock."""
    arrivals: Literal["even", "poisson", "workload"] = "even"
    """The spacing of requests: `"even"`, `"poisson"`, or `"workload"` for the workload's own gaps, scaled to
    `rate`."""
    repeat: Annotated[Count, Field(ge=1)] = 1
    """The number of passes over the workload. A log starts again, while other workloads draw fresh requests.
    Faults do not repeat."""
    window: Annotated[Count, Field(ge=1, le=4096)] = 64
    """The number of requests in flight at `rate = "max"`, and during the warm-up."""
    payload_scale: Annotated[Chance, Field(gt=0)] = 1.0
    """The share of each content's bytes that really travels, to spare the machine. Links and results still
    count full sizes."""
    deadline: Annotated[Time, Field(gt=0)] = 10.0
    """The time after which a request fails."""
    heartbeat: Annotated[Time, Field(ge=0.02, le=60)] | None = None
    """The time between heartbeats. Large networks get a longer default, so that heartbeats do not crowd out
    requests. Default: `"200ms"`."""
    hedge: bool = False
    """Ask a second source when the first is late."""
    admission: bool = True
    """Let a full link refuse transfers that would probably miss their deadline."""
    trace: bool = False
    """Record where each request's time goes."""
    replan: bool = True
    """Plan again for the other BSs when one stops answering."""
    replan_after: Time = 3.0
    """How long the core must suspect a BS before it plans again."""
    planning_time: Annotated[Time, Field(le=3600)] = 0.5
    """How long each plan takes on the virtual clock."""

    @model_validator(mode="after")
    def _arrivals_need_a_rate(self) -> Self:
        if self.rate == "max" and self.arrivals != "even":
            raise ValueError(
                f'arrivals = "{self.arrivals}" needs a rate, '
                'since at rate = "max" a request starts when another ends'
            )
        return self
