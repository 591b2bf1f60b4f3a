"""`cluster.json`, by which the owner of a live testbed reaches it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import zmq

from launch.results.files import write_json
from protocol.errors import InputError, RunError
from protocol.messages.agents import Message, Ping
from protocol.messages.control import Notice
from protocol.network.access import Access
from protocol.network.client import Client

NAME = "cluster.json"
_PATIENCE = 5.0

Reply = TypeVar("Reply", bound=Message)


class _Cluster(msgspec.Struct):
    format: int
    access: Access
    processes: list[dict[str, Any]]


def write_cluster(folder: Path, access: Access, processes: list[dict[str, Any]]) -> None:
    write_json(folder / NAME, msgspec.to_builtins(_Cluster(1, access, processes)), mode=0o600)


def _read(folder: Path) -> _Cluster:
    path = folder if folder.is_file() else folder / NAME
    try:
        return msgspec.json.decode(path.read_bytes(), type=_Cluster)
    except FileNotFoundError:
        raise InputError(
            f"no testbed is live in {folder}: it has no {NAME}; start one with run --keep"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is not a testbed's {NAME}: {error}") from None


def read_access(folder: Path) -> Access:
    return _read(folder).access


def is_live(folder: Path, patience: float = 1.0) -> bool:
    try:
        with Client(read_access(folder)) as client:
            return client.ask(Ping(), patience) is not None
    except (InputError, zmq.ZMQError):
        return False


class Connection:
    def __init__(self, client: Client, folder: Path) -> None:
        self._client, self._folder = client, folder

    def ask(self, message: Message, kind: type[Reply]) -> Reply:
        reply = self._client.ask(message, _PATIENCE)
        if isinstance(reply, Notice):
            raise (InputError if reply.kind == "bad input" else RunError)(reply.text)
        if not isinstance(reply, kind):
            raise RunError(f"the testbed of {self._folder} does not answer; it has ended, or is not yours")
        return reply


@contextmanager
def connect(folder: Path) -> Iterator[Connection]:
    try:
        client = Client(read_access(folder))
    except zmq.ZMQError as error:
        raise InputError(f"{folder / NAME} has no usable address or keys: {error}") from None
    with client:
        yield Connection(client, folder)
