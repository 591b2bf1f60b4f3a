"""Doing without Polars in a forked process, such as a worker of `multiprocessing.Pool` on Linux.

A fork copies Polars' pools without their threads. If the parent has started them, the child's first query
waits for ever.
"""

import multiprocessing
import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NoReturn, cast

from protocol.errors import RunError

if TYPE_CHECKING:
    from polars import DataFrame

_POOL_THREAD = re.compile(rb"polars-\d|async-executor|tokio")


def _has_started_polars(process: int) -> bool:
    """Only Linux names a process's threads. Elsewhere, one that has loaded Polars may have started them."""
    if "polars" not in sys.modules:
        return False
    threads = list(Path(f"/proc/{process}/task").glob("*"))
    for thread in threads:
        with suppress(OSError):  # it has ended
            if _POOL_THREAD.match((thread / "comm").read_bytes()):
                return True
    return not threads


# A worker may import edgecache only after its fork.
_hangs = (
    multiprocessing.parent_process() is not None
    and multiprocessing.get_start_method(allow_none=True) in ("fork", None)
    and _has_started_polars(os.getppid())
)
_hangs_in_a_child = False


def _before_fork() -> None:
    global _hangs_in_a_child
    _hangs_in_a_child = _hangs or _has_started_polars(os.getpid())


def _after_fork_in_child() -> None:
    global _hangs
    _hangs = _hangs_in_a_child


os.register_at_fork(before=_before_fork, after_in_child=_after_fork_in_child)


def polars_would_hang() -> bool:
    return _hangs


def check_polars(what: str) -> None:
    """Raise `RunError` where `what` would hang."""
    if _hangs:
        raise _refusal(what)


def _refusal(what: str) -> RunError:
    return RunError(
        f"{what} needs Polars, which hangs in a process that was forked after its parent had used Polars; "
        'return the result to the parent, or start the workers with multiprocessing.get_context("spawn")'
    )


def data_frame(read: Callable[[Path], "DataFrame"], path: Path, beside: Sequence[str] = ()) -> "DataFrame":
    """`read(path)`, which may also read the files of the names `beside`; or else an `_UnreadFrame`."""
    if not (_hangs and path.is_file()):  # `read` says what is wrong with a missing file
        return read(path)
    paths = (path, *filter(Path.exists, map(path.with_name, beside)))
    return cast("DataFrame", _UnreadFrame(read, path.name, {each.name: each.read_bytes() for each in paths}))


class _UnreadFrame:
    """Stands for a DataFrame in a forked worker, and becomes one when the worker returns it to its parent."""

    def __init__(self, read: Callable[[Path], "DataFrame"], name: str, files: dict[str, bytes]) -> None:
        self._arguments = read, name, files

    def __reduce__(self) -> tuple[object, ...]:
        return _read_copies, self._arguments

    def _refuse(self, *arguments: object) -> NoReturn:
        raise _refusal(f"the DataFrame of {self._arguments[1]}")

    __getattr__ = __getitem__ = __len__ = __iter__ = __repr__ = _refuse


def _read_copies(read: Callable[[Path], "DataFrame"], name: str, files: dict[str, bytes]) -> "DataFrame":
    with TemporaryDirectory(prefix="edgecache-") as folder:
        for each, content in files.items():
            Path(folder, each).write_bytes(content)
        return data_frame(read, Path(folder, name), list(files))
