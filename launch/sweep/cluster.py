"""Points on the workers of an existing dask.distributed cluster."""

import json
import os
import queue
import selectors
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from core.units import format_size
from launch.sweep.inputs import Input, inputs_of, with_inputs
from launch.sweep.pool import PointResult, PointResults, PointTask, Worker
from launch.testbed.hosts.dask import worker_environment
from protocol.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Client, Future

MAX_INPUT_BYTES = 4 * 2**30  # each worker holds them in memory
WORKERLESS_SECONDS = 60.0  # time for a lost worker to be replaced
_PIECE_BYTES = 32 * 2**20  # so that the sender never holds a whole input
_MOST_TRIES = 3  # a point that is lost so often is probably what ends its workers
_POLL_SECONDS = 0.25

Piece = list[tuple[bytes, bytes]]
"""File names, each with bytes to append to that file. An entry without bytes begins a file."""


def _pieces(source: Input) -> Iterator[bytes]:
    piece: Piece = []
    size = 0
    for copy, file in source.files().items():
        name = os.fsencode(source.key / copy)
        piece.append((name, b""))
        with file.open("rb") as stream:
            while block := stream.read(_PIECE_BYTES - size):
                piece.append((name, block))
                size += len(block)
                if size == _PIECE_BYTES:
                    yield msgspec.msgpack.encode(piece)
                    piece, size = [], 0
    yield msgspec.msgpack.encode(piece)


def _unpack(task: PointTask, pieces: list[bytes], folder: Path) -> PointTask:
    """Write the inputs below `folder`, and return the task with its paths there."""
    names: dict[str, list[Path]] = defaultdict(list)
    for piece in pieces:
        for name, block in msgspec.msgpack.decode(piece, type=Piece):
            key, *copy = Path(os.fsdecode(name)).parts
            file = folder.joinpath(key, *copy)
            if not block:
                names[key].append(Path(*copy))
                file.parent.mkdir(parents=True, exist_ok=True)
            with file.open("ab") as stream:
                stream.write(block)
    moved = with_inputs(task.scenario, lambda each: each.copied_to(folder / each.key, names[each.key]))
    return task._replace(scenario=moved)


def _work(task_json: str, *pieces: bytes) -> PointResult:
    """The Dask task. It uses a process of its own, which unlike a task can be stopped."""
    from distributed import get_worker

    host = get_worker()
    dask_task = host.state.tasks[host.get_current_task()]
    with (
        tempfile.TemporaryDirectory(dir=host.local_directory) as folder,
        closing(Worker(worker_environment())) as worker,
    ):
        worker.send(_unpack(PointTask(*json.loads(task_json)), list(pieces), Path(folder)))
        with selectors.DefaultSelector() as answer:
            answer.register(worker, selectors.EVENT_READ)
            while not answer.select(_POLL_SECONDS):
                if dask_task.state == "cancelled" or host.status.name in ("closing", "closed"):
                    raise RunError("the point was stopped")
        return worker.receive()


class _Submitter:
    """Hands points to Dask, and each input to the cluster once."""

    def __init__(self, client: "Client", tasks: Mapping[str, PointTask]) -> None:
        self._client, self._tasks = client, tasks
        self._on_real_processes = any(task.on_real_processes for task in tasks.values())
        self._sent: dict[Input, list[Future[Any]]] = {}
        self.running: dict[str, Future[Any]] = {}
        self.ended: queue.Queue[str] = queue.Queue()

    def width(self) -> int:
        """A point for each thread, or a testbed of real processes for each worker."""
        threads = self._client.nthreads()
        return len(threads) if self._on_real_processes else sum(threads.values())

    def _inputs(self, source: Input) -> "list[Future[Any]]":
        sent = self._sent.get(source)
        if sent is None or any(piece.status != "finished" for piece in sent):  # lost with a worker
            packed = _pieces(source)
            sent = self._sent[source] = [self._client.scatter(piece, hash=False) for piece in packed]
        return sent

    def submit(self, key: str) -> None:
        task = self._tasks[key]
        pieces = [piece for source in inputs_of(task.scenario) for piece in self._inputs(source)]
        self.running[key] = self._client.submit(_work, json.dumps(task), *pieces, pure=False)
        self.running[key].add_done_callback(lambda _: self.ended.put(key))


def _check_size(tasks: Mapping[str, PointTask]) -> None:
    sources = {source for task in tasks.values() for source in inputs_of(task.scenario)}
    size = sum(file.stat().st_size for source in sources for file in source.files().values())
    if size > MAX_INPUT_BYTES:
        raise InputError(
            f"--scheduler: the inputs have {format_size(size)}, and at most "
            f"{format_size(MAX_INPUT_BYTES)} can be sent; compress them"
        )


def cluster_results(client: "Client", tasks: Mapping[str, PointTask], width: int | None) -> PointResults:
    _check_size(tasks)
    submitter, waiting, tries = _Submitter(client, tasks), list(tasks)[::-1], Counter[str]()
    last_had_workers = time.monotonic()
    try:
        while waiting or submitter.running:
            if client.status != "running":
                raise RunError("the Dask scheduler has gone")
            if room := submitter.width():
                last_had_workers = time.monotonic()
            elif time.monotonic() - last_had_workers > WORKERLESS_SECONDS:
                raise RunError(f"the Dask cluster has had no worker for {WORKERLESS_SECONDS:.0f} s")
            while room and waiting and len(submitter.running) < (width or room):
                submitter.submit(waiting.pop())
            try:
                key = submitter.ended.get(timeout=1)
            except queue.Empty:
                continue
            tries[key] += 1
            try:
                result = submitter.running.pop(key).result()
            except Exception as error:  # `_work` returns a point's own failure, so this is the cluster's
                if tries[key] < _MOST_TRIES:
                    waiting.append(key)
                    continue
                result = PointResult(None, f"Dask could not run it: {type(error).__name__}: {error}")
            yield key, result
    except OSError as error:
        raise RunError(f"the Dask cluster has failed: {error}") from None
