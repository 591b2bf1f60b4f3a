"""Binary files: Parquet, and libCacheSim's oracleGeneral. Their values are read as text, as any table's."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

import numpy as np
import polars as pl

from launch.workloads.readers.files.packing import check_expansion
from launch.workloads.readers.files.source import MAX_LINE_LENGTH, MAX_LINES, SAMPLE_LINES, Source
from launch.workloads.readers.formats.layout import Batch, Layout, RowCounter

_MAGIC = b"PAR1"
_USUAL_BYTES = 256  # of a cell. Only longer ones count towards the limit on unpacked bytes
_ROWS_AT_ONCE = 2**16
_YEARS_1_TO_9999 = -62_135_596_800, 253_402_300_799  # in Unix time
_TEXT_LENGTHS = (
    pl.selectors.string().str.len_bytes(),
    (pl.selectors.categorical() | pl.selectors.enum()).cat.len_bytes(),
    pl.selectors.binary().bin.size(),
)

_RECORD = np.dtype([("time", "<u4"), ("content", "<u8"), ("size", "<u4"), ("next", "<i8")])
_RECORD_FIELDS = ["time", "content", "size"]
_CHUNKS_AT_ONCE = 16


@dataclass(kw_only=True)
class ParquetTable(Layout):
    """A Parquet file. A field of a struct has a dotted name."""

    table: pl.LazyFrame  # with a column for each name of the header, named by its position

    def unit(self, role: str) -> str | None:
        """Parquet's own durations are read as seconds, whatever their names."""
        types = self.table.collect_schema().dtypes()
        typed = any(types[at] == pl.Duration for at in self.columns.get(role, ()))
        return "s" if typed else super().unit(role)

    def _read(self, counter: RowCounter) -> Iterator[Batch]:
        unpacked, packed = 0, self.source.path.stat().st_size
        used = self.table.select(map(str, self.positions))
        with _explained(self.source):
            for values in used.collect_batches(chunk_size=_ROWS_AT_ONCE):
                # A value that repeats takes no room until it is copied.
                for lengths in values.select(_TEXT_LENGTHS):
                    if (lengths > MAX_LINE_LENGTH).any():
                        raise self.source.error(f"a cell may have at most {MAX_LINE_LENGTH:,} bytes")
                    unpacked += int(lengths.filter(lengths > _USUAL_BYTES).cast(pl.Int64).sum())
                check_expansion(self.source.path, unpacked, packed)
                yield self.table_batch(counter, pl.DataFrame(list(map(_as_text, values))))


def find_parquet(source: Source) -> ParquetTable | None:
    if not (source.head().startswith(_MAGIC) and b"\0" in source.head()):
        return None
    with source.path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise source.error("Parquet is packed already, and is read only as a file of its own; unpack it")
    # Polars panics on a zone such as +05:30. Times are stored in UTC, so no zone is needed.
    os.environ["POLARS_IGNORE_TIMEZONE_PARSE_ERROR"] = "1"
    with _explained(source):
        scan = pl.scan_parquet(source.path.absolute(), glob=False, hive_partitioning=False)
        if scan.select(pl.len()).collect().item() > MAX_LINES:
            raise source.error(f"a file may have at most {MAX_LINES:,} rows")
        schema = enumerate(scan.collect_schema().items())
        fields = [found for at, (name, dtype) in schema for found in _fields(name, pl.nth(at), dtype)]
        table = scan.select(column.alias(str(at)) for at, (_, column) in enumerate(fields))
        head = table.head(SAMPLE_LINES).collect()
        head = head.with_columns(pl.selectors.binary().bin.head(MAX_LINE_LENGTH))
        texts = [_as_text(column).str.head(_USUAL_BYTES).str.strip_chars() for column in head]
    sample = [list(row) for row in zip(*texts, strict=True)]
    return ParquetTable(source=source, header=[name for name, _ in fields], sample=sample, table=table)


def _fields(name: str, column: pl.Expr, dtype: object) -> Iterator[tuple[str, pl.Expr]]:
    """The plain columns within one. Those of a type that can play no role are left out."""
    if isinstance(dtype, pl.BaseExtension):
        yield from _fields(name, column.ext.storage(), dtype.ext_storage())
    elif isinstance(dtype, pl.Struct):
        for at, inner in enumerate(dtype.fields):
            yield from _fields(f"{name}.{inner.name}", column.struct[at], inner.dtype)
    elif isinstance(dtype, pl.List):
        yield from _fields(name, column.list.first(), dtype.inner)
    elif isinstance(dtype, pl.Datetime):
        yield name, column.to_physical().cast(pl.Datetime(dtype.time_unit))
    elif isinstance(dtype, pl.Decimal) and (dtype.precision or 0) > 38:  # beyond Polars
        yield name, pl.repeat("", pl.len())
    elif not (isinstance(dtype, pl.DataType) and dtype.is_nested()):
        yield name, column


def _as_text(values: pl.Series) -> pl.Series:
    if values.dtype == pl.Duration:
        values = values.dt.total_microseconds() / 1e6
    elif values.dtype in (pl.Date, pl.Datetime):  # Polars panics on a date that stands for "never"
        values = values.set(~values.dt.epoch("s").is_between(*_YEARS_1_TO_9999), None)
    try:
        return values.cast(pl.String).fill_null("").str.normalize("NFC")
    except pl.exceptions.PolarsError:
        if values.dtype != pl.Binary:
            raise
        return values.bin.encode("hex").fill_null("")  # a hash


@contextmanager
def _explained(source: Source) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        unknown = any(word in str(error).lower() for word in ("support", "implemented", "encrypt"))
        fault = "of a kind that Polars does not read" if unknown else "damaged or cut short"
        raise source.error(f"the Parquet file is {fault} ({error!s:.200})") from None


@dataclass(kw_only=True)
class Records(Layout):
    """A file of oracleGeneral records: a time, an object, its size and its next request."""

    def _read(self, counter: RowCounter) -> Iterator[Batch]:
        chunks = self.source.chunks()
        while data := b"".join(islice(chunks, _CHUNKS_AT_ONCE)):
            yield self.table_batch(counter, _records(data)[:, self.positions])
            if cut := len(data) % _RECORD.itemsize:
                counter.rows += 1
                counter.skip("record cut short", 1, counter.rows, data[-cut:].hex())


def find_records(source: Source, forced: bool) -> Records | None:
    head = source.head()
    following = np.frombuffer(head, _RECORD, len(head) // _RECORD.itemsize)["next"]
    # As text, these eight bytes would make a number far beyond any request's index.
    indices = ((following >= -1) & (following < 2**40)) | (following == 2**63 - 1)
    if not forced and not (len(following) and indices.all()):
        return None
    return Records(source, _RECORD_FIELDS, [list(row) for row in _records(head).head(SAMPLE_LINES).rows()])


def _records(data: bytes) -> pl.DataFrame:
    records = np.frombuffer(data, _RECORD, len(data) // _RECORD.itemsize)
    return pl.DataFrame({name: records[name].copy() for name in _RECORD_FIELDS}).cast(pl.String)
