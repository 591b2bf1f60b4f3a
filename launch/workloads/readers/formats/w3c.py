"""Logs in which each `#Fields` line names the columns of the rows below it: W3C's format, and Zeek's."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

import polars as pl

from launch.workloads.readers.files.source import Source
from launch.workloads.readers.formats.delimited import SPACES, DelimitedTable, Splitter, split_row
from launch.workloads.readers.formats.layout import MAX_FIELDS, Batch, Layout, RowCounter

MAX_FIELD_LISTS = 1000
_FIELDS = r"(?i)^#\s*fields[:\t]"


@dataclass(kw_only=True)
class FieldsLog(Layout):
    """Its header has every name of any `#Fields` line. Below a line that lacks one, that cell is empty."""

    header: list[str]
    separator: str
    sections: dict[int, list[str]]  # the names from each line on at which they change

    def _read(self, counter: RowCounter) -> Iterator[Batch]:
        for first, lines in self.source.blocks():
            above = lines[: max(0, min(self.sections) - first)]  # as in the tail of a log
            rows = ~above.str.contains(r"^\s*(#|$)")
            counter.skip_lines("row above the first #Fields", rows, first, above, damage=False)
            bounds = pairwise(max(0, line - first) for line in [*self.sections, first + len(lines)])
            for names, (start, end) in zip(self.sections.values(), bounds, strict=True):
                if len(part := lines[start:end]):
                    yield self._section(counter, names, first + start, part)

    def _section(self, counter: RowCounter, names: list[str], first: int, lines: pl.Series) -> Batch:
        present = {self.header[at] for at in self.positions}.intersection(names)
        mark, width = self.separator, len(names)
        table = DelimitedTable(self.source, names, [], separator=mark, first_line=first, full_width=width)
        table.columns = {name: [names.index(name)] for name in present} or {"": [0]}
        rows = lines.zip_with(~lines.str.starts_with("#"), pl.repeat("", len(lines), eager=True))
        batch = Splitter(counter, table).split(first, rows, final=True)[0]
        empty = [pl.repeat("", len(batch.line), eager=True)]
        batch.cells = self.by_role({at: batch.cells.get(self.header[at], empty)[0] for at in self.positions})
        return batch


def find_fields_log(source: Source) -> FieldsLog | None:
    rows = [line for _, line in source.sample if not line.startswith("#")]
    if not any(re.match(_FIELDS, line) for _, line in source.sample):
        return None
    sections = _sections(source)
    header = list(dict.fromkeys(chain.from_iterable(sections.values())))
    if len(header) > MAX_FIELDS:
        raise source.error(f"a file may have at most {MAX_FIELDS:,} fields")
    width = len(sections[min(sections)])
    separator = max(f"\t{SPACES},", key=lambda mark: sum(len(split_row(row, mark)) == width for row in rows))
    sample, names = [], list[str]()
    for number, line in source.sample:
        if (names := sections.get(number, names)) and not line.startswith("#"):
            cells = dict(zip(names, split_row(line, separator), strict=False))
            sample.append([cells.get(name, "") for name in header])
    return FieldsLog(source=source, header=header, sample=sample, separator=separator, sections=sections)


def _sections(source: Source) -> dict[int, list[str]]:
    sections, last = {}, None
    for first, lines in source.blocks():
        places = lines.str.contains(_FIELDS).arg_true()
        found = lines.gather(places)
        for place in places.filter(found.ne_missing(found.shift())):
            if (names := re.sub(_FIELDS, "", lines[place]).replace(",", " ").split()) != last:
                sections[first + place] = last = names
            if len(sections) > MAX_FIELD_LISTS:
                raise source.error(f"the #Fields may change at most {MAX_FIELD_LISTS:,} times", first + place)
    return sections
