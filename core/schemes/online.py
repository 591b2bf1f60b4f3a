"""The schemes that plan nothing and cache online: from an eviction policy's name to what agents are told."""

from core.settings import OnlineSettings
from protocol.caching.eviction.belady import Belady
from protocol.caching.eviction.table import (
    EVICTION_POLICIES,
    GROUP,
    INSTALLED,
    find_eviction,
    installed_policies,
)
from protocol.caching.online_cache import OnlineCache
from protocol.messages.online import OnlinePolicy, Striping
from protocol.tables import IntArray


def eviction_names() -> tuple[str, ...]:
    """The built-in eviction policies, and then the installed ones."""
    return tuple(EVICTION_POLICIES | installed_policies())


def needs_future(name: str) -> bool:
    """Whether the policy runs in `simulate` only."""
    return find_eviction(_reference(name)) is Belady


def check_eviction(name: str) -> None:
    """Try an installed policy on a few requests, so that a broken one fails before any agent starts."""
    if _reference(name) != name:
        cache = OnlineCache(100, find_eviction(_reference(name)))
        for request in range(200):
            content = request * request % 61
            cache.admit(content, 1 + content % 9)


def eviction_notes(*names: str | None) -> tuple[str, ...]:
    """A note for each of these policies that is installed under the name of a built-in one."""
    installed = installed_policies()
    return tuple(
        f"{name!r} is the policy installed in {GROUP} ({installed[name].value}), not the built-in one."
        for name in dict.fromkeys(names)
        if name in EVICTION_POLICIES and name in installed
    )


def online_policy(
    devices: str | None, stations: str | None, settings: OnlineSettings, slots: IntArray
) -> OnlinePolicy:
    """What agents are told, given each level's eviction policy, or None for a level that is planned."""
    striped = stations is not None and settings.copies == "one"
    return OnlinePolicy(
        devices is not None,
        "never" if stations is None else "striped" if striped else "always",
        "lru" if devices is None else _reference(devices),
        "lru" if stations is None else _reference(stations),
        Striping(tuple(slots.tolist())) if striped else None,
    )


def _reference(name: str) -> str:
    """An installed policy takes the place of a built-in one of its name."""
    return INSTALLED + name if name in installed_policies() else name
