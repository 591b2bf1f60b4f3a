"""The `[network]` table of a scenario."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, ValidationError, model_validator

from core.config import Count, Number, Rate, Section, Size
from core.units import parse_percent, parse_size
from protocol.errors import InputError
from protocol.messages.plan import Network
from protocol.tables import FloatArray, IntArray

MAX_STATIONS = 256
MAX_PACKET_SIZE = 2**30

Cache = int | float | str
Matrix = float | list[list[float]]


def _cache(value: object) -> Cache:
    if isinstance(value, str) and value.rstrip().endswith("%"):
        parse_percent(value)
        return value.strip()
    size = parse_size(value)
    with suppress(ValueError):
        if 0 < (number := float(str(value))) < 1:
            return number  # it was meant as a share, and a warning needs to know which
    return size


def _caches(value: object) -> Cache | list[Cache]:
    return [_cache(item) for item in value] if isinstance(value, list) else _cache(value)


def _each_link(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def each(value: Any) -> Any:
        if not isinstance(value, list):
            return convert(value)
        if not all(isinstance(row, list) for row in value):
            raise ValueError("give one value, or a matrix with a row for each base station")
        return [[convert(item) for item in row] for row in value]

    return each


def _reader(kind: Any) -> Callable[[Any], Any]:
    adapter = TypeAdapter(kind)

    def read(value: Any) -> Any:
        try:
            return adapter.validate_python(value)
        except ValidationError as error:
            problem = error.errors()[0]
            raise ValueError(problem.get("ctx", {}).get("error") or f"{value!r}: {problem['msg']}") from None

    return read


Caches = Annotated[Cache | list[Cache], PlainValidator(_caches), PlainSerializer(lambda value: value)]
Costs = Annotated[Matrix, PlainValidator(_each_link(_reader(Number))), PlainSerializer(lambda value: value)]
Capacities = Annotated[
    Matrix,
    PlainValidator(_each_link(_reader(Rate))),
    PlainSerializer(_each_link(TypeAdapter(Rate).dump_python)),
]


def _bytes(caches: Cache | list[Cache], count: int, library_bytes: int) -> IntArray:
    def one(cache: Cache) -> int:
        size = int(parse_percent(cache) * library_bytes + 1e-6) if isinstance(cache, str) else round(cache)
        return min(size, 2**62 // max(count, 1))  # so that a sum over all caches cannot overflow

    if isinstance(caches, list):
        return np.array([one(cache) for cache in caches], np.int64)
    return np.full(count, one(caches), np.int64)


class NetworkSettings(Section):
    """The `[network]` table."""

    base_stations: Annotated[Count, Field(ge=1, le=MAX_STATIONS)] = 10
    """The number of base stations (BSs)."""
    packet_size: Annotated[Size, Field(ge=2, le=MAX_PACKET_SIZE)] = 65536
    """The size of a coded packet. BSs store whole packets only."""
    bs_cache: Caches = "5%"
    """Each BS's cache: a size, a percentage of all contents' bytes, or a list with one for each BS."""
    device_cache: Caches = "0.2%"
    """Each device's cache, written like `bs_cache`. A list follows the devices' ids, sorted as text."""
    backhaul_cost: Annotated[Number, Field(gt=0)] = 1.0
    """The cost of a byte from the origin."""
    link_cost: Costs = 0.1
    """The cost of a byte between two BSs, or a matrix `[from][to]` of costs."""
    link_capacity: Capacities = 1e9 / 8
    """The mean bandwidth that a plan may use on each BS-BS link, on the workload's clock; or a matrix. It
    does not slow transfers, which is the job of `[links]`. A link of 0 does not exist."""
    survive: Literal[0, 1] = 0
    """With 1, BSs add parity packets, so that cached contents survive the loss of any one BS."""

    @model_validator(mode="after")
    def _one_for_each_station(self) -> Self:
        count = self.base_stations
        if isinstance(self.bs_cache, list) and len(self.bs_cache) != count:
            raise ValueError(f"bs_cache lists {len(self.bs_cache)} sizes for {count} base stations")
        for key, matrix in (("link_cost", self.link_cost), ("link_capacity", self.link_capacity)):
            if isinstance(matrix, list) and {len(matrix), *map(len, matrix)} != {count}:
                raise ValueError(f"{key} must have {count} rows of {count}, as base_stations is {count}")
        if self.survive >= count:
            raise ValueError("survive = 1 needs at least 2 base stations")
        return self

    def build(self) -> Network:
        def square(matrix: Matrix, diagonal: float) -> FloatArray:
            full = np.broadcast_to(np.array(matrix, float), (self.base_stations,) * 2).copy()
            np.fill_diagonal(full, diagonal)
            return full

        cost, capacity = square(self.link_cost, 0), square(self.link_capacity, np.inf)
        return Network(self.packet_size, self.backhaul_cost, cost, capacity, self.survive)

    def station_bytes(self, library_bytes: int) -> IntArray:
        return _bytes(self.bs_cache, self.base_stations, library_bytes)

    def station_slots(self, library_bytes: int) -> IntArray:
        return self.station_bytes(library_bytes) // self.packet_size

    def device_capacity(self, devices: int, library_bytes: int) -> IntArray:
        if isinstance(self.device_cache, list) and len(self.device_cache) != devices:
            raise InputError(
                f"network.device_cache lists {len(self.device_cache)} sizes for {devices} devices"
            )
        return _bytes(self.device_cache, devices, library_bytes)
