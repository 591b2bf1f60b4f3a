"""The table of schemes, and the look-up of those that users install. Importing it loads no planner."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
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
    notes: tuple[str, ...] = ()  # about something else that has the same name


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
        both=".adaptive.scheme:plan_adaptive",
        demand="counted",
        epochs=".adaptive.epochs:epoch_starts",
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

_RESERVED = frozenset({"optimized", "exact", "paper", "adaptive", "femtor", "mpc", "huec", "lru", "none"})
"""The names that have always been built in. Under any other, what a user has installed keeps working."""


@dataclass(frozen=True, slots=True)
class Policy:
    """The function that plans one level, or both, and the row of the table that it comes from."""

    name: str
    level: Level | Literal["both"]
    scheme: Scheme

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
    if scheme.both is None:
        return tuple(
            Policy(name, level, scheme) if other is None else _level_policy(other, level)
            for level, other in chosen.items()
        )
    if any(other is not None for other in chosen.values()):
        raise InputError(f"the scheme {name} plans both levels itself; remove planner.devices and .stations")
    return (Policy(name, "both", scheme),)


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
        live = not online.needs_future(name)
        row = Scheme(*_EMPTY, demand="unused", eviction=name, cannot_survive="it has no plan", live=live)
        _add(known, name.lower(), row, "eviction policy")  # scenarios give schemes in lower case
    for name, function in _installed("schemes").items():
        _add(known, name.lower(), Scheme(both=function), f"scheme {function}")
    return known


def _add(known: dict[str, Scheme], name: str, scheme: Scheme, what: str) -> None:
    """Add a row. If its name is taken, one of the two is used, and a note says which."""
    if name not in known:
        known[name] = scheme
    elif name in _RESERVED:
        note = f"{name!r} is the built-in one. To use your installed {what} of that name, rename it."
        known[name] = replace(known[name], notes=(note,))
    else:
        note = f"{name!r} is your installed {what}, not the built-in one. Rename yours to use both."
        known[name] = replace(scheme, notes=(note,))


def _level_policy(name: str, level: Level) -> Policy:
    """The policy that `planner.devices` or `planner.stations` names."""
    known = {other: scheme for other, scheme in schemes().items() if not (scheme.both and other in _RESERVED)}
    for other, function in _installed(level).items():
        row = Scheme(devices=function) if level == "devices" else Scheme(stations=function)
        _add(known, other, row, f"policy {function}")
    if name in known and known[name].both is None:
        return Policy(name, level, known[name])
    if name in schemes():
        raise InputError(f"planner.{level}: {name} plans both levels together; set scheme = {name!r} instead")
    advice = nearest(name, [other for other, scheme in known.items() if scheme.both is None])
    raise InputError(
        f"planner.{level}: {name!r} is neither built in nor installed in edgecache.{level}; {advice}"
    )


def _installed(group: str) -> Mapping[str, str]:
    """The functions in the entry point group `edgecache.<group>`, by name."""
    return _scan(f"edgecache.{group}", tuple(sys.path))


@lru_cache(maxsize=16)
def _scan(group: str, path: tuple[str, ...]) -> Mapping[str, str]:
    """A scan reads every package's metadata, so it is repeated only for another import path."""
    return dict(sorted((entry.name, entry.value) for entry in entry_points(group=group)))


def _absolute(function: str) -> str:
    return f"core.schemes{function}" if function.startswith(".") else function
