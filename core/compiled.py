"""Compiling an inner loop with numba, and caching the machine code on disk.

numba's cache checks only the file of the function itself, although the machine code also holds the functions
that it calls and the constants that it reads. So each module gets a cache folder that is named by a hash of
all the sources that it can take these from.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.event import Listener, register

from protocol.progress import tell_compiling

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


class _CompilationListener(Listener):
    """Tells the progress displays why nothing moves. Compiling one function compiles those that it calls."""

    depth = 0

    def on_start(self, event: object) -> None:
        self.depth += 1
        tell_compiling(True)

    def on_end(self, event: object) -> None:
        self.depth -= 1
        tell_compiling(self.depth > 0)


register("numba:compile", _CompilationListener())


def compiled(function: Function) -> Function:
    """Compile at the first call, and keep the result on disk if there is a folder that takes it."""
    folder = _cache_folder(function.__module__)
    if folder is None:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = usual
    load_or_compile = dispatcher.compile

    def compile_despite_damage(signature: object) -> object:
        """numba fails on a file that it cannot read or write. An error in the code itself comes again."""
        try:
            return load_or_compile(signature)
        except Exception:
            shutil.rmtree(folder, ignore_errors=True)
            return load_or_compile(signature)

    dispatcher.compile = compile_despite_damage
    return cast(Function, dispatcher)


@cache
def _cache_folder(module: str) -> Path | None:
    source = Path(sys.modules[module].__file__ or "")
    compiled_from = _sources(module), np.__version__, _OPTIONS, os.getenv("NUMBA_BOUNDSCHECK")
    name = f"{source.stem}-{hashlib.sha256(repr(compiled_from).encode()).hexdigest()[:16]}"
    users = Path(os.getenv("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "edgecache")  # noqa: PTH111
    for parent in (os.getenv("NUMBA_CACHE_DIR") or source.parent / "__pycache__", users):
        with suppress(OSError):
            Path(parent, name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=Path(parent, name)).close()
            return Path(parent, name)
    return None


@cache
def _sources(module: str) -> tuple[str, ...]:
    """The text of a module and, if it has compiled code, that of the project's modules which it imports."""
    text = Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")
    if "\n@compiled" not in text:
        return (text,)
    root = Path(sys.modules[module].__file__ or "").parents[module.count(".")]
    imported = [
        name
        for package, names in re.findall(r"^from (\S+) import (\([^)]*|.*)", text, re.MULTILINE)
        for name in (package, *(f"{package}.{each}" for each in re.findall(r"\w+", names)))
        if (root / f"{name.replace('.', '/')}.py").is_file()
    ]
    return (text, *(source for name in imported for source in _sources(name)))
