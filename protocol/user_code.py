"""Code that users bring: where it is found, how it is called, and how its errors are told.

A user's code is installed as a package, or else the caller names it: a file, or a class or function itself.
Scenarios, plans and messages only refer to such code. A file's text goes to no process but those that the
caller starts, and by their standard input. So nothing that is stored or received can bring code in.
"""

import hashlib
import inspect
import json
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from protocol.errors import InputError, RunError
from protocol.tables import Record
from protocol.user_modules import PREFIX, UserPackage

_INSTALLED = "installed:"
_LONGEST_EXCEPTION = 500  # characters of its text in a message
_CALLERS = ("core.schemes.", "protocol.", "importlib", "contextlib")  # the modules that call users' code


class SchemeFile(Record, frozen=True):
    """A user's file and what it imports from its folders, as they were when the caller named it."""

    path: str
    name: str  # of the scheme in it
    source: bytes
    module: str  # its own name, which has dots within a package
    folders: tuple[str, ...]  # where its imports look first
    imported: tuple[tuple[str, bytes], ...]  # the path and the text of each of the other files

    @property
    def sha256(self) -> str:
        """That of the file, if it imports no other. It stays the same when the folder is moved."""
        digest = hashlib.sha256(self.source)
        for path, source in self.imported:
            relative = os.fsencode(os.path.relpath(path, Path(self.path).parent))
            digest.update(b"\0%s\0%d\0%s" % (relative, len(source), source))
        return digest.hexdigest()

    def code(self) -> "UserCode":
        reference = f"{self.path}:{self.name}@{self.sha256}"
        return UserCode(reference, repr(f"{Path(self.path).name}:{self.name}"), self._load, self)

    def package(self) -> UserPackage:
        return _package(self.module, self.path, self.folders, ((self.path, self.source), *self.imported))

    def _load(self) -> object:
        names = vars(self.package().load())
        if self.name not in names:
            raise InputError(f"{self.path} does not define {self.name!r}")
        return names[self.name]


@cache
def _package(
    module: str, path: str, folders: tuple[str, ...], sources: tuple[tuple[str, bytes], ...]
) -> UserPackage:
    digest = hashlib.sha256(ascii((module, folders, sources)).encode()).hexdigest()
    return UserPackage(PREFIX + digest[:12], module, path, folders, dict(sources))


@dataclass(frozen=True, slots=True)
class UserCode:
    """A user's class or function."""

    reference: str  # what settings and plans call it
    title: str = field(compare=False)  # what a message calls it
    loader: Callable[[], Any] = field(compare=False)
    file: SchemeFile | None = field(default=None, compare=False, repr=False)

    def load(self, what: str) -> Any:
        """`what` is the start of a message about it."""
        with blaming(f"{what} failed in its import"):
            return self.loader()

    def bound(self, what: str, parameters: str, *arguments: object) -> partial[Any]:
        """A call of it with these arguments, and with the `[parameters]`, which are given as JSON."""
        target, keywords = self.load(what), json.loads(parameters)
        try:
            signature = inspect.signature(target)
            spelled = {name.lower(): name for name in signature.parameters}  # scenarios' keys have no case
            keywords = {spelled.get(name, name): value for name, value in keywords.items()}
            signature.bind_partial(*arguments, **keywords)  # a misspelled key is the likelier cause
            signature.bind(*arguments, **keywords)
        except TypeError as error:
            given = ", ".join(keywords) or "none"
            raise InputError(f"{what} cannot be called: {error} (the [parameters] are: {given})") from None
        except ValueError:
            pass  # compiled code may have no signature
        return partial(target, *arguments, **keywords)


def installed(group: str) -> Mapping[str, UserCode]:
    """What packages have installed in the entry point group `edgecache.<group>`, by name."""
    return _scan(group, tuple(sys.path))


@lru_cache(maxsize=16)
def _scan(group: str, path: tuple[str, ...]) -> Mapping[str, UserCode]:
    """A scan reads every package's metadata, so it is repeated only for another import path."""
    entries = sorted(entry_points(group=f"edgecache.{group}"), key=lambda entry: entry.name)
    return {e.name: UserCode(_INSTALLED + e.name, f"{e.name!r} ({e.value})", e.load) for e in entries}


_allowed: dict[str, UserCode] = {}


def allow(code: UserCode) -> str:
    """Let this process run code that the caller has named. Return its reference."""
    _allowed[code.reference] = code
    return code.reference


def allowed_files() -> tuple[SchemeFile, ...]:
    return tuple(code.file for code in _allowed.values() if code.file)


def find_code(reference: str) -> UserCode:
    """The installed eviction policy, or the allowed code, that a plan or its settings refer to."""
    if reference in _allowed:
        return _allowed[reference]
    if not reference.startswith(_INSTALLED):
        raise InputError(f"this process was not started with the scheme {reference.rpartition('@')[0]!r}")
    name = reference.removeprefix(_INSTALLED)
    if name not in installed("eviction"):
        raise InputError(f"the eviction policy {name!r} is not installed on this machine")
    return installed("eviction")[name]


def failure(what: str, error: BaseException) -> RunError:
    """The error for an exception in a user's code, with the last line of their files that it passed."""
    frames = [
        (module, frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not (module := frame.f_globals.get("__name__", "")).startswith(_CALLERS)
    ]
    own = [
        f" ({file}, line {line})"
        for module, file, line in frames
        if file == frames[0][1] or (module.startswith(PREFIX) and file.endswith(".py"))
    ]
    text = f"{error!s:.{_LONGEST_EXCEPTION}}{'...' * (len(str(error)) > _LONGEST_EXCEPTION)}"
    text = text if text.isprintable() else repr(text)  # a terminal would obey its escape codes
    return RunError(f"{what}: {type(error).__name__}: {text}{own[-1] if own else ''}")


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Turn an exception in a user's code into a `RunError` that begins with `what`."""
    try:
        yield
    except (InputError, RunError):
        raise
    except (Exception, SystemExit) as error:
        raise failure(what, error) from error
