"""Parquet files. A field of a struct has a dotted name."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import polars as pl

from launch.workloads.readers.layout import Layout
from launch.workloads.readers.rows import Batch, Tally
from launch.workloads.readers.source import MAX_LINE_LENGTH, MAX_LINES, SAMPLE_LINES, Source

_MAGIC = b"PAR1"
_ROWS_AT_ONCE = 2**18


@dataclass(kw_only=True)
class ParquetTable(Layout):
    """Its values are read as text, so that they are checked as those of any other table."""

    header: list[str]
    table: pl.LazyFrame  # with a column of text for each name of the header, named by its position

    def _read(self, tally: Tally) -> Iterator[Batch]:
        first = 1
        with _explained(self.source):
            for part in self.table.select(map(str, self.positions)).collect_batches(chunk_size=_ROWS_AT_ONCE):
                _check_lengths(self.source, part)
                cells = self.by_role({at: part[str(at)].str.normalize("NFC") for at in self.positions})

                def example(row: int, part: pl.DataFrame = part, first: int = first) -> str:
                    return ",".join(part.fill_null("").row(row - first))

                yield Batch(tally, np.arange(first, first + len(part)), example, cells)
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
        if scan.select(pl.len()).collect().item() > MAX_LINES:
            raise source.error(f"a file may have at most {MAX_LINES:,} rows")
        schema = scan.collect_schema().items()
        fields = [
            found for at, (name, dtype) in enumerate(schema) for found in _fields(name, pl.nth(at), dtype)
        ]
        table = scan.select(column.alias(str(at)) for at, (_, column) in enumerate(fields))
        head = table.head(SAMPLE_LINES).collect().fill_null("")
        _check_lengths(source, head)
    sample = [[cell.strip() for cell in row] for row in head.rows()]
    return ParquetTable(source=source, header=[name for name, _ in fields], sample=sample, table=table)


def _fields(name: str, column: pl.Expr, dtype: object) -> Iterator[tuple[str, pl.Expr]]:
    if isinstance(dtype, pl.Struct):
        for at, inner in enumerate(dtype.fields):
            yield from _fields(f"{name}.{inner.name}", column.struct[at], inner.dtype)
    elif isinstance(dtype, pl.List):
        yield from _fields(name, column.list.first(), dtype.inner)
    elif isinstance(dtype, pl.Duration):
        yield name, (column.dt.total_microseconds() / 1e6).cast(pl.String)
    elif isinstance(dtype, pl.Binary):  # text, or else a hash
        yield name, pl.coalesce(column.cast(pl.String, strict=False), column.bin.encode("hex"))
    else:
        nested = isinstance(dtype, pl.DataType) and dtype.is_nested()
        yield name, (pl.repeat("", pl.len()) if nested else column.cast(pl.String))


def _check_lengths(source: Source, part: pl.DataFrame) -> None:
    if any((column.str.len_bytes() > MAX_LINE_LENGTH).any() for column in part):
        raise source.error(f"a cell may have at most {MAX_LINE_LENGTH:,} bytes")


@contextmanager
def _explained(source: Source) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise source.error(f"the Parquet file is damaged or cut short ({error!s:.200})") from None
