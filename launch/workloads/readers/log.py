"""Request logs: from one or more files to the rows that count."""

import math
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from launch.scenario.log_files import log_files, oldest_first
from launch.scenario.workload import MAX_CONTENT_SIZE, MAX_CONTENTS, MAX_REQUESTS
from launch.workloads.findings import Findings
from launch.workloads.readers.ids import Numbering, blank, id_cells, similar_ids
from launch.workloads.readers.log_formats import UNNAMED, find_log_format
from launch.workloads.readers.log_roles import choose_log_columns, holds_request_lines
from launch.workloads.readers.reading import Inputs, Reading
from launch.workloads.readers.request_fields import content_ids, has_method, split_request_lines, user_ids
from launch.workloads.readers.roles import picks_of
from launch.workloads.readers.rows import Batch
from launch.workloads.readers.source import Source, sources
from launch.workloads.readers.values import NOTHING, filled
from protocol.errors import InputError
from protocol.tables import BoolArray, FloatArray, IdArray, IntArray

_STATUS = re.compile(r"(?:\w+/)?(\d{3})(?: .*)?")
_PARTS = ("user", "size", "time")  # a log has them in all of its files, or in none


@dataclass(slots=True)
class Log:
    """The counted rows in the files' order, each as often as it counts. What the files lack is None."""

    contents: Sequence[str]
    users: Sequence[str]
    content: IdArray
    user: IdArray | None
    size: IntArray | None
    time: FloatArray | None
    is_range: BoolArray  # it has status 206
    with_hosts: bool  # some content ids start with a host

    def take(self, rows: NDArray[Any]) -> None:
        """Keep the rows that a mask or an index array picks."""
        for name in ("content", "is_range", *_PARTS):
            if (column := getattr(self, name)) is not None:
                setattr(self, name, column[rows])


@dataclass(frozen=True, slots=True)
class _File:
    """What is left of one file once it has been read."""

    name: str
    columns: dict[str, NDArray[Any]]
    findings: Findings
    doubt: InputError | None  # what stops its times from being compared with another file's


def read_log(inputs: Inputs) -> Log:
    assert inputs.settings.log is not None
    reader, paths = _LogReader(inputs), log_files(inputs.settings.log)
    files: list[_File] = []
    for path in paths:
        found = sources(path, inputs.settings.encoding, inputs.progress)
        read = [reader.read(source) for source in found if not source.is_blank]
        files += sorted(read, key=lambda file: oldest_first(file.name))
    place = f"{paths[0]}{' and the other files of the log' if len(paths) > 1 else ''}"
    if not files:
        raise InputError(f"{place}: the file is empty")
    _report(files, inputs.findings)
    files = [file for file in files if len(file.columns["content"])]
    if not files:
        raise InputError(f"{place}: {inputs.findings.skips('log').why_no_rows()}")
    _check_alike(files)
    return reader.join(files)


def _report(files: list[_File], findings: Findings) -> None:
    first = next((file.findings for file in files if file.findings.counted), files[0].findings)
    findings.format, findings.columns = first.format, first.columns
    findings.rows = sum(file.findings.rows or 0 for file in files)
    findings.counted = sum(file.findings.counted or 0 for file in files)
    notes: dict[str, str] = {}  # each once, under the name of the first file that it is true of
    for file in files:
        findings.skips("log").include(file.findings.skips("log"), file.name if len(files) > 1 else None)
        for note in file.findings.notes:
            notes.setdefault(note.removeprefix(file.name), note)
    findings.notes += notes.values()
    if len(files) > 1:
        findings.notes.append(f"The log has {len(files):,} files, from {files[0].name} to {files[-1].name}.")


def _check_alike(files: list[_File]) -> None:
    for file in files if len(files) > 1 else ():
        if file.doubt:
            raise file.doubt
        for part in sorted(file.columns.keys() ^ files[0].columns.keys()):
            raise InputError(
                f"workload.log: only one of {files[0].name!r} and {file.name!r} has a {part} column, so they "
                f"are not one log; name fewer files, or set workload.columns.{part} = false"
            )


class _LogReader:
    """Reads the files of one log, which number their users and contents together."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._settings = inputs, inputs.settings
        self._picks = picks_of(inputs.settings.columns)
        self._contents, self._users = Numbering(), Numbering()
        self._requests = 0
        self._with_hosts = False

    def read(self, source: Source) -> _File:
        findings = Findings(counted=0)
        findings.format, layout = find_log_format(source, self._settings.format, self._picks)
        reading = Reading(replace(self._inputs, findings=findings), layout, "log")
        choose_log_columns(layout, self._picks, reading.note)
        if findings.format in UNNAMED:
            reading.note(f"it has no known header, and was read as {', '.join(layout.header or ())}")
        figures = _Figures(reading)
        # Numbering ids is the slowest step and uses one core, so it runs while the next batch is read.
        with ThreadPoolExecutor(1) as thread:
            keeping = thread.submit(lambda: None)
            for batch in reading.batches():
                counted = self._counted(reading, batch, figures)
                keeping.result()
                keeping = thread.submit(self._keep, reading, *counted)
            keeping.result()
        reading.finish(may_be_empty=True)
        findings.rows, findings.counted = reading.counter.rows, reading.counter.rows - reading.counter.skipped
        findings.columns = {
            role: layout.name(role)
            for role in layout.columns
            if filled(layout.values_of(role)) or not layout.sample
        }
        parts = {*layout.columns, *(["user"] if "forwarded" in layout.columns else [])}.intersection(_PARTS)
        columns = {name: reading.column(name) for name in ("content", "is_range", *parts)}
        return _File(source.name, columns, findings, figures.times.doubt)

    def join(self, files: list[_File]) -> Log:
        columns = {
            name: np.concatenate([file.columns.pop(name) for file in files])
            for name in list(files[0].columns)
        }
        (contents, content), (users, user) = self._contents.finish(), self._users.finish()
        if twins := similar_ids(users):
            self._inputs.findings.notes.append(f"{files[0].name}: {twins}.")
        return Log(
            contents=contents,
            users=users,
            content=content[columns["content"]],
            user=user[columns["user"]] if "user" in columns else None,
            size=columns.get("size"),
            time=columns.get("time"),
            is_range=columns["is_range"],
            with_hosts=self._with_hosts,
        )

    def _counted(
        self, reading: Reading, batch: Batch, figures: "_Figures"
    ) -> tuple[dict[str, NDArray[Any]], pl.Series, pl.Series | None]:
        """The figures, the contents and the users of the rows that count."""
        settings, target = self._settings, id_cells(batch, "content")
        methods = [batch.text("method")] if "method" in batch.cells else []
        if figures.request_lines:
            method, target = split_request_lines(target)
            methods = methods or [method]
        # In JSON, a server's other messages stand between its requests.
        batch.drop(blank(target), "no content", unreadable=reading.layout.separator is not None)
        if methods and settings.methods != "all":
            reason = f"method not {' or '.join(settings.methods)}"
            batch.drop(~has_method(methods[0], settings.methods), reason, unreadable=False)
        columns = figures.read(batch)
        user = user_ids(batch)
        if user is not None:
            batch.drop(blank(user), "no user")
            user = batch.keep(user)
        content, with_hosts = content_ids(batch, target, is_whole_id="content" in self._picks)
        self._with_hosts |= with_hosts
        return {name: values[batch.kept] for name, values in columns.items()}, batch.keep(content), user

    def _keep(
        self, reading: Reading, columns: dict[str, NDArray[Any]], content: pl.Series, user: pl.Series | None
    ) -> None:
        columns["content"] = self._contents.draft(content)
        if user is not None:
            columns["user"] = self._users.draft(user)
        count = columns.pop("count", None)
        self._requests += len(columns["content"]) if count is None else int(count.sum())
        self._check_limits(reading)
        reading.keep(
            **{name: kept if count is None else kept.repeat(count) for name, kept in columns.items()}
        )

    def _check_limits(self, reading: Reading) -> None:
        if self._requests > MAX_REQUESTS:
            raise reading.source.error(f"a log may have at most {MAX_REQUESTS:,} requests")
        if len(self._contents) > MAX_CONTENTS:
            raise reading.source.error(f"a log may have at most {MAX_CONTENTS:,} contents")
        if not (self._settings.devices or self._settings.contacts or self._settings.positions):
            reading.limit_people(self._users, "; set workload.devices to deal them out to fewer")


class _Figures:
    """Reads the columns of a file that are numbers or times, and drops the rows that they rule out."""

    def __init__(self, reading: Reading) -> None:
        settings = reading.settings
        self.request_lines = holds_request_lines(reading.layout)
        self.times = reading.times("time", settings.time_unit, settings.time_format)
        self._statuses = reading.numbers("status", whole=True, otherwise=_status)
        self._counts = reading.numbers("count", whole=True)
        self._sizes = reading.sizes()

    def read(self, batch: Batch) -> dict[str, NDArray[Any]]:
        columns: dict[str, NDArray[Any]] = {"is_range": np.zeros(len(batch.kept), np.bool_)}
        if "time" in batch.cells:
            columns["time"] = self.times.read(batch.text("time"))
            batch.drop(np.isnan(columns["time"]), "unreadable time")
        if "status" in batch.cells:
            status = self._statuses.read(batch.text("status"))
            columns["is_range"] = status == 206
            batch.drop((status != 200) & (status != 206), "status not 200", unreadable=False)
        if "size" in batch.cells:
            size = self._sizes(batch.text("size"))
            batch.drop(np.isnan(size), "unreadable size")
            batch.drop(size <= 0, "no size", unreadable=False)
            batch.drop(size > MAX_CONTENT_SIZE, "size above 1 TiB")
            columns["size"] = np.ceil(np.where(batch.kept, size, 0)).astype(np.int64)
        if "count" in batch.cells:
            count = self._counts.read(batch.text("count"))
            batch.drop(~(count >= 0) | (count != np.floor(count)), "unreadable count")
            batch.drop(count == 0, "count of 0", unreadable=False)
            columns["count"] = np.where(batch.kept, np.minimum(count, MAX_REQUESTS + 1), 0).astype(np.int64)
        return columns


def _status(cell: str) -> float:
    """A row with no status counts, as it does in a log with no such column."""
    if cell in NOTHING or cell.lower() == "ok":
        return 200
    match = _STATUS.fullmatch(cell)
    return int(match[1]) if match else math.nan
