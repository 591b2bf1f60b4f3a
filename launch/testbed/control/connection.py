"""A command's connection to a live testbed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from launch.scenario.fault_kinds import FAULT_TARGETS
from launch.testbed.cluster_file import read_access
from protocol.errors import InputError, RunError
from protocol.messages.agents import Message, Ping
from protocol.messages.control import Disturb, Heal, Notice
from protocol.network.client import Client

_TIMEOUT_SECONDS = 5.0

Reply = TypeVar("Reply", bound=Message)


def fault_message(kind: str, targets: Sequence[str], duration: object, value: object) -> Disturb | Heal:
    """What the arguments of `fault` ask for."""
    from launch.scenario.faults import Fault
    from launch.scenario.load import checked, parse_value

    if not all(isinstance(target, str) for target in targets):
        raise InputError(f"give each target as text of its own: {FAULT_TARGETS}")
    if kind == "heal":
        return Heal(tuple(targets))
    if len(targets) not in (1, 2):
        raise InputError(f"name what to disturb: {FAULT_TARGETS}")
    keys: dict[str, object] = {"target": targets[0]} if len(targets) == 1 else {"between": targets}
    for key, given in (("duration", duration), ("value", value)):
        if given not in (None, ""):
            keys[key] = parse_value(given) if isinstance(given, str) else given
    return Disturb(checked(Fault, {"kind": kind, **keys}).model_dump_json())


def is_live(folder: Path) -> bool:
    try:
        with Client(read_access(folder, wait=False)) as client:
            return client.ask(Ping(), timeout=1.0) is not None
    except InputError:
        return False


class Connection:
    """Turns the launcher's refusals, and its silence, into errors for the user."""

    def __init__(self, client: Client, folder: Path) -> None:
        self._client, self._folder = client, folder

    def ask(self, message: Message, kind: type[Reply]) -> Reply:
        reply = self._client.ask(message, _TIMEOUT_SECONDS)
        if isinstance(reply, Notice):
            raise (InputError if reply.kind == "bad input" else RunError)(reply.text)
        if not isinstance(reply, kind):
            raise RunError(f"the testbed of {self._folder} does not answer; it has ended, or is not yours")
        return reply


@contextmanager
def connect(folder: Path) -> Iterator[Connection]:
    with Client(read_access(folder)) as client:
        yield Connection(client, folder)
