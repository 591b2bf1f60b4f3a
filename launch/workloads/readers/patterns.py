"""Files whose lines match a regular expression, in which each named group is a field."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import polars as pl

from launch.workloads.readers.layout import Layout
from launch.workloads.readers.rows import Batch, RowCounter, line_batch
from launch.workloads.readers.source import Source

_GROUP = re.compile(r"\(\?P<(\w+)>")
_LINES_IN_A_SLICE = 2048


@dataclass(kw_only=True)
class MatchedLines(Layout):
    """A row is a line that matches the first pattern. Further patterns find fields that may be anywhere."""

    header: list[str]
    patterns: tuple[str, ...]
    shortcut: str | None = None  # a simpler, quicker first pattern, which reads the usual lines alike
    mismatch: str = "malformed line"
    mismatch_is_damage: bool = True

    def _read(self, counter: RowCounter) -> Iterator[Batch]:
        for block in self.source.blocks():
            first, lines = block.first, block.lines
            matched = lines.str.contains(self.patterns[0])
            other = ~matched & ~lines.str.contains(r"^\s*(#|\x1a?$)")
            counter.skip_lines(self.mismatch, other, first, lines, self.mismatch_is_damage)
            fields = self._fields(lines.filter(matched))
            cells = self.by_role({at: fields[self.header[at]] for at in self.positions})
            yield line_batch(counter, first, lines, matched.arg_true(), cells)

    def _fields(self, lines: pl.Series) -> pl.DataFrame:
        """The used fields. The lines go in slices, so that Polars uses every core."""
        used = [self.header[at] for at in self.positions]
        first, *others = self.patterns
        others = [pattern for pattern in others if set(used).intersection(_GROUP.findall(pattern))]
        usual = lines.str.contains(self.shortcut) if self.shortcut else None
        slices = []
        for start in range(0, len(lines) + 1, _LINES_IN_A_SLICE):
            part = slice(start, start + _LINES_IN_A_SLICE)
            quick = self.shortcut if usual is not None and usual[part].all() else None
            empty = lines[part].to_frame().lazy().with_columns(**dict.fromkeys(used, pl.lit("")))
            slices.append(empty.with_columns(_groups([quick or first, *others])).select(used))
        return pl.concat(slices).collect()


def match_lines(
    source: Source, patterns: tuple[str, ...], least_share: float, shortcut: str | None = None
) -> MatchedLines | None:
    """The layout, if at least this share of the first lines match."""
    lines = pl.Series([line for _, line in source.sample if not line.startswith("#")], dtype=pl.String)
    matched = lines.filter(lines.str.contains(patterns[0]))
    if len(matched) < least_share * max(len(lines), 1):
        return None
    fields = matched.to_frame().select(_groups(patterns)).fill_null("")
    sample = [list(row) for row in fields.rows()]
    return MatchedLines(
        source=source, header=fields.columns, sample=sample, patterns=patterns, shortcut=shortcut
    )


def _groups(patterns: Iterable[str]) -> list[pl.Expr]:
    return [pl.first().str.extract_groups(pattern).struct.unnest() for pattern in patterns]
