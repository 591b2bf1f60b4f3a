"""Planning in a process of its own, so that the core answers heartbeats meanwhile.

The two talk over the worker's standard input and output, in length-prefixed records.
"""

import asyncio
import os
import sys
from typing import BinaryIO

from protocol.errors import InputError, RunError
from protocol.messages.framing import pack, unpack
from protocol.messages.lists import PlannerInput
from protocol.messages.plan import Network, Placement, Plan
from protocol.orphan import die_with_parent
from protocol.progress import Progress
from protocol.tables import Record


class Job(Record, frozen=True):
    planner_input: PlannerInput
    network: Network
    settings: str
    previous: Placement | None
    down: tuple[int, ...]


class WorkerReply(Record, frozen=True):
    """Progress, an error or the plan."""

    text: str = ""
    share: float = 0.0
    bad_input: bool | None = None  # None unless `text` is an error
    plan: Plan | None = None


def _framed(record: Record) -> bytes:
    data = pack(record)
    return len(data).to_bytes(8, "little") + data


class Planner:
    """The core's handle on its worker."""

    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None

    async def start(self) -> asyncio.subprocess.Process:
        if self._process is None or self._process.returncode is not None:
            pipe = asyncio.subprocess.PIPE
            self._process = await asyncio.create_subprocess_exec(
                sys.executable,
                "-P",
                "-m",
                "core.worker",
                str(os.getpid()),
                stdin=pipe,
                stdout=pipe,
                limit=1 << 22,
            )
        return self._process

    async def plan(self, job: Job, progress: Progress) -> Plan:
        process = await self.start()
        assert process.stdin and process.stdout
        try:
            data = memoryview(await asyncio.to_thread(_framed, job))
            for start in range(0, len(data), 1 << 20):
                process.stdin.write(data[start : start + (1 << 20)])
                await process.stdin.drain()
            while True:
                length = int.from_bytes(await process.stdout.readexactly(8), "little")
                word = unpack(await process.stdout.readexactly(length), WorkerReply)
                if word.plan:
                    return word.plan
                if word.bad_input is not None:
                    raise (InputError if word.bad_input else RunError)(word.text)
                progress(word.text, word.share)
        except (asyncio.IncompleteReadError, ConnectionError):
            raise RunError(f"the planner ended with status {await process.wait()}; see agents.log") from None

    async def stop(self) -> None:
        """Give the worker's memory back."""
        if self._process and self._process.returncode is None:
            self._process.kill()
            await self._process.wait()


def _serve(jobs: BinaryIO, words: BinaryIO) -> None:
    from core.planning import make_plan  # SciPy and HiGHS load in the worker only
    from core.settings import PlanSettings

    def say(word: WorkerReply) -> None:
        words.write(_framed(word))
        words.flush()

    while header := jobs.read(8):
        job = unpack(jobs.read(int.from_bytes(header, "little")), Job)
        settings, down = PlanSettings.model_validate_json(job.settings), frozenset(job.down)
        try:
            plan = make_plan(
                job.planner_input,
                job.network,
                settings,
                job.previous,
                down,
                lambda *step: say(WorkerReply(*step)),
            )
            say(WorkerReply(plan=plan))
        except (InputError, RunError) as error:
            say(WorkerReply(str(error), bad_input=isinstance(error, InputError)))


if __name__ == "__main__":
    die_with_parent(int(sys.argv[1]))
    _words = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver or a plug-in prints must not land among the records
    _serve(sys.stdin.buffer, _words)
