"""Waiting for a condition without polling."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

Result = TypeVar("Result")


def resolve(future: asyncio.Future[Result], result: Result) -> None:
    """Set a future's result, unless it has one or nobody waits for it any more."""
    if not future.done():
        future.set_result(result)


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
