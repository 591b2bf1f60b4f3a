"""libCacheSim's oracleGeneral: binary records of a time, an object, its size and its next request."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import polars as pl

from launch.workloads.readers.layout import Layout
from launch.workloads.readers.rows import Batch, RowCounter
from launch.workloads.readers.source import SAMPLE_LINES, Source

_RECORD = np.dtype([("time", "<u4"), ("content", "<u8"), ("size", "<u4"), ("next", "<i8")])
_FIELDS = ["time", "content", "size"]
_CHUNKS_AT_ONCE = 16


@dataclass(kw_only=True)
class Records(Layout):
    """A file of oracleGeneral records."""

    def _read(self, counter: RowCounter) -> Iterator[Batch]:
        chunks, first = self.source.chunks(), 1
        while data := b"".join(islice(chunks, _CHUNKS_AT_ONCE)):
            table = _table(data)

            def example(record: int, table: pl.DataFrame = table, first: int = first) -> str:
                return f"object {table['content'][record - first]}"

            cells = self.by_role({at: table[:, at] for at in self.positions})
            yield Batch(counter, np.arange(first, first + len(table)), example, cells)
            first += len(table)
            if rest := data[len(table) * _RECORD.itemsize :]:
                counter.rows += 1
                counter.skip("record cut short", 1, first, rest.hex())


def find_records(source: Source, forced: bool) -> Records | None:
    head = source.head()
    following = np.frombuffer(head, _RECORD, len(head) // _RECORD.itemsize)["next"]
    # As text, these eight bytes would make a number far beyond any request's index.
    indices = ((following >= -1) & (following < 2**40)) | (following == 2**63 - 1)
    if not forced and not (len(following) and indices.all()):
        return None
    sample = [list(row) for row in _table(head[: SAMPLE_LINES * _RECORD.itemsize]).rows()]
    return Records(source=source, header=_FIELDS, sample=sample)


def _table(data: bytes) -> pl.DataFrame:
    records = np.frombuffer(data, _RECORD, len(data) // _RECORD.itemsize)
    return pl.DataFrame({name: records[name].copy() for name in _FIELDS}).cast(pl.String)
