"""What keeps large contents from holding up small ones: classes of size, threads and budgets."""

import asyncio
from collections.abc import Callable
from typing import ParamSpec, TypeVar

# Each class has a connection of its own, so a message waits only behind those of about its own size.
MEDIUM_BYTES = 256 << 10
LARGE_BYTES = 16 << 20
SIZE_CLASSES = 3

HEAVY_BYTES = 1 << 20
"""Work on more bytes than this goes to a thread, so that heartbeats and other requests go on."""

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def size_class(size: int) -> int:
    """0 for a small number of real bytes, 1 for a medium one and 2 for a large one."""
    return 0 if size < MEDIUM_BYTES else 1 if size < LARGE_BYTES else 2


async def run_in_thread(
    size: int, work: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result:
    """Do `work` on `size` bytes. The running event loop provides the thread, if the work needs one."""
    if size <= HEAVY_BYTES:
        return work(*args, **kwargs)
    return await asyncio.to_thread(work, *args, **kwargs)


class Budget:
    """Counts jobs and their bytes. One job is always allowed, however large.

    Large jobs are counted apart from the others, so that they cannot keep small ones waiting.
    """

    __slots__ = ("_bytes", "_jobs", "_max_jobs", "max_bytes")

    def __init__(self, max_jobs: int, max_bytes: float) -> None:
        self._max_jobs, self.max_bytes = max_jobs, max_bytes
        self._jobs, self._bytes = [0, 0], [0, 0]  # of the other jobs, and of the large ones

    def take(self, size: int, regardless: bool = False) -> bool:
        """Count a new job if there is room for it, or `regardless` of that."""
        large = size >= LARGE_BYTES
        jobs, total = self._jobs[large], self._bytes[large] + size
        if jobs and (jobs >= self._max_jobs or total > self.max_bytes) and not regardless:
            return False
        self._jobs[large], self._bytes[large] = jobs + 1, total
        return True

    def give(self, size: int) -> None:
        large = size >= LARGE_BYTES
        self._jobs[large] -= 1
        self._bytes[large] -= size
