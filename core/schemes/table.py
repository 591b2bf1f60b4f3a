"""The table of schemes, and the look-up of those that users install. Importing it loads no planner."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from core.config import nearest
from core.schemes import online
from core.settings import PlanSettings
from protocol.errors import InputError
from protocol.messages.plan import Network

Level = Literal["devices", "stations"]
LEVELS: tuple[Level, Level] = ("devices", "stations")


@dataclass(frozen=True, slots=True)
class Scheme:
    """A row of the table: either a function for each level, or one function for both.

    A function is given as "module:name". A module that starts with a dot is in `core.schemes`.
    """

    devices: str | None = None  # (Model, Job) -> DevicePlan
    stations: str | None = None  # (StationProblem, Job) -> StationPlan
    both: str | None = None  # (Model, SchemeJob) -> SchemePlan
    demand: Literal["estimated", "counted", "unused"] = "estimated"  # what its model is built from
    eviction: str | None = None  # the eviction policy of caches that fill online instead of by a plan
    epochs: str | None = None  # (PlannerInput, PlanSettings, requests) -> the requests at which it replans
    size_check: str | None = None  # (Model, Level) -> None; refuses a model that is too large
    cannot_survive: str | None = None  # the reason why it cannot honor `network.survive`
    caches: bool = True  # False if every cache stays empty
    live: bool = True  # False if it needs the future, which only `simulate` has


_EMPTY = ".baselines:empty_devices", ".baselines:empty_stations"

_PLANNED = {
    "optimized": Scheme(".optimized.devices:place_devices", ".optimized.stations:place_stations"),
    "joint": Scheme(both=".joint:plan_jointly"),
    "exact": Scheme(".exact:place_devices", ".exact:place_stations", size_check=".exact:check_size"),
    "paper": Scheme(".paper.groups:place_devices", ".paper.algorithm3:place_stations", demand="counted"),
    "paper-printed": Scheme(
        ".paper.groups:place_devices", ".paper.algorithm3:place_stations_as_printed", demand="counted"
    ),
    "adaptive": Scheme(
        both=".adaptive_bridge:plan_adaptive",
        demand="counted",
        epochs=".adaptive_bridge:epoch_starts",
        cannot_survive="it also caches without parity",
    ),
    "femtor": Scheme(".baselines:empty_devices", ".optimized.stations:place_femto"),
    "mpc": Scheme(".baselines:popular_devices", ".baselines:popular_stations"),
    "huec": Scheme(
        ".optimized.devices:place_in_turn",
        ".optimized.stations:place_whole",
        cannot_survive="it stores whole contents and no parity",
    ),
    "none": Scheme(*_EMPTY, demand="unused", caches=False),
}

_RESERVED = frozenset({"optimized", "exact", "paper", "femtor", "mpc", "huec", "lru", "none"})
"""The names that version 0.1 had. Under any other, a user's installed policy for a level keeps working."""


@dataclass(frozen=True, slots=True)
class Policy:
    """The function that plans one level, or both, and the row of the table that it comes from."""

    name: str
    level: Level | Literal["both"]
    scheme: Scheme
    notes: tuple[str, ...] = ()  # about another policy of the same name

    @property
    def function(self) -> str:
        function: str = getattr(self.scheme, self.level)
        return function

    @property
    def built_in(self) -> bool:
        return self.function.startswith(".")

    @property
    def title(self) -> str:
        kind = "scheme" if self.level == "both" else f"{self.level.removesuffix('s')} policy"
        return f"the {kind} {self.name!r} ({_absolute(self.function)})"


def load(function: str) -> Any:
    """Import a function of the table."""
    return EntryPoint("", _absolute(function), "").load()


def schemes() -> Mapping[str, Scheme]:
    """Every scheme by its name: the built-in ones, one for each eviction policy, and the installed ones."""
    return _all_schemes(tuple(sys.path))


def find_scheme(name: str) -> Scheme:
    known = schemes()
    if name not in known:
        raise InputError(f"scheme: {name!r} is not known; {nearest(name, list(known))}")
    return known[name]


def find_policies(settings: PlanSettings) -> tuple[Policy, ...]:
    """One policy for both levels, or else the devices' and then the base stations'."""
    name, scheme = settings.scheme, find_scheme(settings.scheme)
    chosen = {level: getattr(settings.planner, level) for level in LEVELS}
    notes = _unused_note(name, "schemes", scheme.both)
    notes += () if scheme.eviction else _unused_note(name, "eviction", None)
    if scheme.both is None:
        return tuple(
            Policy(name, level, scheme, notes) if other is None else _level_policy(other, level)
            for level, other in chosen.items()
        )
    if any(other is not None for other in chosen.values()):
        raise InputError(f"the scheme {name} plans both levels itself; remove planner.devices and .stations")
    return (Policy(name, "both", scheme, notes),)


def check_settings(settings: PlanSettings, network: Network) -> None:
    """Raise `InputError` for an unknown scheme or policy, or one that cannot honor `survive`."""
    policies = find_policies(settings)
    for eviction in dict.fromkeys(policy.scheme.eviction for policy in policies):
        if eviction:
            online.check_eviction(eviction)
    stations = policies[-1]
    if network.survive and stations.scheme.cannot_survive:
        able = [name for name, scheme in _PLANNED.items() if scheme.caches and not scheme.cannot_survive]
        raise InputError(
            f"network.survive = 1 does not go with {stations.name} in the base stations, as "
            f"{stations.scheme.cannot_survive}; use one of {', '.join(able)}"
        )


def runs_live(settings: PlanSettings) -> bool:
    """Whether agents can run the scheme, on either clock."""
    return all(policy.scheme.live for policy in find_policies(settings))


def check_live(settings: PlanSettings) -> None:
    """Raise `InputError` unless agents can run the scheme."""
    for policy in find_policies(settings):
        if not policy.scheme.live:
            raise InputError(
                f"{policy.name} needs to know the coming requests, which agents cannot; "
                "use `edgecache simulate`"
            )


def caches_anything(settings: PlanSettings) -> bool:
    return any(policy.scheme.caches for policy in find_policies(settings))


def uses_raw_counts(settings: PlanSettings) -> bool:
    """Whether to plan on the request counts as they are: the scheme says so, or no level wants more."""
    if find_scheme(settings.scheme).demand == "counted":
        return True
    return all(policy.scheme.demand != "estimated" for policy in find_policies(settings))


@lru_cache(maxsize=4)
def _all_schemes(path: tuple[str, ...]) -> Mapping[str, Scheme]:
    known = dict(_PLANNED)
    for name in online.eviction_names():
        known.setdefault(
            name,
            Scheme(
                *_EMPTY,
                demand="unused",
                eviction=name,
                cannot_survive="it has no plan",
                live=not online.needs_future(name),
            ),
        )
    for name, function in _installed("schemes").items():
        known.setdefault(name, Scheme(both=function))
    return known


def _level_policy(name: str, level: Level) -> Policy:
    """The policy that `planner.devices` or `planner.stations` names."""
    known = {other: scheme for other, scheme in schemes().items() if scheme.both is None}
    installed = _installed(level)
    if name in known and (name in _RESERVED or name not in installed):
        return Policy(name, level, known[name], _unused_note(name, level, None))
    if name in installed:
        note = (
            f"planner.{level} = {name!r} is your installed policy ({installed[name]}), and not the "
            "built-in one of that name. Rename yours to use both."
        )
        scheme = Scheme(devices=installed[name]) if level == "devices" else Scheme(stations=installed[name])
        return Policy(name, level, scheme, (note,) if name in schemes() else ())
    if name in schemes():
        raise InputError(f"planner.{level}: {name} plans both levels together; set scheme = {name!r} instead")
    advice = nearest(name, [*known, *installed])
    raise InputError(
        f"planner.{level}: {name!r} is neither built in nor installed in edgecache.{level}; {advice}"
    )


def _unused_note(name: str, group: str, used: str | None) -> tuple[str, ...]:
    """A note if the group has an entry of this name, but another function is used."""
    function = _installed(group).get(name)
    if function in (None, used):
        return ()
    return (f"The name {name!r} is taken, so your installed {function} is not used. Rename it to use it.",)


def _installed(group: str) -> Mapping[str, str]:
    """The functions in the entry point group `edgecache.<group>`, by name."""
    return _scan(f"edgecache.{group}", tuple(sys.path))


@lru_cache(maxsize=16)
def _scan(group: str, path: tuple[str, ...]) -> Mapping[str, str]:
    """A scan reads every package's metadata, so it is repeated only for another import path."""
    return dict(sorted((entry.name, entry.value) for entry in entry_points(group=group)))


def _absolute(function: str) -> str:
    return f"core.schemes{function}" if function.startswith(".") else function
