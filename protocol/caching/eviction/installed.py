"""Users' eviction policies, which come from the entry point group `edgecache.eviction`."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import EntryPoint
from typing import Any

from protocol.caching.eviction.base import EvictionPolicy
from protocol.errors import RunError


class InstalledPolicy(EvictionPolicy):
    """Runs a user's policy, and turns whatever it does wrong into a `RunError` that names it."""

    def __init__(self, entry: EntryPoint, capacity: int) -> None:
        super().__init__(capacity)
        self._title = f"the eviction policy {entry.name!r} ({entry.value})"
        policy_class = self._call("its import", entry.load)
        if not (isinstance(policy_class, type) and issubclass(policy_class, EvictionPolicy)):
            raise RunError(f"{self._title} is not a subclass of launch.api.EvictionPolicy")
        self._policy: EvictionPolicy = self._call("__init__", policy_class, capacity)
        self._held: set[int] = set()

    def hit(self, content: int) -> None:
        self._call("hit", self._policy.hit, content)

    def miss(self, content: int, weight: int) -> bool:
        admits = self._call("miss", self._policy.miss, content, weight)
        if admits is None:
            raise RunError(f"{self._title} returned None from miss, which must return True or False")
        return bool(self._call("miss", bool, admits))

    def insert(self, content: int, weight: int) -> None:
        self._call("insert", self._policy.insert, content, weight)
        self._held.add(content)

    def evict(self) -> int:
        content = self._call("evict", self._policy.evict)
        if not hasattr(content, "__index__") or int(content) not in self._held:
            raise RunError(f"{self._title} returned {content!r:.80} from evict, which is not in the cache")
        self._held.remove(int(content))
        return int(content)

    def _call(self, step: str, function: Callable[..., Any], *arguments: object) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            raise RunError(f"{self._title} failed in {step}: {type(error).__name__}: {error}") from error


@dataclass(frozen=True, slots=True)
class InstalledFactory:
    """Makes a user's policy. Two for one entry point are equal, so a new plan leaves the policy running."""

    entry: EntryPoint

    def __call__(self, capacity: int) -> EvictionPolicy:
        return InstalledPolicy(self.entry, capacity)
