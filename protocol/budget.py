"""A limit on the work that is under way at once."""


class Budget:
    """Counts jobs and their bytes. One job is always allowed, however large."""

    __slots__ = ("bytes", "jobs", "max_bytes", "max_jobs")

    def __init__(self, max_jobs: int, max_bytes: int) -> None:
        self.max_jobs, self.max_bytes = max_jobs, max_bytes
        self.jobs = self.bytes = 0

    def take(self, size: int) -> bool:
        if self.jobs and (self.jobs >= self.max_jobs or self.bytes + size > self.max_bytes):
            return False
        self.jobs += 1
        self.bytes += size
        return True

    def give(self, size: int) -> None:
        self.jobs -= 1
        self.bytes -= size
