"""The user's library, which the launcher reads for the origin, so that no other machine needs it."""

import asyncio
import os
import stat
from pathlib import Path

from launch.testbed.journal import Journal
from launch.workloads.workload import Workload
from protocol.coding.catalog import checksum
from protocol.errors import MalformedError
from protocol.messages.agents import Message, Refusal
from protocol.messages.control import File, ReadFile


def read_inside(folder: Path, name: str, size: int) -> bytes:
    """A file's bytes, provided that it still lies in `folder` and has the size that was planned for."""
    path = (folder / name).resolve()
    if not path.is_relative_to(folder.resolve()):
        raise OSError(0, "it lies outside the library")
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
        facts = os.fstat(file.fileno())
        if not stat.S_ISREG(facts.st_mode) or facts.st_size != size:
            raise OSError(0, "it has changed since the run began")
        return file.read(size)


class LibraryReader:
    """Answers the origin's requests for files."""

    def __init__(self, workload: Workload, journal: Journal) -> None:
        self._workload, self._journal = workload, journal
        self._checksums: dict[int, bytes] = {}
        self._reported: set[int] = set()

    async def read(self, sender: str, ask: ReadFile) -> Message:
        if not self._workload.library or ask.content >= len(self._workload.contents):
            raise MalformedError(f"there is no file {ask.content}")
        name = self._workload.contents[ask.content]
        try:
            return File(memoryview(await asyncio.to_thread(self._read, ask.content, name)))
        except OSError as error:
            if ask.content not in self._reported:
                self._reported.add(ask.content)
                self._journal.add("warning", f"cannot serve {name}: {error.strerror}")
            return Refusal("unavailable")

    def _read(self, content: int, name: str) -> bytes:
        assert self._workload.library
        data = read_inside(self._workload.library, name, int(self._workload.planner_input.size[content]))
        # Packets of two versions of a file would decode to neither.
        if self._checksums.setdefault(content, found := checksum(data)) != found:
            raise OSError(0, "it has changed since the run began")
        return data
