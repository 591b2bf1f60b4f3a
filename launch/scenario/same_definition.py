"""Whether a class or function that the caller holds is still what its files define."""

import dis
import logging
import os
import re
import sys
from collections.abc import Iterator
from functools import cached_property, partial, partialmethod
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from protocol.user_modules import PREFIX, UserPackage

_Parts = dict[str, Any]

_WRAPPED: dict[type, tuple[str, ...]] = {
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    MethodType: ("__func__", "__self__"),
    property: ("fget", "fset", "fdel"),
    cached_property: ("func",),
    partial: ("func", "args", "keywords"),
    partialmethod: ("func", "args", "keywords"),
}


def difference(held: Any, fresh: Any, package: UserPackage) -> str | None:
    """The name of code or of a value that `held` uses, and that differs in `fresh`, which `package` has."""
    return _Comparison(package).first_difference(held, fresh)


class _Comparison:
    """Walks both definitions side by side, through all that their code can reach."""

    def __init__(self, package: UserPackage) -> None:
        self._seen: dict[tuple[int, int], object] = {}  # it keeps the pairs, so that no id is used again
        self._names: set[str] = set()  # every name in the code so far, which may be a module's attribute
        self._modules = _imported_by_the_caller(package)
        self._noise = re.compile(rf" at 0x\w+|{PREFIX}\w+\.|\b(?:__main__|{re.escape(package.main)})\b\.?")

    def first_difference(self, held: Any, fresh: Any) -> str | None:
        waiting: list[tuple[str, Any, Any]] = [(held.__name__, held, fresh)]
        while waiting:
            name, held, fresh = waiting.pop()
            if self._is_new(held, fresh):
                self._seen[id(held), id(fresh)] = held, fresh
                (value, parts), (fresh_value, fresh_parts) = self._take_apart(held, fresh)
                if value != fresh_value or parts.keys() != fresh_parts.keys():
                    return name
                waiting += [
                    (key if key.isidentifier() else name, parts[key], fresh_parts[key]) for key in parts
                ]
            waiting = waiting or [each for each in self._module_attributes() if self._is_new(*each[1:])]
        return None

    def _is_new(self, held: object, fresh: object) -> bool:
        return held is not fresh and (id(held), id(fresh)) not in self._seen

    def _module_attributes(self) -> Iterator[tuple[str, object, object]]:
        for held, fresh in self._modules.items():
            for name in sorted(self._names & vars(held).keys()):
                if not name.startswith("__") and not isinstance(vars(held)[name], ModuleType):
                    yield f"{held.__name__}.{name}", vars(held)[name], vars(fresh).get(name)

    def _take_apart(self, held: Any, fresh: Any) -> list[tuple[object, _Parts]]:
        """For each of the two, a value that must be equal, and the parts that are compared in turn."""
        if isinstance(held, ModuleType) and isinstance(fresh, ModuleType):
            if fresh.__name__.startswith(PREFIX):
                self._modules[held] = fresh
            return [(None, {})] * 2
        is_own = str((fresh if isinstance(fresh, type) else type(fresh)).__module__).startswith(PREFIX)
        return [self._value_and_parts(each, is_own) for each in (held, fresh)]

    def _value_and_parts(self, value: Any, is_own: bool) -> tuple[object, _Parts]:
        """`is_own` says that it is a class of the user's, or an instance of one."""
        kind = type(value).__name__
        if isinstance(value, FunctionType):
            return value.__code__, self._used_by(value)
        if isinstance(value, type) and is_own:
            members = {
                name: member
                for name, member in vars(value).items()
                if not name.startswith(("__", "_abc")) or isinstance(member, (FunctionType, *_WRAPPED))
            }
            return value.__qualname__, members | {"its bases": value.__bases__}
        if isinstance(value, logging.Logger | logging.LoggerAdapter | logging.Handler):
            return kind, {}  # a log bears on no result
        if isinstance(value, np.ndarray):
            items = {"its items": value.tolist()} if value.dtype.hasobject else {}
            return (value.shape, value.dtype, items.keys() or value.tobytes()), items
        if type(value) in _WRAPPED:
            return kind, {f"its {name}": getattr(value, name) for name in _WRAPPED[type(value)]}
        state = getattr(value, "__dict__", {})
        if "__wrapped__" in state:  # by `functools.cache`, for example
            return kind, {"its function": state["__wrapped__"]}
        parts = {**state, "its class": type(value)} if is_own else {}
        if isinstance(value, set | frozenset):
            value = sorted(value, key=self._text)
        if isinstance(value, dict):
            value = [*value, *value.values()]
        if isinstance(value, list | tuple) and not set(map(type, value)) <= {int, float, str}:
            return kind, parts | {str(index): item for index, item in enumerate(value)}
        return self._text(value), parts

    def _text(self, value: object) -> str:
        return self._noise.sub("", repr(value))

    def _used_by(self, function: FunctionType) -> _Parts:
        used: _Parts = {"its defaults": (function.__defaults__, function.__kwdefaults__)}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            used[name] = None if "empty" in repr(cell) else cell.cell_contents
        for step in _instructions(function.__code__):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and not step.argval.startswith("__"):
                used[step.argval] = function.__globals__.get(step.argval)
            elif isinstance(step.argval, str):
                self._names.add(step.argval)
        return used


def _imported_by_the_caller(package: UserPackage) -> dict[ModuleType, ModuleType]:
    """The caller's own copies of the package's modules, which a function may import when it is called."""
    others = package.sources.keys() - {package.path}
    tops = {part.removesuffix(".py") for path in others for part in Path(path).parts}
    return {
        module: package.import_module(name)
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in tops
        and os.path.realpath(getattr(module, "__file__", None) or "") in others
        and package.has(name.partition(".")[0])
    }


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)
