"""Waiting for a condition without polling."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any


async def wait_until(changed: asyncio.Event, condition: Callable[[], bool]) -> None:
    """Try `condition` now, and again whenever `changed` is set, until it holds."""
    while not condition():
        changed.clear()
        await changed.wait()


async def first_of(*waits: Coroutine[Any, Any, object]) -> None:
    """Return as soon as one of `waits` has, and cancel the others."""
    tasks = [asyncio.create_task(wait) for wait in waits]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
