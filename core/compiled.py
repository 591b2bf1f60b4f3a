"""Compiling an inner loop with numba, and caching the machine code on disk.

numba's own cache checks only the file of the function itself, although the machine code also holds the
functions that it calls and the constants that it reads. It also fails on a damaged file. So the cache is
replaced here by one that checks all of these, and that compiles again whenever it is in doubt.
"""

import hashlib
import os
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import EnumType
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps, loads
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_VERSIONED = ("numba", "numpy")  # their version stands for their code
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def compiled(function: Function) -> Function:
    """Compile at the first call, and keep the result on disk if there is a folder that takes it."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # numba found no folder that it can write to
        dispatcher._cache = _CheckedCache(function)  # type: ignore[no-untyped-call]
    return cast(Function, dispatcher)


class _CheckedCache(FunctionCache):
    """One function's machine code, in a file for each signature, in the folder that numba chooses.

    A file starts with a checksum over the rest of it and over all that the code was compiled from, so one
    comparison finds both a stale file and a damaged one.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled function, or None to have numba compile it."""
        target_context.refresh()
        try:
            stored = self._path(sig, target_context.codegen()).read_bytes()
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == self._checksum(sig, payload):
                return self._impl.rebuild(target_context, loads(payload))
        except (OSError, ImportError, AttributeError):  # the last two: it names a class that has moved
            pass
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        payload = dumps(self._impl.reduce(data))
        path = self._path(sig, data.codegen)
        partial = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        with suppress(OSError):  # without the file, the next process compiles again
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(self._checksum(sig, payload) + payload)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        variant = repr((signature, codegen.magic_tuple(), sys.implementation.cache_tag))
        name = f"{self._py_func.__module__}.{self._py_func.__name__}"
        return Path(self.cache_path, f"{name}-{hashlib.sha256(variant.encode()).hexdigest()[:16]}.nbc")

    def _checksum(self, signature: Any, payload: bytes) -> bytes:
        tools = (sys.version, numba.__version__, np.__version__, _OPTIONS, os.getenv("NUMBA_BOUNDSCHECK"))
        sources = list(_describe((self._py_func, signature), (), set()))
        return hashlib.sha256(repr((tools, sources)).encode() + payload).digest()


def _describe(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """All that numba takes from a value, as items whose `repr` is the same in every process.

    It describes the code that is loaded and not its files, which may have changed since. `names` are the
    globals and attributes that the function at hand mentions.
    """
    parts: list[Any] = []
    if is_jitted(value):
        parts = [value.py_func]
    elif isinstance(value, FunctionType) and value.__module__.partition(".")[0] not in _VERSIONED:
        yield value.__module__, value.__qualname__
        if value not in seen:
            seen.add(value)
            names = _names(value.__code__)
            parts = [value.__code__, value.__defaults__, *_look_up(names, value.__globals__)]
            parts += [cell.cell_contents for cell in value.__closure__ or ()]
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        parts = list(value.co_consts)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in _VERSIONED and (value, names) not in seen:
            seen.add((value, names))
            parts = _look_up(names, vars(value))
    elif isinstance(value, tuple | numba.types.BaseTuple):
        yield len(value), getattr(value, "_fields", None), getattr(value, "fields", None)
        parts = list(cast(Any, value))
    elif isinstance(value, frozenset):
        parts = sorted(value, key=repr)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, EnumType):
        parts = list(value)
    elif callable(value) and hasattr(value, "__name__"):
        yield value.__name__, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
    else:
        yield value
    for part in parts:
        yield from _describe(part, names, seen)


def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that the code mentions, in its inner functions too."""
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return (*code.co_names, *inner)


def _look_up(names: tuple[str, ...], namespace: dict[str, Any]) -> list[Any]:
    return [namespace[name] for name in names if name in namespace]
