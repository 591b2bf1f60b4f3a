"""What the readers of all files share: the numbering of ids, and one file on its way into columns."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from core.config import Section
from core.units import parse_size
from launch.scenario.workload import MAX_DEVICES, WorkloadSettings
from launch.workloads.findings import Findings, Skips, excerpt
from launch.workloads.readers.files.source import only_source
from launch.workloads.readers.formats.binary import find_parquet
from launch.workloads.readers.formats.delimited import find_delimited
from launch.workloads.readers.formats.json_lines import find_json_lines
from launch.workloads.readers.formats.layout import Batch, Layout, RowCounter, by_distinct
from launch.workloads.readers.formats.sumo import find_floating_car_data
from launch.workloads.readers.formats.values import NOTHING
from launch.workloads.readers.meaning.figures import Numbers, Times
from launch.workloads.readers.meaning.roles import Choice, Roles, picks_of
from protocol.progress import Progress
from protocol.tables import FloatArray, IdArray

_IDS_IN_A_LIST = 500_000  # a list is quicker to index, and more ids go into an `IdColumn`
_WITH_EXPONENT = r"^[0-9]([.,][0-9]{1,30})?[eE]\+[01]?[0-9]$"


def id_cells(batch: Batch, role: str) -> pl.Series:
    """A role's ids. The id 12.0 is 12, and the parts of an id in several columns are joined with |."""
    ids, *others = (_plain_integers(column) for column in batch.cells[role])
    if not others:
        return ids
    parts = [part.str.replace_all("|", "||", literal=True) for part in (ids, *others)]
    joined = pl.select(pl.concat_str(parts, separator="|")).to_series()
    return joined.set(joined == "|" * len(others), "")


def blank(cells: pl.Series) -> pl.Series:
    return cells.is_in(NOTHING)


def _plain_integers(cells: pl.Series) -> pl.Series:
    """With integers that were saved as floats, such as 12.0 and 1.2e+01, written as integers."""
    digit_first = ((cells >= "0") & (cells < ":")).any()  # far quicker than the pattern
    if not digit_first or not cells.str.contains(r"^[0-9]+(?:[.,]0$|(?:[.,][0-9]+)?[eE]\+)").any():
        return cells
    cells = cells.str.replace(r"^([0-9]{1,20})[.,]0$", "$1")
    places = cells.str.contains(_WITH_EXPONENT).arg_true()
    return cells.scatter(places, by_distinct(cells.gather(places), _plain_integer, pl.String))


def _plain_integer(cell: str) -> str:
    number = Decimal(cell.replace(",", "."))
    return str(int(number)) if number == int(number) else cell


def similar_ids(people: Sequence[str]) -> str | None:
    """A note on the first two ids that may be one person's, spelled in two ways."""
    spellings: dict[str, str] = {}
    for name in people[:MAX_DEVICES]:
        first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            return f"ids are exact, so {excerpt(first)} and {excerpt(name)} are two people"
    return None


def _size(unit: float, cell: str) -> float:
    """A cell with a unit of its own. "1,024 KB" may have decimals or thousands, so it stays unreadable."""
    spelled = re.sub(r",(?=\d\d?(?!\d))", ".", re.sub(r"(?i)bytes?$", "B", cell))
    return 0 if cell in NOTHING else parse_size(spelled) / unit


class IdColumn(Sequence[str]):
    """Millions of ids, in far less memory than a list of them takes."""

    def __init__(self, ids: pl.Series) -> None:
        self._ids = ids

    def __len__(self) -> int:
        return len(self._ids)

    def __iter__(self) -> Iterator[str]:
        return iter(self._ids)

    def __getitem__(self, index: int | slice) -> Any:
        return self._ids[index].to_list() if isinstance(index, slice) else str(self._ids.item(int(index)))


class Numbering:
    """Gives ids draft numbers as they stream past, and their final numbers at the end."""

    def __init__(self) -> None:
        # Polars forgets the categories unless a column of their type is alive.
        self._column = pl.Series(dtype=pl.Categorical(pl.Categories.random()))
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def draft(self, ids: pl.Series) -> IdArray:
        drafts = ids.cast(self._column.dtype).to_physical().to_numpy().astype(np.int32)
        self._count = max(self._count, int(drafts.max(initial=-1)) + 1)
        return drafts

    def finish(self) -> tuple[Sequence[str], IdArray]:
        """The sorted ids, and the final number for each draft number."""
        drafts = pl.int_range(self._count, dtype=pl.UInt32, eager=True)
        ids = drafts.cat.to(self._column.dtype).cast(pl.String)
        order = ids.arg_sort()
        ids, final = ids.gather(order), order.arg_sort().to_numpy().astype(np.int32)
        return (ids.to_list() if len(ids) <= _IDS_IN_A_LIST else IdColumn(ids)), final


@dataclass(frozen=True, slots=True)
class Inputs:
    """The settings by which a workload's files are read, and where the readers report to."""

    settings: WorkloadSettings
    findings: Findings
    progress: Progress

    def table(self, path: Path, roles: Roles, keys: Section, least_width: int = 2) -> Choice:
        """A table in any of its formats, with the roles that the user's `keys` and usual names give."""
        source, picks = only_source(path, self.settings.encoding, self.progress), picks_of(keys)
        found = find_floating_car_data(source) or find_parquet(source) or find_json_lines(source)
        layout = found or find_delimited(source, partial(roles.known_names, picks), least_width)
        return Choice(layout, roles, picks).by_names()


class Reading:
    """One file on its way into columns. With no `key` to count skipped rows under, a bad row is an error."""

    def __init__(self, inputs: Inputs, layout: Layout, key: str | None) -> None:
        self.settings, self._findings = inputs.settings, inputs.findings
        self.layout, self.source = layout, layout.source
        self.counter = RowCounter(self.source, inputs.findings.skips(key) if key else None)
        self.people = Numbering()
        self._kept: dict[str, list[NDArray[Any]]] = {}

    def batches(self) -> Iterator[Batch]:
        return self.layout.batches(self.counter)

    def numbers(self, role: str, **options: Any) -> Numbers:
        return Numbers(self.layout, role, self.settings.decimal if self.layout.separator else ".", **options)

    def sizes(self) -> Callable[[pl.Series], FloatArray]:
        """A reader of the size column, in bytes. An empty cell or a dash is 0."""
        unit = re.fullmatch("(.*b)(it)?", self.layout.unit("size") or "")
        factor = parse_size(f"1{unit[1]}") / (8 if unit[2] else 1) if unit else 1
        if factor != 1:
            self.note(f"its sizes were read in units of {factor:,.10g} bytes")
        numbers = self.numbers("size", whole=factor <= 1, otherwise=partial(_size, factor))
        return lambda cells: np.round(np.clip(numbers.read(cells), -1, 1e18) * factor, 3)

    def times(self, role: str, unit: str | None) -> Times:
        return Times(self.numbers(role), unit, self.settings.time_format or self.layout.time_format)

    def keep(self, **columns: NDArray[Any]) -> None:
        for name, part in columns.items():
            self._kept.setdefault(name, []).append(part)

    def keep_rows(self, batch: Batch, people: dict[str, pl.Series], **columns: NDArray[Any]) -> None:
        """Keep the rows that still count, with the ids of `people` as draft numbers."""
        self.keep(**{name: self.people.draft(batch.keep(ids)) for name, ids in people.items()})
        self.keep(**{name: values[batch.kept] for name, values in columns.items()})
        self.limit_people(self.people)

    def column(self, name: str) -> NDArray[Any]:
        """All that was kept under `name`. It can be taken once, so that it is in memory once."""
        parts = self._kept.pop(name, [])
        return np.concatenate(parts) if parts else np.zeros(0, np.int32)

    def limit_people(self, people: Numbering, fix: str = "") -> None:
        if len(people) > MAX_DEVICES:
            raise self.source.error(f"it has more than {MAX_DEVICES:,} users, the limit on devices{fix}")

    def finish_people(self, *names: str) -> tuple[Sequence[str], list[IdArray]]:
        """As `finish`. Returns the people's ids, and these columns with their final numbers."""
        self.finish()
        ids, final = self.people.finish()
        if twins := similar_ids(ids):
            self.note(twins)
        return ids, [final[self.column(name)] for name in names]

    def note(self, text: str) -> None:
        self._findings.notes.append(type(text)(f"{self.source.name}: {text}."))  # a warning stays one

    def finish(self, may_be_empty: bool = False) -> None:
        """Refuse a file in which no row counts, and note what was inferred."""
        if not may_be_empty and self.counter.rows == self.counter.skipped:
            raise self.source.error((self.counter.skips or Skips()).why_no_rows())
        for note in self.layout.notes:
            self.note(note)
        if self.source.guessed_encoding:
            self.note("bytes that are not UTF-8 were read as Windows-1252; workload.encoding names another")

    def report(self, file: str, **figures: float) -> None:
        """Tell the report which columns were used, and what came of them."""
        found = {"columns": self.layout.used_names(), **figures}
        self._findings.files |= {f"{file}_{name}": value for name, value in found.items()}
