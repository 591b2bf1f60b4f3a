"""The table of eviction policies. Each is also a scheme, and a name for `planner.devices` and `.stations`."""

import sys
from collections.abc import Callable
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points

from protocol.caching.eviction.arc import Arc
from protocol.caching.eviction.base import EvictionPolicy
from protocol.caching.eviction.belady import Belady
from protocol.caching.eviction.fifo import Fifo
from protocol.caching.eviction.installed import InstalledFactory
from protocol.caching.eviction.lfu import Lfu
from protocol.caching.eviction.lru import Lru
from protocol.caching.eviction.s3fifo import S3Fifo
from protocol.caching.eviction.sieve import Sieve
from protocol.errors import InputError

PolicyFactory = Callable[[int], EvictionPolicy]
"""Makes the policy of one cache, given its capacity."""

EVICTION_POLICIES: dict[str, PolicyFactory] = {
    "lru": Lru,
    "fifo": Fifo,
    "lfu": Lfu,
    "sieve": Sieve,
    "s3fifo": S3Fifo,
    "arc": Arc,
    "belady": Belady,
}

GROUP = "edgecache.eviction"
INSTALLED = "installed:"
"""A plan names a user's policy with this prefix, since it may have the name of a built-in one."""


def installed_policies() -> dict[str, EntryPoint]:
    return _scan(tuple(sys.path))


@lru_cache(maxsize=4)
def _scan(path: tuple[str, ...]) -> dict[str, EntryPoint]:
    """A scan reads every package's metadata, so it is repeated only for another import path."""
    return {entry.name: entry for entry in sorted(entry_points(group=GROUP), key=lambda entry: entry.name)}


def find_eviction(reference: str) -> PolicyFactory:
    """The policy that a plan names."""
    if reference in EVICTION_POLICIES:
        return EVICTION_POLICIES[reference]
    name = reference.removeprefix(INSTALLED)
    if (entry := installed_policies().get(name)) is None:
        raise InputError(f"the eviction policy {name!r} is not installed in {GROUP} on this machine")
    return InstalledFactory(entry)
