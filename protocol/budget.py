"""A limit on the work that is under way at once."""

from protocol.sizes import LARGE_BYTES


class Budget:
    """Counts jobs and their bytes. One job is always allowed, however large.

    Large jobs are counted apart from the others, so that they cannot keep small ones waiting.
    """

    __slots__ = ("_bytes", "_jobs", "_max_bytes", "_max_jobs")

    def __init__(self, max_jobs: int, max_bytes: int) -> None:
        self._max_jobs, self._max_bytes = max_jobs, max_bytes
        self._jobs, self._bytes = [0, 0], [0, 0]  # of the other jobs, and of the large ones

    def take(self, size: int, regardless: bool = False) -> bool:
        """Count a new job if there is room for it, or `regardless` of that."""
        large = size >= LARGE_BYTES
        jobs, total = self._jobs[large], self._bytes[large] + size
        if jobs and (jobs >= self._max_jobs or total > self._max_bytes) and not regardless:
            return False
        self._jobs[large], self._bytes[large] = jobs + 1, total
        return True

    def give(self, size: int) -> None:
        large = size >= LARGE_BYTES
        self._jobs[large] -= 1
        self._bytes[large] -= size
