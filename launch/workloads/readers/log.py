"""Request logs: delimited tables, Common and combined logs, Squid's, and libCacheSim's oracleGeneral."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from launch.scenario.workload import MAX_CONTENT_SIZE, MAX_CONTENTS, MAX_REQUESTS
from launch.workloads.readers.ids import Numbering, blank, id_cells, plain_integers
from launch.workloads.readers.layout import Layout, Roles, find_layout, require_columns
from launch.workloads.readers.reading import NOTHING, USER_NAMES, Reading
from launch.workloads.readers.rows import Batch, matched_batches
from protocol.tables import FloatArray, IdArray, IntArray

_ROLES = Roles(
    {
        "content": "content contentid url uri csuristem requesturi requesturl path object objectid objid "
        "item itemid movie movieid video videoid file fileid filename key resource page request",
        "user": USER_NAMES,
        "size": "size bytes contentsize filesize objectsize objsize scbytes bytessent bodybytessent "
        "responsesize responsebytes contentlength length",
        "time": "timestamp time ts datetime unixtime epoch requesttime timelocal t",
        "date": "date day",
        "status": "status statuscode httpstatus scstatus responsecode code response",
    },
    required=("content",),
    key="workload.columns",
)
_LINES = {
    "common": re.compile(
        r'\s*+(?:\S++ ++){0,8}?(?P<user>\S++) ++\S++ ++\S++ ++\[(?P<time>[^\]]++)\] ++"(?:[A-Z]++ ++|-(?="))?'
        r'(?P<content>.*?)(?: HTTP/[\d.]*+)? ?" ++(?P<status>\d{3}|-) ++(?P<size>\d++|-)(?:\s|$)'
    ),
    "squid": re.compile(
        r"\s*+(?P<time>\d++(?:\.\d++)?)\s++-?\d++\s++(?P<user>\S++)\s++\w++/(?P<status>\d++)\s++"
        r"(?P<size>\d++|-)\s++\S++\s++(?P<content>\S++)"
    ),
}
_RECORD = np.dtype([("time", "<u4"), ("content", "<u8"), ("size", "<u4"), ("next", "<i8")])
_STATUS = re.compile(r"(?:\w+/)?(\d{3})(?: .*)?")
_RATINGS = {"user": [0], "content": [1], "time": [3]}


@dataclass(slots=True)
class Log:
    """The counted rows in the file's order. A part that the file lacks is None."""

    contents: Sequence[str]
    content: IdArray
    size: IntArray | None  # the largest seen for each content
    users: Sequence[str]
    user: IdArray | None
    time: FloatArray | None


def read_log(reading: Reading) -> Log:
    settings = reading.settings
    contents, users = Numbering(), Numbering()
    kind = settings.format or _detect_format(reading)
    if kind != "table" and settings.columns.model_dump(exclude_none=True):
        raise reading.source.error(f"workload.columns is for tables, and this log's format is {kind}")
    if kind == "oracleGeneral":
        _read_records(reading, contents)
    else:
        _read_text(reading, kind, contents, users)
    reading.finish()

    content_ids, final = contents.finish()
    if len(content_ids) > MAX_CONTENTS:
        raise reading.source.error(f"a log may have at most {MAX_CONTENTS:,} contents")
    content, sizes = final[reading.column("content")], reading.column("size")
    size = np.zeros(len(content_ids), np.int64)
    np.maximum.at(size, content[: len(sizes)], sizes)
    user_ids, final = reading.number_people(users)
    user, time = final[reading.column("user")], reading.column("time")
    return Log(
        contents=content_ids,
        content=content,
        size=size if len(sizes) else None,
        users=user_ids,
        user=user if len(user) else None,
        time=time if len(time) else None,
    )


def _detect_format(reading: Reading) -> str:
    head = reading.source.head()
    following = np.frombuffer(head, _RECORD, len(head) // _RECORD.itemsize)["next"]
    # As text, these eight bytes would make a number far beyond any request's index.
    if len(following) and (((following >= -1) & (following < 2**40)) | (following == 2**63 - 1)).all():
        return "oracleGeneral"
    lines = [line for _, line in reading.source.sample()]
    for kind, pattern in _LINES.items():
        if 3 * sum(pattern.match(line) is not None for line in lines) >= len(lines):
            return kind
    return "table"


def _read_records(reading: Reading, contents: Numbering) -> None:
    tally = reading.tally
    for chunk in reading.source.chunks():
        records = np.frombuffer(chunk, _RECORD, len(chunk) // _RECORD.itemsize)
        empty = np.flatnonzero(records["size"] == 0)
        if len(empty):
            example = f"object {records['content'][empty[0]]}"
            tally.skip("no size", len(empty), tally.rows + int(empty[0]) + 1, example, unreadable=False)
        tally.rows += len(records)
        if len(chunk) % _RECORD.itemsize:
            tally.rows += 1
            tally.skip("record cut short", 1, tally.rows, chunk[records.nbytes :].hex())
        if tally.rows > MAX_REQUESTS:
            raise reading.source.error(f"a log may have at most {MAX_REQUESTS:,} records")
        records = records[records["size"] > 0]
        content = contents.draft(list(map(str, records["content"].tolist())))
        reading.keep(
            content=content, size=records["size"].astype(np.int64), time=records["time"].astype(float)
        )


def _read_text(reading: Reading, kind: str, contents: Numbering, users: Numbering) -> None:
    settings = reading.settings
    batches = _table(reading) if kind == "table" else matched_batches(reading.tally, _LINES[kind])
    statuses = reading.numbers("status", whole=True, otherwise=_status)
    sizes = reading.sizes()
    times = reading.times("time", settings.time_unit, settings.time_format)
    for batch in batches:
        ids = {role: id_cells(batch, role) for role in ("content", "user") if role in batch.cells}
        figures = {}
        if "time" in batch.cells:
            figures["time"] = times.read(batch.text("time"))
            batch.drop(np.isnan(figures["time"]), "unreadable time")
        if "status" in batch.cells:
            batch.drop(statuses.read(batch.text("status")) != 200, "status not 200", unreadable=False)
        if "size" in batch.cells:
            size = sizes(batch.text("size"))
            batch.drop(np.isnan(size), "unreadable size")
            batch.drop(size <= 0, "no size", unreadable=False)
            batch.drop(size > MAX_CONTENT_SIZE, "size above 1 TiB")
            figures["size"] = np.ceil(np.where(batch.kept, size, 0)).astype(np.int64)
        for role, cells in ids.items():
            batch.drop(blank(cells), f"no {role}")
        reading.keep(content=contents.draft(batch.keep(ids["content"])))
        reading.keep(**{role: values[batch.kept] for role, values in figures.items()})
        if "user" in ids:
            reading.keep(user=users.draft(batch.keep(ids["user"])))
        if settings.devices is None and settings.contacts is None:
            reading.limit_people(users, "; set workload.devices to deal them out to fewer")


def _table(reading: Reading) -> Iterator[Batch]:
    picks = reading.settings.columns.model_dump()
    layout = reading.layout = find_layout(reading.source, _ROLES, picks)
    columns = layout.columns
    if not columns and _holds_ratings(layout):
        columns.update(_RATINGS)
        reading.note("it has no known header, and was read as user, content, rating, time")
    day = columns.pop("date", None)
    if day and picks["time"] is None:
        clock = layout.values(columns["time"][0]) if "time" in columns else []
        if 2 * sum(bool(re.match(r"\d\d?:\d\d", cell)) for cell in clock) >= len(clock):
            columns["time"] = day + columns.get("time", [])
    require_columns(reading.source, layout, _ROLES)
    return reading.batches()


def _holds_ratings(layout: Layout) -> bool:
    def mostly(position: int, pattern: str) -> bool:
        values = plain_integers(layout.values(position))
        return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in values) > len(values)

    return layout.width == 4 and mostly(2, r"(\d|10)([.,]\d+)?") and mostly(3, r"\d{9,13}([.,]\d+)?")


def _status(cell: str) -> float:
    """A row with no status counts, as it does in a log with no such column."""
    if cell in NOTHING or cell.lower() == "ok":
        return 200
    match = _STATUS.fullmatch(cell)
    return int(match[1]) if match else math.nan
