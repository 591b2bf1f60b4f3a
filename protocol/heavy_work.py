"""Work on many bytes, which must not hold up heartbeats and other requests."""

import asyncio
from collections.abc import Callable
from typing import ParamSpec, TypeVar

HEAVY_BYTES = 1 << 20
"""Work on more bytes than this goes to a thread."""

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


async def run_in_thread(
    size: int, work: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result:
    """Do `work` on `size` bytes. The running event loop provides the thread, if the work needs one."""
    if size <= HEAVY_BYTES:
        return work(*args, **kwargs)
    return await asyncio.to_thread(work, *args, **kwargs)
