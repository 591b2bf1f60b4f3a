"""Request logs: from one or more files to the rows that count."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from launch.scenario.log_files import log_files, oldest_first
from launch.scenario.workload import MAX_CONTENT_SIZE, MAX_CONTENTS, MAX_REQUESTS
from launch.workloads.findings import Findings
from launch.workloads.readers.files.source import Source, sources
from launch.workloads.readers.formats.delimited import one_ahead
from launch.workloads.readers.formats.layout import Batch
from launch.workloads.readers.formats.values import ADDRESS, GETS, NOTHING
from launch.workloads.readers.meaning.log_columns import choose_log_columns, holds_request_lines
from launch.workloads.readers.meaning.log_formats import find_log_format
from launch.workloads.readers.meaning.reading import Inputs, Numbering, Reading, blank, id_cells, similar_ids
from launch.workloads.readers.meaning.roles import picks_of
from protocol.errors import InputError
from protocol.tables import BoolArray, FloatArray, IdArray, IntArray

_STATUS = re.compile(r"(?:\w+/)?(\d{3})(?: .*)?")
_ADVICE = "; if its fields were misread, set workload.columns or workload.log_format"
_PARTS = ("user", "size", "time")  # a log has them in all of its files, or in none
_METHOD = r"^[A-Z\uff21-\uff3a][A-Z\uff21-\uff3a_-]{2,} +"  # also in full-width letters
_PROTOCOL = r" +(?:HTTP[^ ]*|[A-Z]+/[0-9][^ ]*)$"
_SCHEME = r"^[A-Za-z][A-Za-z0-9+]*://"

Columns = dict[str, NDArray[Any]]


@dataclass(slots=True)
class Log:
    """The counted rows in the files' order, each as often as it counts. What the files lack is None.

    Users and contents are numbered in the order of their ids, so a number does not tell a planner what is
    asked for later.
    """

    contents: Sequence[str]
    users: Sequence[str]
    with_hosts: bool  # some content ids start with a host
    content: IdArray
    is_range: BoolArray  # it has status 206
    user: IdArray | None = None
    size: IntArray | None = None
    time: FloatArray | None = None

    def take(self, rows: NDArray[Any]) -> None:
        """Keep the rows that a mask or an index array picks."""
        for name in ("content", "is_range", *_PARTS):
            if (column := getattr(self, name)) is not None:
                setattr(self, name, column[rows])


@dataclass(frozen=True, slots=True)
class _File:
    """What is left of one file once it has been read."""

    name: str
    columns: Columns
    findings: Findings
    doubt: InputError | None  # what stops its times from being compared with another file's


@dataclass(slots=True)
class _Tally:
    """What the files of one log count and number together."""

    contents: Numbering = field(default_factory=Numbering)
    users: Numbering = field(default_factory=Numbering)
    requests: int = 0
    with_hosts: bool = False


def read_log(inputs: Inputs) -> Log:
    assert inputs.settings.log is not None
    paths, tally = log_files(inputs.settings.log), _Tally()
    files: list[_File] = []
    for path in paths:
        found = sources(path, inputs.settings.encoding, inputs.progress)
        read = [_read_file(inputs, source, tally) for source in found if not source.is_blank]
        files += sorted(read, key=lambda file: oldest_first(file.name))
    place = f"{paths[0]}{' and the other files of the log' if len(paths) > 1 else ''}"
    if not files:
        raise InputError(f"{place}: the file is empty")
    _report(files, inputs.findings)
    files = [file for file in files if len(file.columns["content"])]
    if not files:
        raise InputError(f"{place}: {inputs.findings.skips('log').why_no_rows()}{_ADVICE}")
    _check_alike(files)
    columns = {key: np.concatenate([file.columns.pop(key) for file in files]) for key in [*files[0].columns]}
    (contents, content), (users, user) = tally.contents.finish(), tally.users.finish()
    if twins := similar_ids(users):
        inputs.findings.notes.append(f"{files[0].name}: {twins}.")
    columns["content"] = content[columns["content"]]
    if "user" in columns:
        columns["user"] = user[columns["user"]]
    return Log(contents, users, tally.with_hosts, **columns)


def _read_file(inputs: Inputs, source: Source, tally: _Tally) -> _File:
    findings, picks = Findings(), picks_of(inputs.settings.columns)
    findings.format, layout = find_log_format(source, inputs.settings, picks)
    choose_log_columns(layout, picks)
    reading = Reading(replace(inputs, findings=findings), layout, "log")
    rows, reading.counter.advice = _Rows(reading, tally), _ADVICE
    # Numbering ids is the slowest step and uses one core, so it runs while the next batch is read.
    for counted in one_ahead(map(rows.counted, reading.batches())):
        rows.keep(*counted)
    reading.finish(may_be_empty=True)
    findings.rows, findings.counted = reading.counter.rows, reading.counter.rows - reading.counter.skipped
    findings.columns = layout.used_names()
    parts = {role.replace("forwarded", "user") for role in layout.columns}.intersection(_PARTS)
    columns = {name: reading.column(name) for name in ("content", "is_range", *parts)}
    return _File(source.name, columns, findings, rows.times.doubt)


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


class _Rows:
    """Reads the cells of one file, and drops the rows that they rule out."""

    def __init__(self, reading: Reading, tally: _Tally) -> None:
        self._reading, self._settings, self._tally = reading, reading.settings, tally
        self._request_lines = holds_request_lines(reading.layout)
        self.times = reading.times("time", reading.settings.time_unit)
        self._statuses = reading.numbers("status", whole=True, otherwise=_status)
        self._counts, self._sizes = reading.numbers("count", whole=True), reading.sizes()

    def counted(self, batch: Batch) -> tuple[Columns, pl.Series, pl.Series | None]:
        """The figures, the contents and the users of the rows that count."""
        wanted, target = self._settings.methods, id_cells(batch, "content")
        methods = [batch.text("method")] if "method" in batch.cells else []
        if self._request_lines:  # such as "GET /a HTTP/1.1", where a cell may lack the method
            methods = methods or [target.str.extract(_METHOD, 0).str.strip_chars().fill_null("")]
            target = target.str.replace(_METHOD, "").str.replace(_PROTOCOL, "")
        # In JSON, a server's other messages stand between its requests.
        batch.drop(blank(target), "no content", unreadable=self._reading.layout.separator is not None)
        if methods and wanted != "all":
            names = (logged := methods[0].unique()).str.normalize("NFKC").str.to_uppercase()
            gets = names.str.contains(GETS) & ("GET" in wanted)  # a cache has its own words for GET
            others = logged.filter(~(names.is_in(wanted) | gets | blank(logged))).to_list()
            batch.drop(methods[0].is_in(others), f"method not {' or '.join(wanted)}", unreadable=False)
        columns = self._figures(batch)
        if (user := _user_ids(batch)) is not None:
            batch.drop(blank(user), "no user")
            user = batch.keep(user)
        content, with_hosts = _content_ids(batch, target, self._settings.columns.content is not None)
        self._tally.with_hosts |= with_hosts
        return {name: values[batch.kept] for name, values in columns.items()}, batch.keep(content), user

    def keep(self, columns: Columns, content: pl.Series, user: pl.Series | None) -> None:
        reading, tally, count = self._reading, self._tally, columns.pop("count", None)
        columns["content"] = tally.contents.draft(content)
        if user is not None:
            columns["user"] = tally.users.draft(user)
        tally.requests += len(content) if count is None else int(count.sum())
        if tally.requests > MAX_REQUESTS:
            raise reading.source.error(f"a log may have at most {MAX_REQUESTS:,} requests")
        if len(tally.contents) > MAX_CONTENTS:
            raise reading.source.error(f"a log may have at most {MAX_CONTENTS:,} contents")
        if not (self._settings.devices or self._settings.contacts or self._settings.positions):
            reading.limit_people(tally.users, "; set workload.devices to deal them out to fewer")
        reading.keep(**{key: rows if count is None else rows.repeat(count) for key, rows in columns.items()})

    def _figures(self, batch: Batch) -> Columns:
        columns: Columns = {"is_range": np.zeros(len(batch.kept), np.bool_)}
        if "time" in batch.cells:
            columns["time"] = self.times.moments(batch)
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
    return int(match[1]) if (match := _STATUS.fullmatch(cell)) else math.nan


def _content_ids(batch: Batch, target: pl.Series, is_whole_id: bool) -> tuple[pl.Series, bool]:
    """Each row's host, path and query as one id, and whether any has a host."""
    with_host = False
    if "query" in batch.cells:
        query = batch.text("query").str.strip_prefix("?")
        target = target.zip_with(blank(query) | target.str.contains("?", literal=True), target + "?" + query)
    if "host" in batch.cells:
        host = batch.text("host")
        if (lacking := ~blank(host) & ~blank(target) & ~target.str.contains(_SCHEME)).any():
            path = target.zip_with(target.str.starts_with("/"), "/" + target)
            target, with_host = (_plain_host(host) + path).zip_with(lacking, target), True
    only_paths = target.str.starts_with("/").all()  # far quicker than the pattern
    if not (is_whole_id or only_paths) and (urls := target.str.contains(_SCHEME)).any():
        parts = target.str.replace(_SCHEME, "").str.splitn("/", 2).struct.unnest().fill_null("")
        target, with_host = (_plain_host(parts[:, 0]) + "/" + parts[:, 1]).zip_with(urls, target), True
    return target, with_host


def _plain_host(host: pl.Series) -> pl.Series:
    return host.str.replace(_SCHEME, "").str.to_lowercase().str.strip_suffix(":80").str.strip_suffix(":443")


def _user_ids(batch: Batch) -> pl.Series | None:
    """The client of each row: the first forwarded address where there is one."""
    user = _client(id_cells(batch, "user")) if "user" in batch.cells else None
    if "forwarded" not in batch.cells:
        return user
    forwarded = _client(batch.text("forwarded").str.replace(r"(?:,|%2C).*", ""))
    unknown = blank(forwarded) | (forwarded == "unknown")
    return forwarded if user is None else user.zip_with(unknown, forwarded)


def _client(cells: pl.Series) -> pl.Series:
    """The first of a list of addresses, without a port."""
    if not cells.str.contains("[,:]").any():
        return cells
    cells = cells.str.replace(rf"^(\[?{ADDRESS}\]?)(?::[0-9]+)?(?:, *.*)$", "$1")
    cells = cells.str.replace(r"^\[([0-9A-Fa-f:.]+)\](?::[0-9]+)?$", "$1").str.strip_prefix("::ffff:")
    return cells.str.replace(r"^([^:]+\.[^:]+):[0-9]{1,5}$", "$1")
