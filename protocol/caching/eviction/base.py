"""What an eviction policy must do."""

from abc import ABC, abstractmethod
from typing import Literal

from protocol.messages.online import Request

CacheLevel = Literal["device", "bs"]


class EvictionPolicy(ABC):
    """Chooses what one cache evicts. The cache keeps the contents and counts the room.

    A request for a content that the cache holds calls `hit`. Any other calls `miss`, then `evict` until
    there is room, and then `insert`. A weight is bytes in a device and packet slots in a base station.
    A policy must decide from these calls alone, and not from the machine's clock or from unseeded random
    numbers, or else runs do not repeat.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity

    def hit(self, content: int) -> None:  # noqa: B027
        """A content in the cache was requested."""

    def miss(self, content: int, weight: int) -> bool:
        """A content that fits the cache, but is not in it, was requested. Return whether to admit it."""
        return True

    @abstractmethod
    def insert(self, content: int, weight: int) -> None:
        """The content has entered the cache."""

    @abstractmethod
    def evict(self) -> int:
        """Choose a content in the cache, forget that it is there, and return it."""


class RequestAwarePolicy(EvictionPolicy):
    """An eviction policy that also knows where it runs, and which request each call is for.

    `level` is set before `__init__` runs, and `request` before every other call.
    """

    level: CacheLevel
    request: Request
