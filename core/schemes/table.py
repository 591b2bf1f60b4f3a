"""The table of schemes, and the look-up of those that users install. Importing it loads no planner."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pkgutil import resolve_name
from typing import Any, Literal

from core.config import nearest
from core.settings import PlanSettings
from protocol.caching.eviction.base import CacheLevel, EvictionPolicy, RequestAwarePolicy
from protocol.caching.eviction.belady import Belady
from protocol.caching.eviction.table import EVICTION_POLICIES, find_eviction
from protocol.caching.online_cache import OnlineCache
from protocol.errors import InputError
from protocol.messages.lists import REMEMBERED_REQUESTS
from protocol.messages.online import OnlinePolicy, Request
from protocol.messages.plan import Network
from protocol.notes import WarningNote
from protocol.user_code import UserCode, find_code, installed

Level = Literal["devices", "stations"]
LEVELS: tuple[Level, Level] = ("devices", "stations")


@dataclass(frozen=True, slots=True)
class Scheme:
    """A row of the table: either a function for each level, or one function for both.

    A built-in function is given as ".module:name", within `core.schemes`.
    """

    devices: str | UserCode | None = None  # (Model, Job) -> DevicePlan
    stations: str | UserCode | None = None  # (StationProblem, Job) -> StationPlan
    both: str | UserCode | None = None  # (Model, SchemeJob) -> SchemePlan
    demand: Literal["estimated", "counted", "unused"] = "estimated"  # what its model is built from
    eviction: str | None = None  # the eviction policy of caches that fill online instead of by a plan
    epochs: str | None = None  # (PlannerInput, PlanSettings, requests) -> the requests at which it replans
    again: str | None = None  # (Network, down, SchemeJob) -> Plan; makes each later plan, without a model
    size_check: str | None = None  # (Model, Level) -> None; refuses a model that is too large
    cannot_survive: str | None = None  # the reason why it cannot honor `network.survive`
    caches: bool = True  # False if every cache stays empty
    live: bool = True  # False if it needs the future, which only `simulate` has
    needs_links: bool = False  # True if it plans for `[links]` and `testbed.rate`
    notes: tuple[str, ...] = ()  # about something else that has the same name


_EMPTY = ".baselines:empty_devices", ".baselines:empty_stations"

_PLANNED = {
    "optimized": Scheme(".optimized.devices:place_devices", ".optimized.stations:place_stations"),
    "joint": Scheme(both=".joint:plan_jointly"),
    "fastest": Scheme(
        both=".fastest.scheme:plan_fastest", needs_links=True, cannot_survive="it also caches without parity"
    ),
    "exact": Scheme(".exact:place_devices", ".exact:place_stations", size_check=".exact:check_size"),
    "paper": Scheme(".paper.groups:place_devices", ".paper.algorithm3:place_stations", demand="counted"),
    "paper-printed": Scheme(
        ".paper.groups:place_devices", ".paper.algorithm3:place_stations_as_printed", demand="counted"
    ),
    "adaptive": Scheme(
        both=".adaptive.scheme:plan_adaptive",
        demand="counted",
        epochs=".epochs:growing_epochs",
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

_LEARNING_AGENT = Scheme(
    _PLANNED["optimized"].devices,
    ".placement_agent:place_first",
    epochs=".epochs:equal_epochs",
    again=".placement_agent:plan_again",
    size_check=".placement_agent:check_model",
    cannot_survive="a learning agent stores whole contents and no parity",
)

_RESERVED = frozenset({"optimized", "exact", "paper", "adaptive", "femtor", "mpc", "huec", "lru", "none"})
"""The names that have always been built in. Under any other, what a user has installed keeps working."""


@dataclass(frozen=True, slots=True)
class PlacementPolicy:
    """The function that plans one level, or both, and the row of the table that it comes from."""

    name: str
    level: Level | Literal["both"]
    scheme: Scheme

    @property
    def function(self) -> str | UserCode:
        function: str | UserCode = getattr(self.scheme, self.level)
        return function

    @property
    def title(self) -> str:
        kind = "scheme" if self.level == "both" else f"{self.level.removesuffix('s')} policy"
        return f"the {kind} {self.function.title if isinstance(self.function, UserCode) else repr(self.name)}"


def load(function: str) -> Any:
    """Import a built-in function of the table."""
    return resolve_name(f"core.schemes{function}")


def schemes() -> Mapping[str, Scheme]:
    """Every scheme by its name: the built-in ones, one for each eviction policy, and the installed ones."""
    return _all_schemes(tuple(sys.path))


def find_scheme(settings: PlanSettings) -> Scheme:
    if settings.code:
        return _own_scheme(find_code(settings.code))
    name, known = settings.scheme, schemes()
    if name not in known:
        own = "for one of your own, give FILE.py:NAME to --scheme, or the class to load_scenario"
        raise InputError(
            f"scheme: {name!r} is not known; {own if ':' in name else nearest(name, list(known))}"
        )
    return known[name]


def find_policies(settings: PlanSettings) -> tuple[PlacementPolicy, ...]:
    """One policy for both levels, or else the devices' and then the base stations'."""
    name, scheme = settings.scheme, find_scheme(settings)
    chosen = {level: getattr(settings.planner, level) for level in LEVELS}
    if scheme.again and chosen["stations"] is not None:
        raise InputError(f"the agent {name} plans the base stations itself; remove planner.stations")
    if scheme.both is None:
        return tuple(
            PlacementPolicy(name, level, scheme) if other is None else _level_policy(other, level)
            for level, other in chosen.items()
        )
    if any(other is not None for other in chosen.values()):
        raise InputError(f"the scheme {name} plans both levels itself; remove planner.devices and .stations")
    return (PlacementPolicy(name, "both", scheme),)


def check_settings(settings: PlanSettings, network: Network) -> None:
    """Raise `InputError` for a scheme or policy that is unknown, or does not go with the settings."""
    policies = find_policies(settings)
    for level, eviction in _own_evictions(settings).items():
        _try_eviction(eviction, settings.parameters, level)
    for policy in policies:
        if isinstance(policy.function, UserCode):
            policy.function.bound(policy.title, settings.parameters, "problem", "job")
    if settings.code and policies[-1].scheme.again:
        agent = find_code(settings.code)
        agent.bound(f"the agent {agent.title}", settings.parameters)
        if (settings.learning.epoch or 0) > REMEMBERED_REQUESTS:
            raise InputError(f"learning.epoch: a learning agent's may be at most {REMEMBERED_REQUESTS:,}")
    stations = policies[-1]
    if stations.scheme.needs_links and settings.deployment is None:
        raise InputError(
            f"the scheme {stations.name} plans for a network and its load, so it needs links, such as "
            'links.preset = "lte", and a number of requests a second as testbed.rate'
        )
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


def sees_requests(settings: PlanSettings) -> bool:
    """Whether a level has a `RequestAwarePolicy`, for which the agents must pass each request on."""
    codes = map(find_code, _own_evictions(settings).values())
    return any(issubclass(code.load(f"the scheme {code.title}"), RequestAwarePolicy) for code in codes)


def caches_anything(settings: PlanSettings) -> bool:
    return any(policy.scheme.caches for policy in find_policies(settings))


def uses_raw_counts(settings: PlanSettings) -> bool:
    """Whether to plan on the request counts as they are: the scheme says so, or no level wants more.

    `learning.shrink = true` overrules `paper`, but not `adaptive`, which makes its own estimate.
    """
    scheme, wanted = find_scheme(settings), {policy.scheme.demand for policy in find_policies(settings)}
    if settings.learning.shrink and scheme.both is None:
        return wanted == {"unused"}
    return scheme.demand == "counted" or "estimated" not in wanted


@lru_cache(maxsize=4)
def _all_schemes(path: tuple[str, ...]) -> Mapping[str, Scheme]:
    known = _PLANNED | {name: _evicting(name) for name in EVICTION_POLICIES}
    for name, code in installed("eviction").items():  # scenarios give schemes in lower case
        _add(known, name.lower(), _evicting(code.reference), f"eviction policy {code.title}")
    for name, code in installed("schemes").items():
        _add(known, name.lower(), Scheme(both=code), f"scheme {code.title}")
    return known


def _own_scheme(code: UserCode) -> Scheme:
    from core.schemes.placement_agent import PlacementAgent

    found = code.load(f"the scheme {code.title}")
    if isinstance(found, type) and issubclass(found, EvictionPolicy):
        return _evicting(code.reference)
    if isinstance(found, type) and issubclass(found, PlacementAgent):
        return _LEARNING_AGENT
    if isinstance(found, type) or not callable(found):
        raise InputError(
            f"scheme: {code.title} must be a subclass of EvictionPolicy or of PlacementAgent, "
            "or a function that returns a SchemePlan"
        )
    return Scheme(both=code)


def _evicting(policy: str) -> Scheme:
    live = EVICTION_POLICIES.get(policy) is not Belady
    return Scheme(*_EMPTY, demand="unused", eviction=policy, cannot_survive="it has no plan", live=live)


def _add(known: dict[str, Scheme], name: str, scheme: Scheme, what: str) -> None:
    """Add a row for what a user has installed. If its name is taken, a note says which of the two is used."""
    if name not in known:
        known[name] = scheme
    elif name in _RESERVED:
        note = WarningNote(f"{name!r} is the built-in one. To use your installed {what}, rename it.")
        known[name] = replace(known[name], notes=(note,))
    else:
        note = WarningNote(
            f"{name!r} is your installed {what}, not the built-in one. Rename yours to use both."
        )
        known[name] = replace(scheme, notes=(note,))


def _level_policy(name: str, level: Level) -> PlacementPolicy:
    """The policy that `planner.devices` or `planner.stations` names."""
    known = {other: scheme for other, scheme in schemes().items() if not (scheme.both and other in _RESERVED)}
    for other, code in installed(level).items():
        row = Scheme(devices=code) if level == "devices" else Scheme(stations=code)
        _add(known, other, row, f"policy {code.title}")
    if name in known and known[name].both is None:
        return PlacementPolicy(name, level, known[name])
    if name in schemes():
        raise InputError(f"planner.{level}: {name} plans both levels together; set scheme = {name!r} instead")
    advice = nearest(name, [other for other, scheme in known.items() if scheme.both is None])
    raise InputError(
        f"planner.{level}: {name!r} is neither built in nor installed in edgecache.{level}; {advice}"
    )


def _own_evictions(settings: PlanSettings) -> dict[CacheLevel, str]:
    """The reference of a user's eviction policy, for each level that has one."""
    return {
        "device" if policy.level == "devices" else "bs": eviction
        for policy in find_policies(settings)
        if (eviction := policy.scheme.eviction) and eviction not in EVICTION_POLICIES
    }


def _try_eviction(reference: str, parameters: str, level: CacheLevel) -> None:
    """Give a user's policy a few requests, so that a broken one fails before any agent starts."""
    cache = OnlineCache(100, find_eviction(reference, OnlinePolicy(parameters=parameters), level))
    for request in range(200):
        content = request * request % 61
        cache.show(Request(float(request), 0, weight := 1 + content % 9))
        cache.admit(content, weight)
