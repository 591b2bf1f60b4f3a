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
    """One `[[rate_changes]]` table: from `at` on, this is `testbed.rate`."""

    at: Time
    rate: RequestRate

    def describe(self) -> str:
        rate = f'"{self.rate}"' if isinstance(self.rate, str) else f"{self.rate:,.6g} a second"
        return f"the rate is now {rate}"


class TestbedSettings(Section):
    """The `[testbed]` table."""

    clock: Literal["real", "virtual"] = "real"
    device_pools: Annotated[Count, Field(ge=1, le=MAX_POOLS)] = 2
    rate: RequestRate = 500.0
    arrivals: Literal["even", "poisson", "workload"] = "even"
    repeat: Annotated[Count, Field(ge=1)] = 1
    window: Annotated[Count, Field(ge=1, le=4096)] = 64
    payload_scale: Annotated[Chance, Field(gt=0)] = 1.0
    deadline: Annotated[Time, Field(gt=0)] = 10.0
    heartbeat: Annotated[Time, Field(ge=0.02, le=60)] | None = None
    hedge: bool = False
    admission: bool = True
    trace: bool = False
    replan: bool = True
    replan_after: Time = 3.0
    planning_time: Annotated[Time, Field(le=3600)] = 0.5  # what a plan takes on the virtual clock

    @model_validator(mode="after")
    def _arrivals_need_a_rate(self) -> Self:
        if self.rate == "max" and self.arrivals != "even":
            raise ValueError(
                f'arrivals = "{self.arrivals}" needs a rate, '
                'since at rate = "max" a request starts when another ends'
            )
        return self
