"""The table of schemes and policies. Importing it loads none of them."""

from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Literal

from core.config import nearest
from core.settings import PlanSettings
from protocol.errors import InputError
from protocol.messages.lists import Holdings
from protocol.messages.plan import Network, Plan
from protocol.progress import Progress, silent

if TYPE_CHECKING:
    from core.model.model import Model

Level = Literal["devices", "stations"]

_BUILT_IN: dict[str, tuple[str, str]] = {
    "optimized": ("optimized.devices:place_devices", "optimized.stations:place_stations"),
    "paper": ("paper.groups:place_devices", "paper.algorithm3:place_stations"),
    "exact": ("exact:place_devices", "exact:place_stations"),
    "femtor": ("baselines:empty_devices", "optimized.stations:place_femto"),
    "mpc": ("baselines:popular_devices", "baselines:popular_stations"),
    "huec": ("optimized.devices:place_in_turn", "optimized.stations:place_whole"),
    "lru": ("baselines:empty_devices", "baselines:empty_stations"),
    "none": ("baselines:empty_devices", "baselines:empty_stations"),
}
"""Each scheme's device policy and station policy. A policy goes by the name of its scheme."""

SCHEMES = (*_BUILT_IN, "adaptive")

_CANNOT_SURVIVE = {"huec": "it stores whole contents and no parity", "lru": "it has no plan"}


@dataclass(frozen=True, slots=True)
class Policy:
    """The way that one level is planned."""

    name: str
    level: Level
    entry: EntryPoint

    @property
    def online(self) -> bool:
        return self.name == "lru"

    @property
    def built_in(self) -> bool:
        return self.name in _BUILT_IN


def find_policy(settings: PlanSettings, level: Level) -> Policy:
    """The policy that `[planner]` names for a level, or else the scheme's own."""
    chosen: str | None = getattr(settings.planner, level)
    name, group = settings.scheme if chosen is None else chosen, f"edgecache.{level}"
    if name in _BUILT_IN:
        target = _BUILT_IN[name][level == "stations"]
        return Policy(name, level, EntryPoint(name, f"core.schemes.{target}", group))
    installed = {entry.name: entry for entry in entry_points(group=group)}
    if name not in installed:
        advice = nearest(name, [*_BUILT_IN, *installed])
        raise InputError(f"planner.{level}: {name!r} is neither built in nor installed in {group}; {advice}")
    return Policy(name, level, installed[name])


def check_settings(settings: PlanSettings, network: Network) -> None:
    """Raise `InputError` for an unknown scheme or policy, or one that cannot honor `survive`."""
    if settings.scheme not in SCHEMES:
        raise InputError(
            f"scheme: {settings.scheme!r} is not known; {nearest(settings.scheme, list(SCHEMES))}"
        )
    if settings.scheme == "adaptive":
        if settings.planner.devices is not None or settings.planner.stations is not None:
            raise InputError(
                "the scheme adaptive plans both levels itself; remove planner.devices and .stations"
            )
        if network.survive:
            raise InputError(
                "network.survive = 1 does not go with adaptive, which also caches without parity"
            )
        return
    find_policy(settings, "devices")
    stations = find_policy(settings, "stations").name
    if network.survive and stations in _CANNOT_SURVIVE:
        raise InputError(
            f"network.survive = 1 does not go with {stations} in the base stations, as "
            f"{_CANNOT_SURVIVE[stations]}; use optimized, paper, exact, femtor or mpc"
        )


def uses_raw_counts(settings: PlanSettings) -> bool:
    """Whether to plan on the counts as they are: as the paper does, or as no estimate is needed."""
    names = {settings.planner.devices or settings.scheme, settings.planner.stations or settings.scheme}
    return settings.scheme == "paper" or names <= {"paper", "lru", "none"}


def solve(
    model: "Model", settings: PlanSettings, progress: Progress = silent, devices: Holdings | None = None
) -> Plan:
    """Plan both levels, or only the base stations if `devices` says what the devices hold."""
    from core.schemes.levels import plan_levels

    check_settings(settings, model.network)
    policies = find_policy(settings, "devices"), find_policy(settings, "stations")
    return plan_levels(model, *policies, settings, progress, devices)
