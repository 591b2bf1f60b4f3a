"""A scheme that the caller names by its file, or gives as a class or function."""

import ast
import os
import re
import shlex
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from launch.scenario.same_definition import difference
from launch.scenario.scheme_files import parse, read_file, read_module, read_source
from protocol.errors import InputError
from protocol.user_code import UserCode, blaming

SchemeChoice = str | Callable[..., Any]
"""The name of a scheme, "FILE.py:NAME", or a class or function."""

_FILE = re.compile(r"(.+\.py)(?::([^/]*))?", re.IGNORECASE | re.DOTALL)


class ChosenScheme(NamedTuple):
    name: object  # the value of the key `scheme`
    code: UserCode | None  # if it is the caller's own


def names_file(scheme: str) -> bool:
    return _FILE.fullmatch(scheme.strip()) is not None


def choose(scheme: object) -> ChosenScheme:
    """What the caller has given as the scheme. A file and its imports are read now, and never again."""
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
        path = os.path.expanduser(match[1])  # noqa: PTH111
        return ChosenScheme(match[0], read_file(path, match[2]).code())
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
    if not (module and path.endswith(".py") and name.isidentifier()):
        cause = "it is not defined at the top level of a .py file"
    elif given.__module__ == "__main__" and not _has_main_guard(read_source(path)):
        cause = 'loading it would run your whole script again, which has no `if __name__ == "__main__":`'
    else:
        file = read_module(module, name)
        with blaming(f"the scheme {code.title} failed in its import"):
            changed = difference(given, file.code().loader(), file.package())
        if changed is None:
            return file.code()
        cause = f"it differs from what {path} defines, as {changed} has changed since, there or in memory"
    raise InputError(
        f"the scheme {code.title} cannot reach other processes, because {cause}. Put it in a file of its own "
        'and give "FILE.py:NAME", with its values in [parameters]; or use run(by="virtual") or simulate'
    )


def _itself(value: object) -> object:
    return value


def _has_main_guard(source: bytes) -> bool:
    for statement in parse(source).body:
        test = ast.unparse(statement.test) if isinstance(statement, ast.If) else ""
        if "__name__" in test and "'__main__'" in test:
            return True
    return False
