"""What the front end needs of a testbed."""

from collections.abc import Sequence
from typing import Protocol

from protocol.messages.control import Fetched
from protocol.tables import IntArray


class ContentSource(Protocol):
    """A run's users and contents, and a way to make one request as one of those users."""

    @property
    def users(self) -> Sequence[str]: ...

    @property
    def contents(self) -> Sequence[str]: ...

    @property
    def real_size(self) -> IntArray:
        """The bytes that a client gets of each content."""

    @property
    def nominal_size(self) -> IntArray:
        """The bytes that each content counts for, before `testbed.payload_scale`."""

    @property
    def packet_size(self) -> int: ...

    async def fetch(self, user: int, content: int) -> Fetched:
        """Take the user's whole path to the content. A failure is an outcome, not an exception."""
