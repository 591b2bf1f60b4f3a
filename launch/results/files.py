"""The output folder and the files in it."""

import csv
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from launch.forking import polars_would_hang
from launch.results.served import Served
from launch.telemetry.snapshot import TIERS
from launch.workloads.workload import Workload
from protocol.errors import InputError
from protocol.messages.plan import Placement
from protocol.messages.spans import PARTS
from protocol.outcome import Outcome
from protocol.tables import FloatArray, IdArray, IntArray

if TYPE_CHECKING:
    from polars import DataFrame

PARTIAL_REPORT = "report.partial.json"
PARTS_FILE, TRACE_FILE = "parts.csv", "trace.json"
PART_COLUMNS = tuple(f"{part}_ms" for part in PARTS)
REPLAY = "replay.toml"
PICTURE_FORMATS = ("png", "pdf", "svg")
DOCUMENTS = {"html": "report.html", "latex": "table.tex"}


def derived_files(pictures: Iterable[str]) -> tuple[str, ...]:
    """What `plot` and `report` may write beside results that have these pictures."""
    return (*(f"{name}.{kind}" for name in pictures for kind in PICTURE_FORMATS), *DOCUMENTS.values())


RESULT_FILES = (
    PARTIAL_REPORT,
    REPLAY,
    *("report.json", "requests.csv", "devices.csv", "stations.csv", "routes.csv"),
    *(PARTS_FILE, TRACE_FILE, "cluster.json", "core.state", "agents.log"),
    *derived_files(("timeline", "latency", "parts", "graph")),
)
_REQUEST_HEADER = (
    *("time", "user", "content", "size", "bs", "outcome"),
    *(f"{tier}_bytes" for tier in TIERS),
    "latency_ms",
)
_REQUEST_LINE = "%.6f,%s,%s,%d,%d,%s,%d,%d,%d,%d,%d,%.3f"
_NEEDS_QUOTES = re.compile('[,"\r\n]')
_SIGNED_NUMBER = re.compile(r"[+-](\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_OUTCOMES = [outcome.name.lower() for outcome in Outcome]
_ROWS_AT_ONCE = 2**19
_ROWS_FOR_POLARS = 100_000  # fewer are written sooner than Polars is loaded

Cells = tuple[list[str], IdArray]
"""The CSV cells of some ids, and for each row the place of its cell."""


def check_folder(out: Path | None, force: bool, owned: Sequence[str] = RESULT_FILES) -> list[Path]:
    """The earlier results in `out`, which are an error without `force`."""
    earlier = [out / file for file in owned if os.path.lexists(out / file)] if out else []
    if earlier and not force:
        raise InputError(f"{out} holds earlier results ({earlier[0].name}); add --force, or change --out")
    return earlier


def check_not_a_result(scenario: Path | str | None, out: Path | None) -> None:
    """`--force` would remove a `replay.toml` that is being replayed into its own folder."""
    if scenario and out and Path(scenario).resolve() == (out / REPLAY).resolve():
        raise InputError(f"{scenario} is the scenario, and a result has the same name; change --out")


def prepare_folder(
    out: Path | None, name: str, force: bool, owned: Sequence[str] = RESULT_FILES, inputs: Sequence[Path] = ()
) -> Path:
    """Make the output folder: `out`, else a new one in `results/`. `force` removes only `owned` files."""
    try:
        if out is None:
            return _new_folder(name)
        out.mkdir(parents=True, exist_ok=True)
        for path in check_folder(out, True, owned):
            if any(path.resolve() == source.resolve() for source in inputs):
                raise InputError(f"{path} is an input, and a result has the same name; change --out")
        earlier = check_folder(out, force, owned)
        if not os.access(out, os.W_OK):
            raise InputError(f"cannot write to {out}: permission denied")
        for path in earlier:
            path.unlink()
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to {error.filename}: {cause}") from None
    return out


def _new_folder(name: str) -> Path:
    Path("results").mkdir(exist_ok=True)
    numbers = count(1)
    while True:
        folder = Path("results", f"{name}-{next(numbers)}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder


def write_json(path: Path, content: Any, mode: int = 0o666) -> None:
    """Replace `path` in one step, so that a reader never sees half a file."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with os.fdopen(
        os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "w", encoding="utf-8"
    ) as file:
        json.dump(content, file, indent=2, allow_nan=False)
        file.write("\n")
    draft.replace(path)


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running a user's text as a formula.

    Text that looks guarded already gets another apostrophe, so that `as_given` can tell the two apart.
    """
    bare = cell.lstrip("'")
    is_formula = bare.startswith(("=", "+", "-", "@", "\t", "\r")) and not _SIGNED_NUMBER.fullmatch(bare)
    return f"'{cell}" if is_formula else cell


def as_given(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if as_text(cell[1:]) == cell else cell


def with_text_as_given(table: "DataFrame") -> "DataFrame":
    """Undo `as_text` in every column of a table that was read from one of our files."""
    import polars as pl

    for column in table.select(pl.col(pl.String)):
        if guarded := column.filter(column.str.starts_with("'")).unique().to_list():
            table = table.with_columns(column.replace(guarded, list(map(as_given, guarded))))
    return table


def open_csv(path: Path) -> TextIO:
    return path.open("w", newline="", encoding="utf-8", errors="backslashreplace")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with open_csv(path) as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(rows)


def _names(names: Sequence[str], numbers: IdArray) -> Iterator[str]:
    return (as_text(names[number]) for number in numbers.tolist())


def valid_unicode(name: str) -> str:
    """A file's name may hold bytes that are no letters. They are spelled out."""
    return name if name.isascii() else name.encode(errors="backslashreplace").decode()


def _cell(name: str) -> str:
    """An id as it stands in a CSV line."""
    name = as_text(valid_unicode(name))
    return '"' + name.replace('"', '""') + '"' if _NEEDS_QUOTES.search(name) else name


def _cells(names: Sequence[str], numbers: IdArray) -> Cells:
    if len(numbers) < len(names):
        used, places = np.unique(numbers, return_inverse=True)
        return [_cell(names[number]) for number in used.tolist()], places.astype(np.int32)
    return list(map(_cell, names)), numbers


def write_placement(folder: Path, workload: Workload, placement: Placement, with_routes: bool) -> None:
    """Write the plan's files, unless the scheme caches online with no plan behind it."""
    held, routes = placement.devices, placement.routes
    if placement.online.active and not with_routes and not len(held) and not placement.stored.any():
        return
    rows = zip(_names(workload.users, held.holder), _names(workload.contents, held.content), strict=True)
    write_csv(folder / "devices.csv", ("user", "content"), rows)
    station, content = np.nonzero(placement.stored)
    packets = placement.stored[station, content].tolist()
    stored = zip(station.tolist(), _names(workload.contents, content.astype(np.int32)), packets, strict=True)
    write_csv(folder / "stations.csv", ("bs", "content", "packets"), stored)
    if with_routes:
        names = _names(workload.contents, routes.content)
        taken = zip(
            routes.station.tolist(), names, routes.source.tolist(), routes.packets.tolist(), strict=True
        )
        write_csv(folder / "routes.csv", ("bs", "content", "source", "packets"), taken)


def _slices(count: int, step: int) -> Iterator[slice]:
    return (slice(first, first + step) for first in range(0, count, step))


class RequestsFile:
    """`requests.csv`, written in the workload's order, pass after pass, as requests end."""

    def __init__(
        self, folder: Path, workload: Workload, rates: Callable[[Served, int], FloatArray] | None = None
    ) -> None:
        """`rates` gives the column `rate_mbps` for some rows, and the number of the first."""
        self._workload, self._rates = workload, rates
        self._file = (folder / "requests.csv").open("wb")
        self._file.write(f"{','.join(_REQUEST_HEADER)}{',rate_mbps' * bool(rates)}\r\n".encode())
        self.written = 0

    def extend(self, served: Served, until: int) -> None:
        """Add the rows before `until` that are not yet in the file."""
        if until > self.written:
            rows = slice(self.written, until)
            part, requests = served.rows(rows), self._workload.requests
            own = rows if until <= len(requests) else np.arange(self.written, until) % len(requests)
            users = _cells(self._workload.users, requests.user[own])
            contents = _cells(self._workload.contents, requests.content[own])
            size = self._workload.planner_input.size[requests.content[own]]
            # Polars writes all fractions with one number of digits, so it cannot write latencies as well.
            many = len(size) >= _ROWS_FOR_POLARS and np.isnan(part.latency).all() and not self._rates
            write = self._write_with_polars if many and not polars_would_hang() else self._write_lines
            write(part, users, contents, size)
            self.written = until
        self._file.flush()

    def _write_lines(self, served: Served, users: Cells, contents: Cells, size: IntArray) -> None:
        for rows in _slices(len(size), _ROWS_FOR_POLARS):
            part = served.rows(rows)
            columns = (
                part.time.tolist(),
                *([cells[place] for place in places[rows].tolist()] for cells, places in (users, contents)),
                size[rows].tolist(),
                part.station.tolist(),
                [_OUTCOMES[outcome] for outcome in part.outcome.tolist()],
                *part.tier_bytes.T.tolist(),
                (part.latency * 1000).tolist(),
            )
            lines: Iterator[str] = map(_REQUEST_LINE.__mod__, zip(*columns, strict=True))
            if self._rates:
                both = zip(lines, self._rates(part, self.written + rows.start).tolist(), strict=True)
                lines = (f"{line.removesuffix('nan')},{rate:.6g}" for line, rate in both)
            self._file.write("".join([line.removesuffix("nan") + "\r\n" for line in lines]).encode())

    def _write_with_polars(self, served: Served, users: Cells, contents: Cells, size: IntArray) -> None:
        """The same bytes as `_write_lines` gives."""
        import polars as pl

        ids = [(pl.Series(cells), places) for cells, places in (users, contents, (_OUTCOMES, served.outcome))]
        for rows in _slices(len(size), _ROWS_AT_ONCE):
            part = served.rows(rows)
            user, content, outcome = (cells.gather(places[rows]) for cells, places in ids)
            columns = (
                part.time,
                user,
                content,
                size[rows],
                part.station,
                outcome,
                *part.tier_bytes.T.copy(),
                None,
            )
            pl.DataFrame(dict(zip(_REQUEST_HEADER, columns, strict=True))).write_csv(
                self._file,
                include_header=False,
                line_terminator="\r\n",
                float_precision=6,
                quote_style="never",
            )

    def close(self) -> None:
        self._file.close()
