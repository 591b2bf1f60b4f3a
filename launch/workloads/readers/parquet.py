"""Parquet files. A field of a struct has a dotted name."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import polars as pl

from launch.workloads.readers.layout import Layout
from launch.workloads.readers.packing import check_expansion
from launch.workloads.readers.rows import Batch, RowCounter
from launch.workloads.readers.source import MAX_LINE_LENGTH, MAX_LINES, SAMPLE_LINES, Source

_MAGIC = b"PAR1"
_USUAL_BYTES = 256
_ROWS_AT_ONCE = 2**16


@dataclass(kw_only=True)
class ParquetTable(Layout):
    """Its values are read as text, so that they are checked as those of any other table."""

    header: list[str]
    table: pl.LazyFrame  # with a column for each name of the header, named by its position

    def _read(self, counter: RowCounter) -> Iterator[Batch]:
        first, unpacked, packed = 1, 0, self.source.path.stat().st_size
        with _explained(self.source):
            for values in self.table.select(map(str, self.positions)).collect_batches(
                chunk_size=_ROWS_AT_ONCE
            ):
                unpacked += _long_text_bytes(self.source, values)
                check_expansion(self.source.path, unpacked, packed)
                part = pl.DataFrame(list(map(_as_text, values)))
                cells = self.by_role({at: part[str(at)] for at in self.positions})

                def example(row: int, part: pl.DataFrame = part, first: int = first) -> str:
                    return ",".join(part.row(row - first))

                yield Batch(counter, np.arange(first, first + len(part)), example, cells)
                first += len(part)


def is_parquet(source: Source) -> bool:
    return source.head().startswith(_MAGIC) and b"\0" in source.head()


def find_parquet(source: Source) -> ParquetTable | None:
    if not is_parquet(source):
        return None
    with source.path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise source.error("Parquet is packed already, and is read only as a file of its own; unpack it")
    with _explained(source):
        scan = pl.scan_parquet(source.path.absolute(), glob=False, hive_partitioning=False)
        rows = scan.select(pl.len()).collect().item()
        if rows > MAX_LINES:
            raise source.error(f"a file may have at most {MAX_LINES:,} rows")
        schema = scan.collect_schema().items()
        fields = [
            found for at, (name, dtype) in enumerate(schema) for found in _fields(name, pl.nth(at), dtype)
        ]
        table = scan.select(column.alias(str(at)) for at, (_, column) in enumerate(fields))
        head = table.head(SAMPLE_LINES).collect()
        _long_text_bytes(source, head)
        sample = [[cell.strip() for cell in row] for row in zip(*map(_as_text, head), strict=True)]
    return ParquetTable(source=source, header=[name for name, _ in fields], sample=sample, table=table)


def _fields(name: str, column: pl.Expr, dtype: object) -> Iterator[tuple[str, pl.Expr]]:
    if isinstance(dtype, pl.Struct):
        for at, inner in enumerate(dtype.fields):
            yield from _fields(f"{name}.{inner.name}", column.struct[at], inner.dtype)
    elif isinstance(dtype, pl.List):
        yield from _fields(name, column.list.first(), dtype.inner)
    elif not (isinstance(dtype, pl.DataType) and dtype.is_nested()):
        yield name, column


def _long_text_bytes(source: Source, values: pl.DataFrame) -> int:
    """The bytes of unusually long texts. A value that repeats takes no room until it is copied."""
    lengths = values.select(
        pl.selectors.string().str.len_bytes(),
        (pl.selectors.categorical() | pl.selectors.enum()).cat.len_bytes(),
        pl.selectors.binary().bin.size(),
    )
    if any((column > MAX_LINE_LENGTH).any() for column in lengths):
        raise source.error(f"a cell may have at most {MAX_LINE_LENGTH:,} bytes")
    return sum(int(column.filter(column > _USUAL_BYTES).cast(pl.Int64).sum()) for column in lengths)


def _as_text(values: pl.Series) -> pl.Series:
    if values.dtype == pl.Duration:
        values = values.dt.total_microseconds() / 1e6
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
        raise source.error(f"the Parquet file is damaged or cut short ({error!s:.200})") from None
