"""Waiting for a condition without polling."""

import asyncio
from collections.abc import Callable


async def wait_until(news: asyncio.Event, condition: Callable[[], bool]) -> None:
    """Try `condition` now, and again whenever `news` is set, until it holds."""
    while not condition():
        news.clear()
        await news.wait()
