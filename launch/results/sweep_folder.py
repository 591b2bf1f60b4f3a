"""A sweep's index, `sweep.json`, and reading a finished sweep back from its folder."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import msgspec

from launch.results.files import write_json
from launch.results.notes import marked
from launch.results.sweep_tables import Row, read_points
from launch.scenario.earlier_versions import PAPER_AS_PRINTED, current_name, notes_on_comparing
from protocol.errors import InputError
from protocol.notes import WarningNote, warnings_among

INDEX = "sweep.json"
FORMAT = 1


class PlotChoice(msgspec.Struct, frozen=True):
    """What the user asked to see of a sweep."""

    metrics: tuple[str, ...] = ()  # none: the usual ones
    lines: str = "scheme"  # the key that gets a line for each value


class StoredSweep(NamedTuple):
    rows: list[Row]
    choice: PlotChoice
    notes: list[str]
    baseline: str
    by: str
    reports: dict[str, Path]  # of each scenario's first point that is done; an only scenario has the name ""


class _Point(msgspec.Struct):
    report: str | None = None
    scenario: str = ""


class _Index(msgspec.Struct):
    """The parts of `sweep.json` that are read back."""

    format: int
    version: str = "0.1.0"  # which did not write this key
    plots: PlotChoice = PlotChoice()
    notes: list[str] = []
    by: str = "simulate"
    warning_count: int | None = None  # so many of the notes, from the first on, are warnings
    baseline: str | None = None
    points: list[_Point] = []


def write_index(
    folder: Path,
    by: str,
    choice: PlotChoice,
    baseline: str,
    notes: Sequence[str],
    rows: Sequence[Row],
    keys: Sequence[str],
) -> None:
    """`keys` names each row's report in `points/`."""
    warnings = dict.fromkeys(warnings_among(notes))
    ordered = [*map(str, marked(notes, warnings))]
    index = _Index(FORMAT, version("edgecache"), choice, ordered, by, len(warnings), baseline)
    points = [
        {**row.labels, "status": row.status, "report": f"points/{key}.json" if row.status == "done" else None}
        for key, row in zip(keys, rows, strict=True)
    ]
    write_json(folder / INDEX, msgspec.to_builtins(index) | {"points": points})


def read_sweep(folder: Path) -> StoredSweep:
    """The sweep in `folder`, with each scheme under the name that it has today."""
    path = folder / INDEX
    try:
        index = msgspec.json.decode(path.read_bytes(), type=_Index)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is not the index of a sweep: {error}") from None
    if index.format != FORMAT:
        raise InputError(f"{path}: sweep format {index.format} is not known to this version")
    stored = read_points(folder / "points.csv")
    rows = [
        row._replace(labels={key: current_name(key, name, index.version) for key, name in row.labels.items()})
        for row in stored
    ]
    renamed = f"This sweep is from edgecache {index.version}. {PAPER_AS_PRINTED}, and is shown by that name."
    notes = [] if rows == stored else [renamed]
    if index.by != "simulate":
        notes += notes_on_comparing("This sweep", index.version)
    if missing := sum(row.status != "done" for row in rows):
        notes.append(f"{missing:,} of {len(rows):,} points are failed or pending, and are in no mean.")
    notes = [*map(WarningNote, notes), *marked(index.notes, index.notes[: index.warning_count])]
    reports: dict[str, Path] = {}
    for point in index.points:
        if point.report:
            reports.setdefault(point.scenario, folder / "points" / Path(point.report).name)
    return StoredSweep(
        rows, index.plots, notes, index.baseline or rows[0].labels["scheme"], index.by, reports
    )
