"""What a testbed needs of the place where its agents run."""

import socket
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from protocol.messages.control import DesiredState
from protocol.network.node import Node

Result = TypeVar("Result")


class ManagedProcess(ABC):
    """One agent's process, which is started, paused and killed as the launcher desires."""

    def __init__(self) -> None:
        self.generation = 0
        self._paused = False

    @property
    @abstractmethod
    def pid(self) -> int:
        """0 when no process runs."""

    @property
    def exit_code(self) -> int | None:
        """Set only when the process has ended without being told to."""
        return None

    def follow(self, desired: DesiredState) -> None:
        if desired.state in ("killed", "over"):
            self.kill()
            return
        if desired.generation > self.generation:
            self.kill()
            self.generation, self._paused = desired.generation, False
            self._start()
        if self._paused != (desired.state == "paused"):
            self._paused = not self._paused
            self._set_paused(self._paused)

    @abstractmethod
    def kill(self) -> None: ...

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _set_paused(self, paused: bool) -> None: ...


class Hosts(ABC):
    """Gives a testbed its clock, its transport and its agents' processes."""

    real_time: bool
    """Whether the machine's speed can show in the results."""

    http_listener: socket.socket | None = None
    """Where the launcher serves HTTP clients, if it does."""

    @abstractmethod
    def run(self, testbed: Coroutine[Any, Any, Result]) -> Result:
        """Run the launcher's work on a new event loop. The other methods are called on that loop."""

    @abstractmethod
    def open_node(self) -> Node:
        """The launcher's own place on the network."""

    @abstractmethod
    def process(self, name: str) -> ManagedProcess | None:
        """An agent's process, or None if a remote supervisor will run it."""

    async def supervise(self, warn: Callable[[str], None]) -> None:  # noqa: B027
        """Any work that these hosts need while the testbed is up. An error in it fails the run."""

    def announce(self, processes: list[dict[str, Any]], whole: bool) -> None:  # noqa: B027
        """Let commands find the testbed, which now has these processes. `whole`: one for each agent."""
