"""Planning in a process of its own, so that the core answers heartbeats meanwhile.

The two talk over the worker's standard input and output, in length-prefixed records.
"""

import asyncio
import importlib
import os
import sys
from pathlib import Path
from typing import BinaryIO

from core.planner import PlanRequest
from protocol.errors import InputError, RunError
from protocol.messages.framing import pack, unpack
from protocol.messages.plan import Plan
from protocol.orphan import die_with_parent
from protocol.progress import Progress
from protocol.tables import Record


class WorkerReply(Record, frozen=True):
    """Progress, an error or the plan."""

    text: str = ""
    share: float = 0.0
    bad_input: bool | None = None  # None unless `text` is an error
    plan: Plan | None = None


def _framed(record: Record) -> bytes:
    data = pack(record)
    return len(data).to_bytes(8, "little") + data


class PlannerProcess:
    """The `Planner` of a real run."""

    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None

    async def start(self) -> None:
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

    async def plan(self, request: PlanRequest, progress: Progress) -> Plan:
        await self.start()
        process = self._process
        assert process and process.stdin and process.stdout
        try:
            data = memoryview(await asyncio.to_thread(_framed, request))
            for start in range(0, len(data), 1 << 20):
                process.stdin.write(data[start : start + (1 << 20)])
                await process.stdin.drain()
            while True:
                length = int.from_bytes(await process.stdout.readexactly(8), "little")
                reply = unpack(await process.stdout.readexactly(length), WorkerReply)
                if reply.plan:
                    return reply.plan
                if reply.bad_input is not None:
                    raise (InputError if reply.bad_input else RunError)(reply.text)
                progress(reply.text, reply.share)
        except (asyncio.IncompleteReadError, ConnectionError):
            raise RunError(f"the planner ended with status {await process.wait()}; see agents.log") from None

    async def stop(self) -> None:
        if self._process and self._process.returncode is None:
            self._process.kill()
            await self._process.wait()


def take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """In a worker, take standard input and output for the parent's requests and the replies.

    What a solver or a user's scheme prints then goes to standard error. One that reads, as `breakpoint()`
    does, finds the input at its end, and does not wait for ever.
    """
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return requests, replies


def _serve(requests: BinaryIO, replies: BinaryIO) -> None:
    importlib.import_module("core.planning")  # the libraries load while the core still collects the lists

    def send(reply: WorkerReply) -> None:
        replies.write(_framed(reply))
        replies.flush()

    memory: dict[str, object] = {}
    while header := requests.read(8):
        request = unpack(requests.read(int.from_bytes(header, "little")), PlanRequest)
        try:
            send(WorkerReply(plan=request.solve(lambda step, share: send(WorkerReply(step, share)), memory)))
        except (InputError, RunError) as error:
            send(WorkerReply(str(error), bad_input=isinstance(error, InputError)))


if __name__ == "__main__":
    die_with_parent(int(sys.argv[1]))
    _serve(*take_pipes())
