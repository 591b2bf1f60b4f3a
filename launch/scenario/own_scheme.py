"""A scheme that the caller names by its file, or gives as a class or function."""

import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from protocol.errors import InputError
from protocol.user_code import SchemeFile, UserCode

MAX_FILE_BYTES = 4 * 2**20

SchemeChoice = str | Callable[..., Any]
"""The name of a scheme, "FILE.py:NAME", or a class or function."""

_FILE = re.compile(r"(.+\.py)(?::([^/]*))?", re.IGNORECASE | re.DOTALL)
_MAIN_GUARD = re.compile(rb"^if __name__ == .__main__.", re.MULTILINE)


class ChosenScheme(NamedTuple):
    name: object  # the value of the key `scheme`
    code: UserCode | None  # if it is the caller's own


def names_file(scheme: str) -> bool:
    return _FILE.fullmatch(scheme.strip()) is not None


def choose(scheme: object) -> ChosenScheme:
    """What the caller has given as the scheme. A file is read now, and never again."""
    if isinstance(scheme, ChosenScheme):
        return scheme
    if callable(scheme):
        name = f"{getattr(scheme, '__module__', '')}:{getattr(scheme, '__qualname__', type(scheme).__name__)}"
        return ChosenScheme(name, UserCode(f"{name}@{id(scheme)}", repr(name), partial(_itself, scheme)))
    if hasattr(scheme, "act") or hasattr(scheme, "evict"):
        raise InputError(f"scheme: give the class {type(scheme).__name__}, and its arguments as parameters")
    if isinstance(scheme, str) and (match := _FILE.fullmatch(scheme.strip())):
        if not match[2]:
            raise InputError(f"scheme: add the name of your class or function, as in {match[1]}:NAME")
        return ChosenScheme(match[0], _read(os.path.expanduser(match[1]), match[2]).code())  # noqa: PTH111
    return ChosenScheme(scheme, None)


def refusal(scheme: str, folder: Path, stored: object) -> str:
    """What to say of a file that only a scenario in `folder` names. `stored` is a report's `scheme_file`."""
    file, _, name = scheme.strip().rpartition(":") if ":" in scheme else (scheme, "", "NAME")
    path = stored.get("path") if isinstance(stored, dict) else None
    option = shlex.quote(f"{path if isinstance(path, str) else folder / file}:{name}")
    return f"its scheme is a file of code, which runs only if you name it; to do so, add --scheme {option}"


def as_file(code: UserCode | None) -> UserCode | None:
    """The same code in a form that other processes can load. Raises `InputError` if there is none."""
    if code is None or code.file:
        return code
    given = code.loader()
    module, name = sys.modules.get(getattr(given, "__module__", "")), getattr(given, "__qualname__", "")
    path = getattr(module, "__file__", None) or ""
    file = _read(path, name) if path.endswith(".py") and name.isidentifier() else None
    if file is None:
        cause = "it is not defined at the top level of a .py file"
    elif given.__module__ == "__main__" and not _MAIN_GUARD.search(file.source):
        cause = 'loading it would run your whole script again, which has no `if __name__ == "__main__":`'
    elif list(_definition(given, set())) != list(
        _definition(file.code().load(f"the scheme {code.title}"), set())
    ):
        cause = f"it differs from what {path} defines, as the file or a value that it uses has changed since"
    else:
        return file.code()
    raise InputError(
        f"the scheme {code.title} cannot reach other processes, because {cause}. Put it in a file of its own "
        'and give "FILE.py:NAME", with its values in [parameters]; or use run(by="virtual") or simulate'
    )


def _itself(value: object) -> object:
    return value


def _read(path: str, name: str) -> SchemeFile:
    try:
        with Path(path).open("rb") as file:
            source = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"scheme: cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(source) > MAX_FILE_BYTES:
        raise InputError(f"scheme: {path} has more than {MAX_FILE_BYTES // 2**20} MiB")
    return SchemeFile(os.path.realpath(path), name, source)


def _definition(value: object, seen: set[int], module: str | None = None) -> Iterator[object]:
    """The code of a class or function, and the values that it takes from its class and its module."""
    module = module or value.__module__
    parts: list[object] = []
    if isinstance(value, type | FunctionType) and (value.__module__ != module or id(value) in seen):
        yield value.__qualname__
    elif isinstance(value, type):
        own = {name: part for name, part in vars(value).items() if not name.startswith(("__", "_abc"))}
        yield list(own)
        parts = [*value.__bases__, vars(value).get("__init__"), *own.values()]
    elif isinstance(value, FunctionType):
        yield value.__code__
        parts = [value.__defaults__, *(value.__globals__.get(name) for name in _names(value.__code__))]
    elif isinstance(value, np.ndarray):
        yield value.tobytes()
    else:
        yield re.sub(rf" at 0x\w+|{re.escape(module)}\.", "", repr(value))
    seen.add(id(value))
    for part in parts:
        yield from _definition(part, seen, module)


def _names(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return [name for name in (*code.co_names, *inner) if name != "__name__"]
