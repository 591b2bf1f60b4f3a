"""How long work tells its caller where it is."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

Progress = Callable[[str, float], None]
"""Called with the name of a step, and the share of it that is done."""


Pace = Callable[[Iterable[Any]], Iterable[Any]]
"""Wraps a long loop, so that its caller can keep up heartbeats. `iter` does nothing."""


def silent(step: str, share: float) -> None:
    """The `Progress` of a caller that does not ask."""


COMPILING = "compiling, only this once"

_compilation_watchers: list[Callable[[bool], None]] = []


def tell_compiling(compiling: bool) -> None:
    """Called as numba begins and ends its work, from code that has no `Progress` at hand."""
    for watcher in list(_compilation_watchers):
        watcher(compiling)


@contextmanager
def showing_compilation(progress: Progress) -> Iterator[Progress]:
    """`progress`, with the step `COMPILING` for as long as the work waits for that."""
    latest, was_compiling = ("", 0.0), False

    def show(step: str, share: float) -> None:
        nonlocal latest
        latest = step, share
        progress(COMPILING if was_compiling else step, share)

    def watch(compiling: bool) -> None:
        nonlocal was_compiling
        if compiling != was_compiling:
            was_compiling = compiling
            show(*latest)

    _compilation_watchers.append(watch)
    try:
        yield show
    finally:
        _compilation_watchers.remove(watch)
