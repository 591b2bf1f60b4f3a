"""`cluster.json`, by which the owner of a live testbed reaches it."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec

from launch.results.files import write_json
from protocol.errors import InputError
from protocol.network.access import Access

NAME = "cluster.json"
_FORMAT = 1
_SECONDS_TO_BEGIN = 3.0  # for a `run` that was started just now to mark its folder
_POLL_SECONDS = 0.05


class _Cluster(msgspec.Struct, omit_defaults=True):
    format: int
    access: Access
    processes: list[dict[str, Any]]
    http: str | None = None  # the URL of `run --http`


def write_cluster(
    folder: Path, access: Access, processes: list[dict[str, Any]], http: str | None = None
) -> None:
    write_json(folder / NAME, msgspec.to_builtins(_Cluster(_FORMAT, access, processes, http)), mode=0o600)


def read_access(folder: Path, wait: bool = True) -> Access:
    """`folder` may be a copy of the file. With `wait`, a run that is still starting is waited for."""
    path = folder if folder.is_file() else folder / NAME
    until = time.monotonic() + _SECONDS_TO_BEGIN
    while wait and not os.path.lexists(path) and (time.monotonic() < until or _is_marked(folder)):
        time.sleep(_POLL_SECONDS)
    try:
        cluster = msgspec.json.decode(path.read_bytes(), type=_Cluster)
    except FileNotFoundError:
        raise InputError(
            f"no testbed is live in {folder}: it has no {NAME}; start one with run --keep"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path} is not a testbed's {NAME}: {error}") from None
    if cluster.format != _FORMAT:
        raise InputError(f"{path} has format {cluster.format}, which is not known to this version")
    return cluster.access


@contextmanager
def mark_as_running(folder: Path) -> Iterator[None]:
    """Hold a lock on the folder, by which commands know that its `cluster.json` is still to come.

    A folder that is made for this is removed again if it stays empty.
    """
    with ExitStack() as stack:
        with suppress(OSError):  # preparing the folder for the results gives the message
            for missing in reversed([each for each in (folder, *folder.parents) if not each.exists()]):
                missing.mkdir()
                stack.callback(_remove_if_empty, missing)
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_SH)
        yield


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _is_marked(folder: Path) -> bool:
    with ExitStack() as stack, suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
