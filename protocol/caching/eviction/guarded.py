"""Running a user's eviction policy."""

from dataclasses import dataclass

from protocol.caching.eviction.base import CacheLevel, EvictionPolicy, RequestAwarePolicy
from protocol.errors import RunError
from protocol.user_code import UserCode, blaming, failure


class GuardedPolicy(EvictionPolicy):
    """Runs a user's policy, and turns whatever it does wrong into a `RunError` that names it.

    The calls for each request spell out their `try`, since `blaming` would take longer than most policies.
    """

    _policy: EvictionPolicy
    aware: RequestAwarePolicy | None = None  # the same policy, if it is one

    def __init__(self, code: UserCode, parameters: str, level: CacheLevel, capacity: int) -> None:
        super().__init__(capacity)
        self._title = f"the eviction policy {code.title}"
        policy_class = code.load(self._title)
        if not (isinstance(policy_class, type) and issubclass(policy_class, EvictionPolicy)):
            raise RunError(f"{self._title} is not a subclass of edgecache.EvictionPolicy")
        with blaming(f"{self._title} failed in __init__"):
            make = code.bound(self._title, parameters, capacity)
            if issubclass(policy_class, RequestAwarePolicy):
                self.aware = self._policy = policy_class.__new__(policy_class)
                self.aware.level = level
                policy_class.__init__(self.aware, *make.args, **make.keywords)
            else:
                self._policy = make()
        self._held: set[int] = set()

    def hit(self, content: int) -> None:
        try:
            self._policy.hit(content)
        except (Exception, SystemExit) as error:
            raise failure(f"{self._title} failed in hit", error) from error

    def miss(self, content: int, weight: int) -> bool:
        try:
            if (admits := self._policy.miss(content, weight)) is not None:
                return bool(admits)
        except (Exception, SystemExit) as error:
            raise failure(f"{self._title} failed in miss", error) from error
        raise RunError(f"{self._title} returned None from miss, which must return True or False")

    def insert(self, content: int, weight: int) -> None:
        try:
            self._policy.insert(content, weight)
        except (Exception, SystemExit) as error:
            raise failure(f"{self._title} failed in insert", error) from error
        self._held.add(content)

    def evict(self) -> int:
        try:
            content = self._policy.evict()
        except (Exception, SystemExit) as error:
            raise failure(f"{self._title} failed in evict", error) from error
        try:
            self._held.remove(number := content.__index__())
        except (AttributeError, TypeError, KeyError):
            problem = f"returned {content!r:.80} from evict, which is not in the cache"
            raise RunError(f"{self._title} {problem}") from None
        return number


@dataclass(frozen=True, slots=True)
class GuardedFactory:
    """Makes a user's policy. Two for the same code are equal, so a new plan leaves the policy running."""

    code: UserCode
    parameters: str
    level: CacheLevel

    def __call__(self, capacity: int) -> EvictionPolicy:
        return GuardedPolicy(self.code, self.parameters, self.level, capacity)
