"""The table of eviction policies. Each is also a scheme, and a name for `planner.devices` and `.stations`."""

from collections.abc import Callable
from functools import cache, partial

from protocol.caching.eviction.arc import Arc
from protocol.caching.eviction.base import CacheLevel, EvictionPolicy
from protocol.caching.eviction.belady import Belady
from protocol.caching.eviction.fifo import Fifo
from protocol.caching.eviction.gdsf import Gdsf
from protocol.caching.eviction.guarded import GuardedFactory
from protocol.caching.eviction.lfu import Lfu
from protocol.caching.eviction.lru import Lru
from protocol.caching.eviction.random import RandomReplacement
from protocol.caching.eviction.s3fifo import S3Fifo
from protocol.caching.eviction.sieve import Sieve
from protocol.messages.online import OnlinePolicy
from protocol.user_code import find_code

PolicyFactory = Callable[[int], EvictionPolicy]
"""Makes the policy of one cache, given its capacity."""

EVICTION_POLICIES: dict[str, PolicyFactory] = {
    "lru": Lru,
    "fifo": Fifo,
    "random": RandomReplacement,
    "lfu": Lfu,
    "sieve": Sieve,
    "s3fifo": S3Fifo,
    "arc": Arc,
    "gdsf": Gdsf,
    "belady": Belady,
}


def find_eviction(
    reference: str,
    rules: OnlinePolicy = OnlinePolicy(),  # noqa: B008
    level: CacheLevel = "device",
) -> PolicyFactory:
    """The policy that a plan names: a built-in one by its name, or a user's by its `UserCode.reference`.

    The same arguments give an equal factory, so that a new plan can leave the policy running.
    """
    if reference == "random":
        return _seeded(rules.seed)
    return EVICTION_POLICIES.get(reference) or GuardedFactory(find_code(reference), rules.parameters, level)


@cache
def _seeded(seed: int) -> PolicyFactory:
    return partial(RandomReplacement, seed=seed)
