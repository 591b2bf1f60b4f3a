"""Settings of the whole process that calls change for a while, perhaps in several threads at once."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


class SharedSetting:
    """A context that the first thread to come enters, and the last to go leaves.

    If each thread saved and restored the setting itself, a later one would restore an earlier one's change.
    """

    def __init__(self, change: Callable[[], AbstractContextManager[object]]) -> None:
        self._change, self._restore = change, ExitStack()
        self._users = 0
        self._lock = lock = threading.Lock()
        # A child that was forked while another thread held the lock would wait for it for ever.
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._restore.enter_context(self._change())
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._restore.close()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """threadpoolctl may heed only the thread that has set a limit, until a `with` block ends in that thread.

    Another thread may have to take this limit back, so each of the two changes ends with such a block.
    """
    from threadpoolctl import threadpool_limits

    limit = threadpool_limits(1, "blas")
    with threadpool_limits(1, "blas"):
        pass
    try:
        yield
    finally:
        with limit:  # its end restores what it found
            pass


ONE_BLAS_THREAD = SharedSetting(_one_blas_thread)
