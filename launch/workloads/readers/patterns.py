"""Files whose lines match a regular expression, in which each named group is a field."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from launch.workloads.readers.layout import Layout
from launch.workloads.readers.rows import Batch, Tally, line_batch
from launch.workloads.readers.source import Source

_GROUP = re.compile(r"\(\?P<(\w+)>")


@dataclass(kw_only=True)
class MatchedLines(Layout):
    """A row is a line that matches the first pattern. Further patterns find fields that may be anywhere."""

    header: list[str]
    patterns: tuple[str, ...]
    mismatch: str = "malformed line"
    mismatch_is_damage: bool = True

    def _read(self, tally: Tally) -> Iterator[Batch]:
        used = {self.header[at] for at in self.positions}
        patterns = [pattern for pattern in self.patterns if used.intersection(_GROUP.findall(pattern))]
        for block in self.source.blocks():
            first, lines = block.first, block.lines
            matched = lines.str.contains(self.patterns[0])
            other = ~matched & ~lines.str.contains(r"^\s*(#|\x1a?$)")
            tally.skip_lines(self.mismatch, other, first, lines, self.mismatch_is_damage)
            fields = _fields(lines.filter(matched), patterns)
            cells = self.by_role({at: fields[self.header[at]] for at in self.positions})
            yield line_batch(tally, first, lines, matched.arg_true(), cells)


def match_lines(source: Source, patterns: tuple[str, ...], least_share: float) -> MatchedLines | None:
    """The layout, if at least this share of the first lines match."""
    lines = pl.Series([line for _, line in source.sample if not line.startswith("#")], dtype=pl.String)
    matched = lines.filter(lines.str.contains(patterns[0]))
    if len(matched) < least_share * max(len(lines), 1):
        return None
    fields = _fields(matched, list(patterns)).fill_null("")
    sample = [list(row) for row in fields.rows()]
    return MatchedLines(source=source, header=fields.columns, sample=sample, patterns=patterns)


def _fields(lines: pl.Series, patterns: list[str]) -> pl.DataFrame:
    groups = [pl.first().str.extract_groups(pattern).struct.unnest() for pattern in patterns]
    # In slices, so that Polars uses every core.
    slices = [
        lines[first : first + 4096].to_frame().lazy().select(groups)
        for first in range(0, len(lines) + 1, 4096)
    ]
    return pl.concat(slices).collect()
