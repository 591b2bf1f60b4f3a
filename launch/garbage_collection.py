"""Keeping Python's cyclic garbage collector from slowing a run.

Libraries and caches are many long-lived objects with hardly any garbage among them. A full collection goes
through them all, which stalls requests and frees little.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from launch.overlapping import SharedSetting

# The requests under way seldom reach the first threshold, and the last puts full collections off for long.
_THRESHOLDS = (20_000, 20, 1000)


def collect_rarely() -> None:
    """For the rest of this process. What it holds by now is left out of every collection, also at exit."""
    gc.freeze()
    gc.set_threshold(*_THRESHOLDS)


@contextmanager
def _rare_for_a_while() -> Iterator[None]:
    thresholds, freeze = gc.get_threshold(), not gc.get_freeze_count()  # what the caller froze stays so
    gc.set_threshold(*_THRESHOLDS)
    if freeze:
        gc.freeze()
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        if freeze:
            gc.unfreeze()


_RARE = SharedSetting(_rare_for_a_while)


@contextmanager
def collecting_rarely() -> Iterator[None]:
    """As `collect_rarely`, for one run in a caller's process. The run's garbage is collected at its end."""
    with _RARE:
        try:
            yield
        finally:
            gc.collect()  # the agents are large and refer to each other, and a sweep makes many runs
