"""What the readers of all files share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from core.units import parse_size
from launch.scenario.workload import MAX_DEVICES, WorkloadSettings
from launch.workloads.findings import Findings, Skips
from launch.workloads.readers.ids import Numbering, similar_ids
from launch.workloads.readers.json_lines import find_json_lines
from launch.workloads.readers.layout import Layout
from launch.workloads.readers.numbers import Column, Numbers
from launch.workloads.readers.parquet import find_parquet
from launch.workloads.readers.roles import Picks, Roles, assign_roles
from launch.workloads.readers.rows import Batch, RowCounter
from launch.workloads.readers.source import Source, only_source
from launch.workloads.readers.table_shape import find_delimited
from launch.workloads.readers.times import Times
from launch.workloads.readers.values import NOTHING
from protocol.progress import Progress
from protocol.tables import FloatArray, IdArray

USER_NAMES = "user userid uid username client clientid clientip cip ip ipaddress remoteaddr remotehost"
USER_NAMES += " host device deviceid node nodeid person subscriber"


@dataclass(frozen=True, slots=True)
class Inputs:
    """The settings by which a workload's files are read, and where the readers report to."""

    settings: WorkloadSettings
    findings: Findings
    progress: Progress

    def source(self, path: Path) -> Source:
        return only_source(path, self.settings.encoding, self.progress)


def find_table(source: Source, roles: Roles, picks: Picks, least_width: int = 2) -> Layout:
    """A table in Parquet, JSON lines or delimited text, with the roles that picks and names give."""
    layout = (
        find_parquet(source) or find_json_lines(source) or find_delimited(source, roles, picks, least_width)
    )
    assign_roles(layout, roles, picks)
    return layout


class Reading:
    """One file on its way into columns. With no `key` to count skipped rows under, a bad row is an error."""

    def __init__(self, inputs: Inputs, layout: Layout, key: str | None) -> None:
        self.settings, self._findings = inputs.settings, inputs.findings
        self.layout, self.source = layout, layout.source
        self.counter = RowCounter(self.source, inputs.findings.skips(key) if key else None)
        self._times: list[Times] = []
        self._kept: dict[str, list[NDArray[Any]]] = {}

    def batches(self) -> Iterator[Batch]:
        return self.layout.batches(self.counter)

    def numbers(
        self, role: str, whole: bool = False, otherwise: Callable[[str], float] | None = None
    ) -> Numbers:
        return Numbers(Column(self.layout, role), self.settings.decimal, whole, otherwise)

    def sizes(self) -> Callable[[pl.Series], FloatArray]:
        """A reader of the size column, in bytes. An empty cell or a dash is 0."""
        unit = self.layout.unit("size")
        factor = parse_size(f"1{unit}") if unit and unit.endswith("b") else 1
        if factor > 1:
            self.note(f"its sizes were read in units of {factor:,} bytes")
        numbers = self.numbers(
            "size", factor == 1, lambda cell: 0 if cell in NOTHING else parse_size(cell) / factor
        )
        return lambda cells: np.round(np.clip(numbers.read(cells), -1, 1e18) * factor, 3)

    def times(self, role: str, unit: str | None, spelling: str | None = None) -> Times:
        self._times.append(Times(Column(self.layout, role), unit, self.settings.decimal, spelling))
        return self._times[-1]

    def keep(self, **columns: NDArray[Any]) -> None:
        for name, part in columns.items():
            self._kept.setdefault(name, []).append(part)

    def column(self, name: str) -> NDArray[Any]:
        """All that was kept under `name`. It can be taken once, so that it is in memory once."""
        parts = self._kept.pop(name, [])
        return np.concatenate(parts) if parts else np.zeros(0, np.int32)

    def limit_people(self, people: Numbering, fix: str = "") -> None:
        if len(people) > MAX_DEVICES:
            raise self.source.error(f"it has more than {MAX_DEVICES:,} users, the limit on devices{fix}")

    def number_people(self, people: Numbering) -> tuple[Sequence[str], IdArray]:
        ids, final = people.finish()
        if twins := similar_ids(ids):
            self.note(twins)
        return ids, final

    def note(self, text: str) -> None:
        self._findings.notes.append(f"{self.source.name}: {text}.")

    def finish(self, may_be_empty: bool = False) -> None:
        """Refuse a file in which no row counts, and note what was inferred."""
        if not may_be_empty and self.counter.rows == self.counter.skipped:
            raise self.source.error((self.counter.skips or Skips()).why_no_rows())
        for times in self._times:
            if times.note:
                self.note(times.note)
        if self.source.guessed_encoding:
            self.note("bytes that are not UTF-8 were read as Windows-1252; workload.encoding names another")
