"""The `[testbed]` table of a scenario."""

from typing import Annotated, Literal

from pydantic import Field, PlainSerializer, PlainValidator

from core.config import Chance, Count, Section, Time

MAX_POOLS = 64
MAX_RATE = 1_000_000


def _request_rate(value: object) -> float | Literal["max"]:
    if isinstance(value, str) and value.strip().lower() == "max":
        return "max"
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= MAX_RATE:
        raise ValueError(f'{value!r} is neither "max" nor requests a second, above 0 and up to {MAX_RATE:,}')
    return float(value)


RequestRate = Annotated[float | Literal["max"], PlainValidator(_request_rate), PlainSerializer(lambda v: v)]


class TestbedSettings(Section):
    device_pools: Annotated[Count, Field(ge=1, le=MAX_POOLS)] = 2
    rate: RequestRate = 500.0
    window: Annotated[Count, Field(ge=1, le=4096)] = 64
    payload_scale: Annotated[Chance, Field(gt=0)] = 1.0
    deadline: Annotated[Time, Field(gt=0)] = 10.0
    heartbeat: Annotated[Time, Field(ge=0.02, le=60)] | None = None
    replan: bool = True
    replan_after: Time = 3.0
