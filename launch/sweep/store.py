"""A sweep's folder, which holds each point's report from the moment that it is done."""

import fcntl
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from blake3 import blake3

from launch.results.files import derived_files, prepare_folder, write_json
from launch.results.notes import merged_notes
from launch.results.report import Report
from launch.results.sweep_differences import DIFFERENCES, choose_baseline
from launch.results.sweep_folder import INDEX, PlotChoice, write_index
from launch.results.sweep_metrics import METRICS
from launch.results.sweep_tables import Row, row_of
from launch.scenario.topology import BUILT_IN_GRAPHS
from launch.scenario.workload import PATH_KEYS
from launch.sweep.grid import Point, describe
from launch.sweep.inputs import Fingerprints
from launch.sweep.pool import PointResult
from protocol.errors import InputError
from protocol.notes import WarningNote

_DERIVED = derived_files(METRICS)
SWEEP_FILES = (INDEX, "points.csv", "summary.csv", DIFFERENCES, *_DERIVED)

_VERSION = "the version"
_POINT_FILE = "[0-9a-f]" * 16 + ".json"

Identity = dict[str, Any]
"""All that decides a point's result."""


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict) and value:
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}".lstrip("."))
    else:
        yield key, value


def _difference(old: Identity, new: Identity) -> str:
    before, after = dict(_flat(old)), dict(_flat(new))
    key = next((key for key in after | before if before.get(key) != after.get(key)), "the scenario")
    other_graph_file = key == "topology.graph" and not {before.get(key), after.get(key)} & {*BUILT_IN_GRAPHS}
    if key.removeprefix("workload.") in PATH_KEYS or other_graph_file:
        return f"the input {key} has changed"
    return f"{key} has changed from {before.get(key)!r:.60} to {after.get(key)!r:.60}"


class Store:
    """The points of a sweep, and what has become of each."""

    def __init__(
        self,
        points: Sequence[Point],
        by: str,
        choice: PlotChoice | None = None,
        baseline: str | None = None,
        warnings: Sequence[str] = (),
    ) -> None:
        """`by` is "simulate" or "run". A run is on the clock that its point's scenario names."""
        self.points, self.by, self.choice = points, by, choice or PlotChoice()
        self.baseline = choose_baseline([point.labels["scheme"] for point in points], baseline)
        self.warnings = warnings  # about the sweep as a whole
        self._version = version("edgecache")
        fingerprints, common = Fingerprints(), {"--by": by, _VERSION: self._version}
        self._identities = [fingerprints.of(point.scenario) | common for point in points]
        self.keys = [
            blake3(json.dumps(identity, sort_keys=True).encode()).hexdigest(8)
            for identity in self._identities
        ]
        self._index = {key: index for index, key in enumerate(self.keys)}
        self._ended: dict[str, Row] = {}
        self.folder = Path()

    @contextmanager
    def opened(self, out: Path | None, name: str, force: bool) -> Iterator[None]:
        """Take the folder, and with it the points that an earlier start of this sweep has finished."""
        self.folder = prepare_folder(out, name, force, owned=())
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another sweep is writing to {self.folder}") from None
            except OSError:
                pass  # a network file system without locks
            self._resume(force)
            yield
        finally:
            os.close(descriptor)

    def _resume(self, force: bool) -> None:
        resuming = (self.folder / INDEX).exists() and not force
        earlier = sorted((self.folder / "points").glob(_POINT_FILE))
        for path in () if force else earlier:
            self._adopt(path)
        inputs = {path for point in self.points for path in point.scenario.input_files()}
        # The earlier tables stay until new ones replace them, as this start may yet be refused or killed.
        prepare_folder(
            self.folder, "", force or resuming, _DERIVED if resuming else SWEEP_FILES, list(inputs)
        )
        for path in earlier if force else ():
            path.unlink()
        (self.folder / "points").mkdir(exist_ok=True)

    def _adopt(self, path: Path) -> None:
        try:
            report = json.loads(path.read_bytes())
            labels, identity = dict(report["point"]["labels"]), dict(report["point"]["identity"])
            row = row_of(labels, report)
        except (ValueError, LookupError, TypeError, AttributeError):
            return  # damaged, so it is worked out again
        if path.stem in self._index:
            self._ended[path.stem] = row
            return
        if (older := identity.get(_VERSION)) != self._version:
            raise InputError(
                f"{self.folder} holds a sweep of version {older}, whose points cannot be mixed with those "
                f"of {self._version}; `plot` still draws it. Change --out, or add --force to start again"
            )
        same = (
            new for point, new in zip(self.points, self._identities, strict=True) if point.labels == labels
        )
        new = next(same, None)
        cause = _difference(identity, new) if new else f"its point {describe(labels)} is not in this one"
        raise InputError(
            f"{self.folder} holds another sweep: {cause}; add --force to start again, or change --out"
        )

    def waiting(self) -> dict[str, Point]:
        pairs = zip(self.keys, self.points, strict=True)
        return {key: point for key, point in pairs if key not in self._ended}

    def add(self, key: str, result: PointResult) -> str:
        """Keep a result, and return its error. A failure is not stored, so the next start tries it again."""
        index, report, error = self._index[key], result.report or {}, result.error
        point = self.points[index]
        # A Dask worker may join, or the installation may change, after the sweep has begun.
        if (theirs := report.get("versions", {}).get("edgecache", self._version)) != self._version:
            report, error = {}, f"its worker has edgecache {theirs}, and this sweep {self._version}"
        if not error:
            own: Report = {
                "scenario": point.scenario.model_dump(mode="json"),  # with this machine's paths
                "point": {"labels": point.labels, "identity": self._identities[index]},
            }
            write_json(self.folder / "points" / f"{key}.json", report | own)
        self._ended[key] = row_of(point.labels, report, error)
        return error

    def rows(self) -> list[Row]:
        # Points that differ only in how a value is spelled share a key, and each keeps its own labels.
        pending = Row({}, "pending", {})
        pairs = zip(self.keys, self.points, strict=True)
        return [self._ended.get(key, pending)._replace(labels=point.labels) for key, point in pairs]

    def notes(self) -> list[str]:
        return [*map(WarningNote, self.warnings), *merged_notes([row.notes for row in self.rows()])]

    def write_index(self) -> None:
        by = "virtual" if self.by == "run" and all(point.virtual for point in self.points) else self.by
        write_index(self.folder, by, self.choice, self.baseline, self.notes(), self.rows(), self.keys)
