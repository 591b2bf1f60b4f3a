"""What the readers of all files share."""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.units import parse_size
from launch.scenario.workload import MAX_DEVICES, WorkloadSettings
from launch.workloads.findings import Findings, Skips, excerpt
from launch.workloads.readers.ids import Numbering
from launch.workloads.readers.layout import Layout
from launch.workloads.readers.numbers import Column, Numbers
from launch.workloads.readers.rows import Batch, Tally, table_batches
from launch.workloads.readers.source import Source
from launch.workloads.readers.times import Times
from protocol.progress import Progress
from protocol.tables import FloatArray, IdArray

NOTHING = ("", "-")
USER_NAMES = "user userid uid username client clientid clientip cip ip ipaddress remoteaddr remotehost host"
USER_NAMES += " device deviceid node person subscriber"


class Reading:
    """One file on its way into columns. With no `key` to count skipped rows under, a bad row is an error."""

    def __init__(
        self, path: Path, key: str | None, settings: WorkloadSettings, findings: Findings, progress: Progress
    ) -> None:
        self.settings, self._findings = settings, findings
        self.source = Source(path, settings.encoding, progress)
        self.tally = Tally(self.source, findings.skips(key) if key else None)
        self.layout: Layout | None = None  # None for a format with fixed fields
        self._times: list[Times] = []
        self._kept: dict[str, list[NDArray[Any]]] = {}

    def batches(self, counted: bool = True) -> Iterator[Batch]:
        assert self.layout is not None
        return table_batches(self.tally if counted else Tally(self.source, Skips()), self.layout)

    def numbers(
        self, role: str, whole: bool = False, otherwise: Callable[[str], float] | None = None
    ) -> Numbers:
        return Numbers(Column(self.source, self.layout, role), self.settings.decimal, whole, otherwise)

    def sizes(self) -> Callable[[list[str]], FloatArray]:
        """A reader of the size column, in bytes. An empty cell or a dash is 0."""
        unit = self.layout.unit("size") if self.layout else None
        factor = parse_size(f"1{unit}") if unit and unit.endswith("b") else 1
        if factor > 1:
            self.note(f"its sizes were read in units of {factor:,} bytes")
        numbers = self.numbers(
            "size", factor == 1, lambda cell: 0 if cell in NOTHING else parse_size(cell) / factor
        )
        return lambda cells: np.round(np.clip(numbers.read(cells), -1, 1e18) * factor, 3)

    def times(self, role: str, unit: str | None, spelling: str | None = None) -> Times:
        self._times.append(
            Times(Column(self.source, self.layout, role), unit, self.settings.decimal, spelling)
        )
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
        spellings: dict[str, str] = {}
        for name in ids[:MAX_DEVICES]:
            first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
            if first != name:
                self.note(f"ids are exact, so {excerpt(first)} and {excerpt(name)} are two people")
                break
        return ids, final

    def note(self, text: str) -> None:
        self._findings.notes.append(f"{self.source.path.name}: {text}.")

    def finish(self, may_be_empty: bool = False) -> None:
        if not may_be_empty:
            self.tally.require_some(sum(map(len, next(iter(self._kept.values()), []))))
        for times in self._times:
            if times.note:
                self.note(times.note)
        if self.source.guessed_encoding:
            self.note("bytes that are not UTF-8 were read as Windows-1252; workload.encoding names another")
