"""The names of processes, and the class of the link between two of them."""

from typing import Literal, TypeVar

LAUNCHER = "launcher"
CORE = "core"

Devices = TypeVar("Devices")
LinkClass = Literal["backhaul", "bs", "cellular", "d2d"]
_LINKS: dict[tuple[str, str], LinkClass] = {
    ("bs", "core"): "backhaul",
    ("bs", "bs"): "bs",
    ("bs", "pool"): "cellular",
    ("pool", "pool"): "d2d",
}


def station_name(station: int) -> str:
    return f"bs:{station}"


def pool_name(pool: int) -> str:
    return f"pool:{pool}"


def pool_of(device: Devices, pools: int) -> Devices:
    """The pool that hosts a device, or each of an array of them."""
    return device % pools  # type: ignore[operator, return-value]


def agent_names(stations: int, pools: int) -> list[str]:
    return [CORE, *map(station_name, range(stations)), *map(pool_name, range(pools))]


def role(name: str) -> str:
    return name.partition(":")[0]


def number(name: str) -> int:
    return int(name.partition(":")[2])


def link_class(one: str, other: str) -> LinkClass | None:
    """None where the modelled network has no link, as between an agent and the launcher."""
    first, second = sorted((role(one), role(other)))
    return _LINKS.get((first, second))
