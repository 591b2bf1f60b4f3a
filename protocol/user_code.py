"""Code that users bring: where it is found, and how its errors are told."""

import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.metadata import entry_points
from typing import Any

from protocol.errors import InputError, RunError

_INSTALLED = "installed:"


@dataclass(frozen=True, slots=True)
class UserCode:
    """A user's class or function."""

    reference: str  # what a plan calls it
    title: str = field(compare=False)  # what a message calls it
    load: Callable[[], Any] = field(compare=False)


def installed(group: str) -> Mapping[str, UserCode]:
    """What packages have installed in the entry point group `edgecache.<group>`, by name."""
    return _scan(group, tuple(sys.path))


@lru_cache(maxsize=16)
def _scan(group: str, path: tuple[str, ...]) -> Mapping[str, UserCode]:
    """A scan reads every package's metadata, so it is repeated only for another import path."""
    entries = sorted(entry_points(group=f"edgecache.{group}"), key=lambda entry: entry.name)
    return {e.name: UserCode(_INSTALLED + e.name, f"{e.name!r} ({e.value})", e.load) for e in entries}


def find_eviction_code(reference: str) -> UserCode:
    """The user's eviction policy that a plan names."""
    name = reference.removeprefix(_INSTALLED)
    if (code := installed("eviction").get(name)) is None:
        raise InputError(f"the eviction policy {name!r} is not installed on this machine")
    return code


def failure(what: str, error: BaseException) -> RunError:
    """The error for an exception in a user's code, with the last line of their file that it passed."""
    frames = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith(_CALLERS)
    ]
    own = [f" ({file}, line {line})" for file, line in frames if file == frames[0][0]]
    return RunError(f"{what}: {type(error).__name__}: {error}{own[-1] if own else ''}")


_CALLERS = ("core.schemes.", "protocol.", "importlib", "contextlib")


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Turn an exception in a user's code into a `RunError` that begins with `what`."""
    try:
        yield
    except (InputError, RunError):
        raise
    except (Exception, SystemExit) as error:
        raise failure(what, error) from error
