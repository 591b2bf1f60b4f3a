"""Logs in which each `#Fields` line names the columns of the rows below it: W3C's format, and Zeek's."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from launch.workloads.readers.cells import SPACES, split_row
from launch.workloads.readers.delimited import DelimitedTable, Splitter
from launch.workloads.readers.layout import MAX_FIELDS, Layout
from launch.workloads.readers.rows import Batch, RowCounter
from launch.workloads.readers.source import Source

MAX_FIELD_LISTS = 1000
_FIELDS = r"(?i)^#\s*fields[:\t]"


@dataclass(kw_only=True)
class FieldsLog(Layout):
    """Its header has every name of any `#Fields` line. Below a line that lacks one, that cell is empty."""

    header: list[str]
    separator: str

    def _read(self, counter: RowCounter) -> Iterator[Batch]:
        names: list[str] = []
        for block in self.source.blocks():
            first, lines = block.first, block.lines
            start = 0
            for place, following in [*_changes(lines, names), (len(lines), [])]:
                if names and place > start:
                    yield self._section(counter, names, first + start, lines[start:place])
                start, names = place, following or names

    def _section(self, counter: RowCounter, names: list[str], first: int, lines: pl.Series) -> Batch:
        present = {
            self.header[at]: names.index(self.header[at]) for at in self.positions if self.header[at] in names
        }
        table = DelimitedTable(
            source=self.source,
            separator=self.separator,
            header=names,
            sample=[],
            columns={name: [at] for name, at in present.items()} or {"": [0]},
            first_line=first,
            full_width=len(names),
        )
        rows = lines.zip_with(~lines.str.starts_with("#"), pl.repeat("", len(lines), eager=True))
        batch = Splitter(counter, table).split(first, rows, final=True)[0]
        empty = pl.repeat("", len(batch.line), eager=True)
        batch.cells = self.by_role(
            {at: batch.cells.get(self.header[at], [empty])[0] for at in self.positions}
        )
        return batch


def find_fields_log(source: Source) -> FieldsLog | None:
    lines = [line for _, line in source.sample]
    rows = [line for line in lines if not line.startswith("#")]
    if not any(re.match(_FIELDS, line) for line in lines):
        return None
    header = _all_names(source)
    named = len(_names(next(line for line in lines if re.match(_FIELDS, line))))
    separator = max(
        ("\t", SPACES, ","), key=lambda mark: sum(len(split_row(row, mark)) == named for row in rows)
    )
    sample, names = [], []
    for line in lines:
        if re.match(_FIELDS, line):
            names = _names(line)
        elif names and not line.startswith("#"):
            cells = dict(zip(names, split_row(line, separator), strict=False))
            sample.append([cells.get(name, "") for name in header])
    return FieldsLog(source=source, header=header, sample=sample, separator=separator)


def _names(line: str) -> list[str]:
    return re.sub(_FIELDS, "", line).replace(",", " ").split()


def _changes(lines: pl.Series, names: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The `#Fields` lines that differ from the one before, with their names."""
    places = lines.str.contains(_FIELDS).arg_true()
    found = lines.gather(places)
    for place in places.filter(found.ne_missing(found.shift())):
        if _names(lines[place]) != names:
            names = _names(lines[place])
            yield place, names


def _all_names(source: Source) -> list[str]:
    header: dict[str, None] = {}
    names: list[str] = []
    count = 0
    for block in source.blocks():
        first, lines = block.first, block.lines
        for place, names in _changes(lines, names):  # noqa: B020
            header |= dict.fromkeys(names)
            count += 1
            if len(header) > MAX_FIELDS:
                raise source.error(f"a file may have at most {MAX_FIELDS:,} fields", first + place)
            if count > MAX_FIELD_LISTS:
                raise source.error(f"the #Fields may change at most {MAX_FIELD_LISTS:,} times", first + place)
    return list(header)
